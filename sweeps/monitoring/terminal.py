"""Progress for a person: a live bar in a terminal or notebook, and now and then a line in a log."""

import time
import warnings
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..wording import printable, progress_line
from .notebook import Card, in_notebook
from .progress import Snapshot

_FIRST_LINE, _RAREST_LINE = 5.0, 600.0  # The pause between a log's lines doubles between these.


class Terminal:
    """Shows messages and progress on standard output, or in the notebook if there is one."""

    def __init__(self, quiet: bool = False) -> None:
        plain: dict[str, Any] = dict.fromkeys(("markup", "emoji", "highlight"), False)
        self._console = Console(**plain, force_jupyter=False, soft_wrap=True, quiet=quiet)
        self._card = Card() if in_notebook() and not quiet else None
        # A notebook passes FORCE_COLOR on to a submitted driver, whose log would fill with bars.
        is_terminal = self._console.is_terminal and self._console.file.isatty()
        self._live = is_terminal and not (quiet or self._card)
        columns = BarColumn(30), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=self._console, auto_refresh=False, transient=True)
        self._bar_id = self._bar.add_task("starting", total=None)
        self._pause, self._last = _FIRST_LINE, time.monotonic()

    def tell(self, text: str) -> None:
        self._console.print(printable(text))

    def warn(self, text: str) -> None:
        """Tell the user `text`. If they asked for quiet, it becomes a Python warning instead."""
        if self._console.quiet:
            warnings.warn(printable(text), stacklevel=2)
        else:
            self.tell(text)

    def show(self, snapshot: Snapshot) -> None:
        line = progress_line(snapshot)
        if self._card:
            self._card.show(snapshot)
        elif self._live:
            done, total = snapshot["done"], snapshot["total"]
            self._bar.update(
                self._bar_id, description=line, completed=done, total=total, refresh=True
            )
        elif time.monotonic() - self._last >= self._pause:
            self._pause, self._last = min(2 * self._pause, _RAREST_LINE), time.monotonic()
            self.tell(line)

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._bar.stop()
