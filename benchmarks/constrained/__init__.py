"""Accuracy and verdicts on constrained problems, of which half are held out from tuning.

A solver is given plain Python functions, a start, and bounds and constraints in scipy's forms.
Tune on `development` alone, and run `held_out` only to report.
"""
