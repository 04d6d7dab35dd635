"""Accuracy and verdicts on a wide set of problems, of which half are held out from tuning.

A solver is given a plain Python function, a start and the bounds, with no smoothing and no hint of
convexity. Tune on `development` alone, and run `held_out` only to report.
"""
