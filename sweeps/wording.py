"""Figures and text as a person reads them."""

import signal
from collections.abc import Mapping
from typing import Any


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 2 * 86400 else f"{seconds / 86400:,.1f} days"


def size(count: float) -> str:
    power = min(max(int(count).bit_length() - 1, 10) // 10, 4)
    return f"{count / 1024**power:,.1f} {' KMGT'[power]}iB"


def signal_name(number: int) -> str:
    name = signal.Signals(number).name if number in set(signal.Signals) else str(number)
    return f"{name} ({signal.strsignal(number)})"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: str) -> str:
    """Spell out the control characters in `text`, so that no label can drive the terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)


def waiting_note(only: str | None, snapshot: Mapping[str, Any]) -> list[str]:
    """Say that --only leaves runs out, if it was given and any are not done."""
    if not only or snapshot["done"] == snapshot["total"]:
        return []
    return [
        f"Only the runs with {only} were asked for. The others wait until the sweep is run or "
        "submitted without --only."
    ]


def _pace(rate: float) -> str:
    if rate < 1:
        return f"{rate * 3600:,.0f} an hour"
    return f"{rate:.2g} a second" if rate < 10 else f"{rate:,.0f} a second"


def progress_line(snapshot: Mapping[str, Any]) -> str:
    """Describe a snapshot of a sweep's progress, as in "5 of 20 runs done, about 3 s left"."""
    phrases = [f"{snapshot['done']:,} of {plural(snapshot['total'], 'run')} done"]
    if snapshot["failed"]:
        phrases.append(f"{snapshot['failed']:,} failed")
    if snapshot["state"] == "queued":
        is_starting = {job["state"] for job in snapshot["jobs"]} == {"running"}
        phrases.append("starting" if is_starting else "waiting in the queue")
    if snapshot["state"] == "running" and (rate := snapshot["rate"]):
        phrases.append(_pace(rate))
    if snapshot["seconds_left"] is not None:
        phrases.append(f"about {duration(snapshot['seconds_left'])} left")
        if expected := snapshot.get("expected_rate"):
            phrases[-1] += f" at {_pace(expected)}"
    return ", ".join(phrases)
