"""Which kind of run a table is of."""

from collections.abc import Collection, Mapping
from typing import Any

from ...base.errors import InputError
from ..spec.table import Side, Table
from ..spec.values import is_wrapped, plain, single
from .function import Function
from .kind import Kind
from .launcher import is_launcher
from .optimisation.kind import Optimisation
from .program.kind import Program
from .task import Task

KEYED_TASKS: dict[str, type[Task]] = {"command": Program}
"""A [[task]] that names no function is of the kind whose key it has. The key is then its name."""
EXAMPLES = {"problem": "ridge", "solver": "bfgs", "task": "file.py:function"}
"""Every side that a sweep can have, with an example of a table's name."""


def kind_named(side: Side, name: str, is_object: bool) -> type[Kind]:
    """Return the kind of a table. `is_object` is true if its function came as an object."""
    if side in Optimisation.schema.sides:
        return Optimisation
    return Function if is_object else KEYED_TASKS.get(name, Function)


def kind_of(table: Table) -> type[Kind]:
    return kind_named(table.side, table.name, bool(table.pickled))


def kind_for_sections(sections: Collection[str]) -> type[Kind]:
    """Return the class that speaks for all the kinds which a sweep with these sections can mix."""
    return Task if "task" in sections else Optimisation


def identify(
    side: Side, name: str, is_object: bool, given: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Return the name of a table and its other keys.

    The keys that its kind lists as `unswept` are marked as single values, so they make no axis.
    """
    if side in Optimisation.schema.sides or is_object or ":" in name:
        return name, given
    for key, kind in KEYED_TASKS.items():
        if key in given:
            whole = {k: {"value": single(given[k])} for k in kind.unswept if k in given}
            return key, given | whole
    raise InputError(
        'it needs a function, as in name = "file.py:function", or a program, as in '
        'command = ["./solve", "{n}"].'
    )


def take_surroundings(side: Side, given: dict[str, Any]) -> dict[str, Any]:
    """Remove a task's tables ``files``, ``env`` and ``needs`` from `given`, and return them.

    A key with any other value is an option, and so is one with a range, a choice or a ``value``.
    """
    found = {}
    for key in ("files", "env", "needs") if side in Task.schema.sides else ():
        value = given.get(key)
        if isinstance(value, Mapping) and not (is_wrapped(value) or {"from", "choice"} & {*value}):
            found[key] = plain(dict(given.pop(key)))
    return found


def usual_label(side: Side, given: Mapping[str, Any]) -> str:
    """Return the label of a table that has no name, or "" if its keys suggest none."""
    keys = [key for key in KEYED_TASKS if key in given and side in Task.schema.sides]
    return KEYED_TASKS[keys[0]].usual_label(single(given[keys[0]])) if keys else ""


def check_takes_ranks(table: Table) -> None:
    """Raise an `InputError` unless the table's runs can be started as MPI ranks."""
    if kind_of(table) is not Program:
        raise InputError(
            "only a [[task]] with a command can have ranks. Make the code a program, as in "
            'command = ["python", "solve.py", "{n}"], or give it threads.'
        )
    name = Program.usual_label(table.fixed.get("command"))
    if is_launcher(name):
        raise InputError(
            f"with ranks, every rank would start {name} again. Begin the command with the program "
            "itself. A cluster profile's launcher can say how to start it."
        )
