"""A table's key ``needs``, and what a run is handed of each run that it needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...base.errors import InputError, Mistakes
from ...base.options import spell
from .table import Table

WARM_START = "x0"
"""With ``[start] along``, a solver's run needs the run before it under this name."""
FOLDER = "folder"


class Need(NamedTuple):
    """A need is of another table, by its `label`, or of the value before on the axis `along`."""

    label: str = ""
    along: str = ""


@dataclass(frozen=True)
class Needed:
    """What one run is handed of a run that it needs."""

    outputs: dict[str, Any] | None = None
    """The outputs, with `FOLDER` if files were kept. It is None for the first run of a path."""


Handed = Mapping[int, Mapping[str, Needed]]
"""For some runs, by their numbers, what each is handed under the name of each of its needs."""


def needs_of(table: Table) -> dict[str, Need]:
    """Return a table's needs by their names, or raise an `InputError` if any is malformed."""
    found, mistakes = {}, Mistakes()
    for name, given in table.surroundings.get("needs", {}).items():
        with mistakes.at(f"needs.{name} = {spell(given)}"):
            if not str(name).isidentifier():
                raise InputError("its name should be made of letters, digits and underscores.")
            found[name] = _need(given)
    mistakes.raise_any()
    return found


def _need(given: Any) -> Need:
    match given:
        case str(label) if label:
            return Need(label=label)
        case {"along": str(key)} if key and len(given) == 1:
            return Need(along=key)
    raise InputError('should be the label of a task, or an axis, as in { along = "weight" }.')
