"""Interrupting the user's code when its time is up."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

LENIENCE = 0.5
"""A user's objective is interrupted this many seconds after `max_seconds`."""


class Overdue(BaseException):
    """This is raised inside code that has not returned in time."""


def _interrupt(*_: object) -> None:
    raise Overdue


@contextmanager
def time_limit(seconds: float, lenience: float = LENIENCE) -> Iterator[None]:
    """Raise `Overdue` in the block, a little after `seconds`."""
    signal.signal(signal.SIGALRM, _interrupt)
    signal.setitimer(signal.ITIMER_REAL, min(seconds + lenience, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
