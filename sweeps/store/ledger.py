"""What each driver has noted of itself: where its runs were made, and the cores that it held.

Every driver has a file of its own, and an origin's number is a hash. So the ledgers of two stores
are joined by copying the files.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...base import uncached
from . import failures
from .schema import PRIVATE
from .writer import Writer

LEDGER = f"{PRIVATE}/drivers"


class Origin(NamedTuple):
    """Where a run was made, and from which commit of the sweep's folder."""

    host: str = ""
    job: str = ""
    commit: str = ""

    @property
    def number(self) -> int:
        return failures.number(json.dumps(self))


@dataclass
class Account:
    """One driver's part of the ledger."""

    origins: list[Origin] = field(default_factory=list)
    held: float = 0.0
    """The core-seconds of its workers, busy or not."""
    used: float = 0.0
    """The CPU seconds of the runs that it has stored."""

    def save(self, writer: Writer) -> None:
        writer.put_folder(LEDGER, {f"{writer.token}.json": json.dumps(asdict(self)).encode()})


def read_accounts(store: Path) -> list[Account]:
    """Return the accounts of all drivers. One that is damaged is left out, like a lost one."""
    found = []
    for name in sorted(uncached.names(store / LEDGER)):
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads(uncached.read(store / LEDGER / name))
            origins = [Origin(*map(str, origin)) for origin in stored["origins"]]
            found.append(Account(origins, float(stored["held"]), float(stored["used"])))
    return found


def read_origins(store: Path) -> dict[int, Origin]:
    """Return the origin for each number in the variable `ORIGIN`."""
    return {each.number: each for account in read_accounts(store) for each in account.origins}
