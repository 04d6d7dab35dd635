"""Keeping worker jobs in a queue, and starting a driver that outlives its shell.

Scripts are written here, and jobs recorded, submitted, followed and cancelled, in the same way
for every scheduler. What differs between them is in `schedulers`.

A submitted sweep begins in `driver_job`, which writes its `launch`. Each of its jobs runs `main`,
and one at a time holds a term (`terms`, `taking_over`), runs the driver and queues a `successor`.
The driver's `job_pool` then keeps the worker jobs of each shape (`scaling`, `connections`).
"""
