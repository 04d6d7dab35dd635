"""Progress in Jupyter: plain HTML that is replaced where it stands, so it needs no widgets."""

import math
import time
import uuid
from html import escape

from rich.console import Console

from ..wording import printable, progress_line
from .progress import Snapshot

_EVERY = 1.0  # A card is redrawn this often, in seconds, and when the state changes.


def in_notebook() -> bool:
    return Console().is_jupyter


def in_words(snapshot: Snapshot) -> str:
    """Describe the sweep's progress in one line."""
    return printable(f"{snapshot['name']}: {snapshot['state']}, {progress_line(snapshot)}")


class Card:
    """A display of one sweep's progress. Every cell in which it has been put shows the latest."""

    def __init__(self) -> None:
        self._id, self._state, self._updated = uuid.uuid4().hex, None, -math.inf

    def show(self, snapshot: Snapshot) -> None:
        """Bring the card up to date. If it is in no cell yet, put it in the current one."""
        if snapshot["state"] != self._state or time.monotonic() - self._updated >= _EVERY:
            self.put(snapshot, update=self._state is not None)

    def put(self, snapshot: Snapshot, update: bool = False) -> None:
        """Show the card in the current cell, or if `update` is true, wherever it is already."""
        from IPython.display import display

        self._state, self._updated = snapshot["state"], time.monotonic()
        forms = {"text/plain": in_words(snapshot), "text/html": _html(snapshot)}
        display(forms, raw=True, display_id=self._id, update=update)  # type: ignore[no-untyped-call]


def _html(snapshot: Snapshot) -> str:
    """Return the card as HTML. It gives the time of day, since a saved notebook is read later."""
    counts = ", ".join(f"{count:,} {name}" for name, count in snapshot["counts"].items())
    notes = [f"{counts} (at {time.strftime('%H:%M:%S on %d %b')})".lstrip()]
    if snapshot.get("reason"):
        notes.append(f"Stopped: {snapshot['reason']}")
    if snapshot["failed"] and snapshot["errors"]:
        notes.append(f"Latest failure: {snapshot['errors'][0]['message']}")
    notes += snapshot.get("notices", [])
    # MathJax would set a label with two dollar signs as a formula, but passes over <pre>.
    style = "font: inherit; white-space: pre-wrap; margin: 0; padding: 0; background: none"
    lines = [
        f'<pre style="{style}{more}">{escape(text)}</pre>'
        for text, more in [
            (in_words(snapshot), "; font-weight: bold"),
            (printable("\n".join(notes)), "; opacity: 0.75"),
        ]
    ]
    sizes = f'max="{snapshot["total"] or 1}" value="{snapshot["done"]}"'
    bar = f'<progress {sizes} style="width: 100%; max-width: 40em"></progress>'
    return f"<div>{bar.join(lines)}</div>"
