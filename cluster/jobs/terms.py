"""Which job drives a submitted sweep. Each spell of driving is a numbered *term*.

A job takes a term by making its folder, ``drivers/N``, which only one can do, even where the file
system has no locks. It then renews the term every second. Nothing here needs the scheduler.
"""

import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

RENEWAL = 1.0
_LEASE = 20.0  # seconds without a renewal after which the holder counts as dead
_SHORTEST_WATCH = 5.0  # whatever the clocks say, since those of two hosts may differ

Fate = Literal["", "handed over", "terminated", "died"]


def launch_file(folder: Path) -> Path:
    """The file that describes the sweep to its jobs. Removing it ends the sweep for good."""
    return folder / "drivers" / "launch.json"


def write_json(path: Path, content: Any) -> None:
    """Replace a small file that other hosts are reading."""
    draft = path.with_suffix(f".{threading.get_ident()}.draft")
    draft.write_text(json.dumps(content), encoding="ascii")
    draft.replace(path)


@dataclass
class Term:
    """Number 0 stands for the time before the first."""

    folder: Path
    number: int = 0
    tag: str = ""  # of the job that holds it
    renewed: float = 0.0
    ending: Fate = ""  # a holder that is killed leaves none
    successor: str = ""  # the tag of the job that waits to take over
    progress: float = 0.0  # when the sweep had last got on, as the term began
    fruitless: int = 0  # how many terms in a row before this one did not get on

    @property
    def path(self) -> Path:
        return self.folder / "drivers" / str(self.number)

    @property
    def contact_file(self) -> Path:
        """Has the arguments for a worker, while the driver takes workers."""
        return self.path / "contact.json"

    def contact(self) -> list[str] | None:
        with suppress(OSError):
            return list(json.loads(self.contact_file.read_bytes()))
        return None

    def is_superseded(self) -> bool:
        return Term(self.folder, self.number + 1).path.exists()

    def last_renewal(self) -> float:
        """Read that afresh, from the disk."""
        return _read(self.folder, self.number).renewed

    def take(self) -> bool:
        """Try to become its holder."""
        try:
            self.path.mkdir()
        except FileExistsError:
            return False
        self.renew()
        return True

    def renew(self) -> None:
        self.renewed = time.time()
        with suppress(OSError):  # the driver will report a full disk
            write_json(self.path / "term.json", vars(self) | {"folder": None})


def latest_term(folder: Path) -> Term:
    names = (path.name for path in folder.glob("drivers/*"))
    return _read(folder, max((int(name) for name in names if name.isdecimal()), default=0))


def _read(folder: Path, number: int) -> Term:
    term = Term(folder, number)
    with suppress(OSError, ValueError):
        term.renewed = term.path.stat().st_mtime  # for one that has only just been taken
        vars(term).update(json.loads((term.path / "term.json").read_bytes()), folder=folder)
    return term


def watch(folder: Path, stop: threading.Event, abandoned: int = 0) -> tuple[Term, bool]:
    """Give the latest term, and whether it is held, as soon as that can be told.

    `abandoned` is the number of a term that is known not to be.
    """
    first = latest_term(folder)
    if first.number <= abandoned or first.ending:
        return first, False
    silent = min(max(time.time() - first.renewed, 0), _LEASE - _SHORTEST_WATCH)
    deadline = time.monotonic() + _LEASE - silent
    while not stop.wait(RENEWAL / 4):
        late = time.monotonic() > deadline  # before the look, in case we are suspended after it
        if (term := latest_term(folder)) != first:
            return term, not term.ending
        if late:
            break
    return first, False
