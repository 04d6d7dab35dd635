"""The names of a store's dimensions and variables, which all follow from its manifest."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from ..spec.table import Side
from .history import TRACE, traced
from .manifest import CASE, RESERVED, RESERVED_FOR_TASKS, Manifest

FORMS = ("number", "vector", "matrix", *(f"{rank}d" for rank in range(3, 9)))
"""Of an output of a task, by its number of dimensions. It may also be "text"."""
_OWN_ROWS = {"x": "variable", "history": "evaluation"}


def of_axes(manifest: Manifest) -> tuple[list[str], dict[tuple[Side, str], str]]:
    """The dimension of each axis, and the coordinate of each option of the cases.

    Each is named by its key, or by its side and key where that word is taken.
    """
    recorded = manifest.recorded
    words = [*RESERVED, *recorded, *(f"{name}_index" for name in recorded)]
    taken = {word.lower() for word in (RESERVED_FOR_TASKS if manifest.has_tasks else words)}
    axes = [(axis.side, axis.key) for axis in manifest.axes]
    columns = [(axis.side, key) for axis in manifest.axes for key in sorted(axis.columns)]
    sides, names = Counter(key for _, key in (*axes, *columns)), {}
    for side, key in [*sorted(axes, key=lambda axis: axis[1] == CASE), *columns]:
        prefix, name = f"{manifest.sides[side]}_", key.removeprefix("#")
        name = prefix * (sides[key] > 1) + name
        while name.lower() in taken:  # in lower case, as on a file system that ignores case
            name = prefix + name
        taken.add(name.lower())
        names[side, key] = name
    return [names[axis] for axis in axes], {column: names[column] for column in columns}


def free(name: str, taken: Iterable[str]) -> str:
    """The name of a measure, which gives way to all of the user's."""
    words = set(map(str.lower, taken))
    while name.lower() in words:
        name = f"run_{name}"
    return name


def of_records(manifest: Manifest, coordinates: Sequence[str]) -> dict[str, str]:
    """The variable of each record, and of each #measure. An output gives way to earlier names."""
    if not manifest.has_tasks:
        found = {name: name for name in manifest.recorded}
        for name in traced(manifest.recorded):
            found[TRACE + name] = free(f"history_{name}", [*coordinates, *found.values()])
        for measure, name in manifest.measures.items():
            found[f"#{measure}"] = free(name, [*coordinates, *found.values()])
        return found
    taken = {name.lower() for name in (*RESERVED_FOR_TASKS, *coordinates)}
    taken -= {"method", "tolerance", "drop"}
    names, first_forms = {}, dict[str, str]()
    for key in manifest.recorded:
        form, _, given = key.partition(":")
        name = re.sub(r"\W+", "_", given).strip("_").encode()[:100].decode(errors="ignore")
        name = (name or "output") + f"_{form}" * (first_forms.setdefault(given, form) != form)
        rank = FORMS.index(form) if form in FORMS else 0
        while taken & (words := {name.lower(), *map(str.lower, _rows(name, rank))}):
            name = f"output_{name}"
        taken |= words
        names[key] = name
    return names


def _rows(name: str, rank: int) -> list[str]:
    ends = {1: ["index"], 2: ["row", "column"]}.get(rank, [f"index_{i}" for i in range(rank)])
    return [f"{name}_{end}" for end in ends]


def of_rows(name: str, rank: int, taken: Iterable[str]) -> list[str]:
    """The further dimensions of a variable that has an array for each run."""
    if rank == 1 and name in _OWN_ROWS:
        return [_OWN_ROWS[name]]
    return [f"{dim}_" if dim in set(taken) else dim for dim in _rows(name, rank)]
