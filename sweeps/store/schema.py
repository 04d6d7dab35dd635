"""The two arrangements that a store can have: which sides, and which variables.

The kind of a sweep's runs chooses one. Everything else in the store works from what it says.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...base.status import Status
from .history import TRACE, traced
from .keys import Key, identifier

PRIVATE = "wolfepack"
"""The subgroup for all that is not a result. xarray ignores it."""
FAILURE = f"{PRIVATE}/failure"
"""The variable with the number of each failed run's traceback."""
GENERATION = f"{PRIVATE}/generation"
"""The variable with the generation in which each run was made."""
KEPT = f"{PRIVATE}/kept"
"""The variable with the number of each run's folder of kept files, if that is positive."""
KEPT_FOLDERS = f"{PRIVATE}/runs"
MARKS = f"{PRIVATE}/marks"
"""The variable with each run's `Mark`. It is absent until a run is marked."""
BASIS = f"{PRIVATE}/basis"
"""The variable with the basis of each run that needs others: see `links`."""
ORIGIN = f"{PRIVATE}/origin"
"""The variable with the number of each run's host, job and commit, which the ledger lists."""
BEGAN, ATTEMPTS = f"{PRIVATE}/began", f"{PRIVATE}/attempts"
CPU_SECONDS, PEAK_MEMORY = f"{PRIVATE}/cpu_seconds", f"{PRIVATE}/peak_memory"

_SEL_KEYWORDS = {"method", "tolerance", "drop"}  # No dimension can have these names in ``.sel``.
_TAKEN = {"seconds", "status", "start", "variable", "evaluation", PRIVATE, *_SEL_KEYWORDS}
_COUNT = {"_FillValue": -1}  # xarray shows it as NaN, so that a mean leaves such cells out.
_FLAGS = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(Status.__members__)}


class Scalar(NamedTuple):
    """A variable of ours with one number for each run."""

    dtype: str
    blank: Any
    attributes: Mapping[str, Any] = {}


USAGE = {
    ORIGIN: Scalar("i8", 0),
    BEGAN: Scalar("f8", np.nan),
    CPU_SECONDS: Scalar("f4", np.nan),
    PEAK_MEMORY: Scalar("f4", np.nan),
    ATTEMPTS: Scalar("i4", 0),
}
"""What each run cost. The first commit creates these variables, and their loss costs no run."""


@dataclass(frozen=True)
class Schema(ABC):
    contents: ClassVar[str]
    """What such a sweep is of, in words."""
    sides: ClassVar[tuple[str, ...]]
    scalars: ClassVar[dict[str, Scalar]] = {
        "seconds": Scalar("f8", np.nan),
        FAILURE: Scalar("i8", 0),
        GENERATION: Scalar("i2", 0),
        KEPT: Scalar("i8", 0),
        **USAGE,
        BASIS: Scalar("i8", 0),
        MARKS: Scalar("i1", 0),
        "status": Scalar("i1", int(Status.pending), _FLAGS),
    }
    """Every run has these. The status is the last, as it is the last to be written."""
    measures: ClassVar[dict[str, Scalar]] = {}
    """Format 1 lacks these. Each gets its variable from the first run that gives it."""
    objectives: ClassVar[tuple[str, ...]] = ()
    """The scalars that are better when lower, among runs on one problem."""
    costs: ClassVar[tuple[str, ...]] = ()
    """The scalars that must not rank runs, because a run that gave up early would be the best."""
    finds_outputs: ClassVar[bool]
    """True if runs name their own outputs. Otherwise the sweep lists them under [record]."""

    @abstractmethod
    def reserved(self, recorded: Sequence[str]) -> set[str]:
        """Return the names that an axis cannot have."""

    @abstractmethod
    def variables(self, recorded: Sequence[str], coordinates: Sequence[str]) -> dict[str, str]:
        """Return the name of the variable for each thing that is recorded."""


