"""Keeping worker jobs in a queue, and starting a driver that outlives its shell.

Scripts are written here, and jobs recorded, submitted, followed and cancelled, in the same way
for every scheduler. What differs between them is in `schedulers`.
"""
