"""Judging whether a run can end before its job does."""

from ...cluster import hand_over_margin


def whole_job(walltime: float) -> float:
    """Return the seconds that a run can count on if it begins as soon as its job has started."""
    starting = min(walltime / 4, max(walltime / 20, 60))
    return walltime - hand_over_margin(walltime) - starting