class ProblemsAndSolvers(Schema):
    contents, sides, finds_outputs = "problems and solvers", ("problem", "solver"), False
    scalars: ClassVar = {
        "f": Scalar("f8", np.nan, {"long_name": "final value"}),
        "gap": Scalar("f8", np.nan, {"long_name": "f minus the optimal value"}),
        "stationarity": Scalar(
            "f8", np.nan, {"long_name": "least norm in the hull of nearby gradients"}
        ),
        "iterations": Scalar("i8", -1, _COUNT),
        "evaluations": Scalar("i8", -1, _COUNT),
        **Schema.scalars,
    }
    measures: ClassVar = {
        "gradient_evaluations": Scalar("i8", -1, _COUNT),
        "n_variables": Scalar("i8", -1, _COUNT),
        "first_f": Scalar("f8", np.nan, {"long_name": "value at the start"}),
        "solver_success": Scalar(
            "i1", -1, _COUNT | {"long_name": "whether the solver claimed success"}
        ),
        "violation": Scalar("f8", np.nan, {"long_name": "largest violation of a constraint"}),
    }
    objectives, costs = ("f", "gap"), ("stationarity", "evaluations", "iterations", "seconds")

    def reserved(self, recorded: Sequence[str]) -> set[str]:
        ours = {*_TAKEN, *self.sides, *self.objectives, *self.costs, "failure", "x", "history"}
        return {*ours, *recorded, *(f"{name}_index" for name in recorded)}

    def variables(self, recorded: Sequence[str], coordinates: Sequence[str]) -> dict[str, str]:
        found = {name: name for name in recorded}
        for name in traced(recorded):
            found[TRACE + name] = free_name(f"history_{name}", [*coordinates, *found.values()])
        return found


class Tasks(Schema):
    contents, sides, finds_outputs = "tasks", ("task",), True

    def reserved(self, recorded: Sequence[str]) -> set[str]:
        return {*_TAKEN, *self.sides}

    def variables(self, recorded: Sequence[str], coordinates: Sequence[str]) -> dict[str, str]:
        names = self.names(recorded, coordinates)
        return {key: names[Key.parse(key)] for key in recorded}

    def names(self, recorded: Sequence[str], coordinates: Sequence[str]) -> dict[Key, str]:
        """Name each output and each of its parts. Every name gives way to the earlier ones."""
        taken = {name.lower() for name in (*self.reserved(()), *coordinates)} - _SEL_KEYWORDS
        names, first_forms = dict[Key, str](), dict[str, str]()

        def claim(key: Key, name: str) -> None:
            while taken & (words := {name.lower(), *map(str.lower, _row_names(name, key.rank))}):
                name = f"output_{name}"
            taken.update(words)
            names[key] = name

        for key in map(Key.parse, recorded):
            if key.whole not in names:
                name = identifier(key.name) or "output"
                is_first = first_forms.setdefault(key.name, key.form) == key.form
                claim(key.whole, name if is_first else f"{name}_{key.form}")
            if key not in names:
                claim(key, f"{names[key.whole]}_{key.suffix}")
        return names


PROBLEMS_AND_SOLVERS, TASKS = ProblemsAndSolvers(), Tasks()


def kept_name(number: int) -> str:
    """Return the name of a run's folder among the `KEPT_FOLDERS`."""
    return f"{number:016x}"


def free_name(name: str, taken: Iterable[str]) -> str:
    """Return a name for a variable of ours that gives way to all of the user's."""
    words = set(map(str.lower, taken))
    while name.lower() in words:
        name = f"run_{name}"
    return name


def _row_names(name: str, rank: int) -> list[str]:
    ends = {1: ["index"], 2: ["row", "column"]}.get(rank, [f"index_{i}" for i in range(rank)])
    return [f"{name}_{end}" for end in ends]


def row_dimensions(name: str, rank: int, taken: Iterable[str]) -> list[str]:
    """Return the further dimensions of a variable that has an array for each run."""
    if rank == 1 and name in ("x", "history"):
        return ["variable" if name == "x" else "evaluation"]
    return [f"{dim}_" if dim in set(taken) else dim for dim in _row_names(name, rank)]
