"""Judging from outside whether a run is in the midst of writing its restart files."""

import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import psutil

from .placing import Stamp

State = dict[Path, Stamp]
"""The stamp of each restart file."""
LOOK = 0.05
"""The fewest seconds between two looks at the files."""
_QUIET = 10.0  # Closed files that have stood still for this many seconds are always whole.


class Writing:
    """Follows the restart files through *rounds*, in each of which the run writes them once.

    They are whole when they are closed, and have stood still for half of the longest pause in the
    last few rounds. A pause within the writing is much shorter than the computing between two.
    """

    def __init__(self, state: State) -> None:
        self.state, self.is_whole = state, False
        self._changed, self._round = time.monotonic(), set[Path]()
        self._pauses = deque([0.0], maxlen=3)

    def follow(self, state: State) -> None:
        now = time.monotonic()
        if state != self.state:
            changed = {path for path in state if state[path] != self.state.get(path)}
            again = changed & self._round & self.state.keys()
            # A file that only grows may still be in the same round. A stamp begins with the size.
            if self.is_whole or any(state[path][:1] <= self.state[path][:1] for path in again):
                self._round = set()
                self._pauses.append(0.0)
            self._round |= changed
            self._pauses[-1] = max(self._pauses[-1], now - self._changed)
            self.state, self._changed, self.is_whole = state, now, False
        quiet = min(max(self._pauses) / 2, _QUIET)
        if len(state) == 1:  # One file may change between any two looks, and yet be whole at each.
            quiet -= LOOK
        if not self.is_whole and now - self._changed >= quiet:
            self.is_whole = not self.is_any_open()

    def is_any_open(self) -> bool:
        """Whether any process of the run on this node has a restart file open for writing."""
        paths, runner = {str(path.resolve()) for path in self.state}, psutil.Process()
        for process in (runner, *runner.children(recursive=True)):
            with suppress(psutil.Error):
                for file in process.open_files():
                    if file.path in paths and getattr(file, "mode", "w") != "r":
                        return True
        return False
