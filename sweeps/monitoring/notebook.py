"""Progress in Jupyter: plain HTML that is replaced where it stands, so it needs no widgets."""

import math
import time
import uuid
from html import escape

from rich.console import Console

from ..wording import printable, progress_line
from .progress import Snapshot

_EVERY = 1.0  # seconds


def in_notebook() -> bool:
    return Console().is_jupyter


def in_words(snapshot: Snapshot) -> str:
    return printable(f"{snapshot['name']}: {snapshot['state']}, {progress_line(snapshot)}")


class Card:
    """One sweep's progress. All the places where it has been put show the latest."""

    def __init__(self) -> None:
        self._id, self._state, self._updated = uuid.uuid4().hex, None, -math.inf

    def put(self, snapshot: Snapshot) -> None:
        """Show it in the current cell."""
        self._send(snapshot, update=False)

    def show(self, snapshot: Snapshot) -> None:
        """Bring it up to date, after putting it in the current cell if it is nowhere yet."""
        if snapshot["state"] != self._state or time.monotonic() - self._updated >= _EVERY:
            self._send(snapshot, update=self._state is not None)

    def _send(self, snapshot: Snapshot, update: bool) -> None:
        from IPython.display import display

        self._state, self._updated = snapshot["state"], time.monotonic()
        forms = {"text/plain": in_words(snapshot), "text/html": _html(snapshot)}
        display(forms, raw=True, display_id=self._id, update=update)  # type: ignore[no-untyped-call]


def _html(snapshot: Snapshot) -> str:
    """It has the time, since a saved notebook shows it long after."""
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
