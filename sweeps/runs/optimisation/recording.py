"""Reading a sweep's [record] section."""

import itertools
from collections.abc import Mapping
from typing import Any

from ....base.errors import Mistakes, unknown
from ....base.options import spell
from ....solvers import SOLVERS
from ....solvers.loop.solver import Stop
from ...store.history import TRACE, marks_for, traced
from ...store.schema import PROBLEMS_AND_SOLVERS
from ..findings import Assessment, Checked, Recording
from .names import declaration, scipy_method

_LONGEST_TILE = 1 << 17  # One file holds at most this many evaluations of a whole history.


def recording(
    given: Mapping[str, Any], partners: list[Checked], found: list[Assessment] | None
) -> Recording:
    if not given:
        return Recording()
    # The names that can be recorded are None where only the runs can tell.
    functions = None
    if found is not None and all(assessment.details for assessment in found):
        functions = {name for assessment in found for name in assessment.details.records}
    record = _check_record(given, _offered(partners, functions), functions)
    widths, vectors, marks = dict.fromkeys(record, 1), {}, None
    if "x" in record:
        widths["x"] = max((a.details.largest for a in found or () if a.details), default=0)
        vectors["x"] = widths["x"], 0
    if "history" in record:
        most = _most_evaluations(partners)
        marks = marks_for(most) if record["history"] is True else 0
        widths["history"] = (marks or most) * (1 + len(traced(record)))
        vectors["history"] = (marks, 0) if marks else (1, min(most, _LONGEST_TILE))
    return Recording(widths, marks, vectors)


def _most_evaluations(solvers: list[Checked]) -> int:
    """Return about the most evaluations that any run can take."""
    most = 1
    for table in (solver.table for solver in solvers):
        keys = Stop.model_fields.keys() & table.keys
        for loosest in itertools.product(*map(_loosest, map(table.values, keys))):
            iterations, evaluations = Stop.parse(dict(zip(keys, loosest, strict=True))).budget()
            most = max(most, min(evaluations, 100 * (iterations + 1), 10**10))
    return most


def _loosest(limits: list[Any]) -> list[Any]:
    """Return the largest of `limits`, and None too if a case leaves the limit unset."""
    given = [limit for limit in limits if limit is not None]
    largest = [max(given)] if given else []
    return [*largest, None] if None in limits else largest


def _offered(solvers: list[Checked], functions: set[str] | None) -> set[str] | None:
    """Return the names that can be recorded, given the `functions` of x that the problems have."""
    offered = {"x", "history"}
    for table in (solver.table for solver in solvers):
        if declaration(table):
            offered |= set(SOLVERS[table.name].records)
        elif not scipy_method(table):
            return None
    return None if functions is None else offered | functions


def _check_record(
    given: Mapping[str, Any], offered: set[str] | None, functions: set[str] | None
) -> dict[str, bool | str]:
    mistakes, reserved = Mistakes(), PROBLEMS_AND_SOLVERS.reserved(())
    for key, value in given.items():
        if key == "seconds":
            if value not in ("history", False):
                mistakes.add(f'seconds = {spell(value)}: should be "history". Every run is timed.')
        elif offered is not None and key not in offered:
            mistakes.add(unknown("quantity", key, offered))
        elif key not in ("x", "history") and (key in reserved or not str(key).isidentifier()):
            mistakes.add(f"{spell(key)} cannot name a variable of the store. Rename it.")
        elif value == "history" and key not in ("x", "history"):
            if functions is not None and key not in functions:
                mistakes.add(f'{key} = "history": no problem has a function {key} in its record.')
        elif not isinstance(value, bool) and (key, value) != ("history", "all"):
            choices = {"x": "true or false", "history": 'true, false or "all"'}
            choice = choices.get(key, 'true, false or "history"')
            mistakes.add(f"{key} = {spell(value)}: should be {choice}.")
    record = {key: value for key, value in given.items() if value}
    for key in [key for key, value in record.items() if value == "history"]:
        if not record.setdefault("history", given.get("history", True)):
            mistakes.add(f'{key} = "history" needs a history. Remove history = false.')
        record[TRACE + key] = True
    record.pop("seconds", None)
    mistakes.raise_any()
    return record
