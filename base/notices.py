"""Tells the user of a wait, from a process that may have no terminal of its own."""

import sys
from collections.abc import Callable


def _print(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


announce: Callable[[str], None] = _print
"""Shows a message at once. A runner replaces it by a function that tells the driver."""
