"""Objectives that give values only, often noisy ones, of which half are held out from tuning.

Tune on `development` alone, and run `held_out` only to report.
"""
