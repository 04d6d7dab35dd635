"""Answering the question of a sweep's section [refine], by adding runs in rounds.

A round begins only when all earlier runs are stored, and is a function of their results alone. So
a sweep ends the same wherever it runs, and however often its driver is replaced.
"""
