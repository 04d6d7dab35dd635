"""The error for a sweep that could not be finished."""

from ..base.public import public


@public
class SweepError(RuntimeError):
    """A sweep stopped before its end. What it had finished is in the store."""
