"""What a solver offers its callers: runs that advance in slices of time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedIOBase
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.status import Status
from ...problems.interface import traits
from ...problems.interface.problem import Problem

RESULT = np.dtype(
    [
        ("f", "f8"),
        ("stationarity", "f8"),
        ("iterations", "i8"),
        ("evaluations", "i8"),
        ("gradient_evaluations", "i8"),
        ("seconds", "f8"),
        ("n_variables", "i8"),
        ("first_f", "f8"),
        ("violation", "f8"),
        ("solver_success", "i1"),
        ("status", "i1"),
    ],
    align=True,
)
NO_RESULTS = np.zeros(0, RESULT)
_BLANK = np.zeros(1, RESULT)
for _name in RESULT.names or ():
    _BLANK[_name] = np.nan if RESULT[_name].kind == "f" else -1


def result(status: Status, **known: float) -> Vector:
    """One row of type `RESULT`, with NaN or -1 in every field that is not `known`."""
    row = _BLANK.copy()
    for name, value in (known | {"status": status}).items():
        row[name] = value
    return row


class Evaluation(NamedTuple):
    """One call of the objective, and what the solver made of it."""

    x: Vector
    f: float
    g: Vector
    step: float
    """The step length that led to x, for a method that has one."""
    accepted: bool
    """Whether x became the iterate."""
    iterations: int
    """How many iterations have finished, counting one that this evaluation ends."""


@dataclass(frozen=True)
class Observers:
    """The functions that follow a run. Observing never changes its result."""

    values: Callable[[Vector], None] | None = None
    """This is given f from every evaluation, many at a time and run after run. It costs little."""
    evaluation: Callable[[Evaluation], None] | None = None
    """This is given each evaluation whole, which brings a compiled run back to Python each time."""
    singly: bool = False
    """Whether `values` is given each value as it comes, and so may call `Engine.moment`.

    This too brings a compiled run back to Python for every evaluation.
    """
    may_start_in_python: bool = False
    """Whether a run may begin uncompiled. A short one ends sooner, but `seconds` means nothing."""

    def for_inner_engine(self) -> "Observers":
        """The observers of an engine within an engine, whose evaluations the outer one reports."""
        return Observers(may_start_in_python=self.may_start_in_python)


class Engine(ABC):
    """One solver on one problem, ready to run from any number of starts."""

    takes_many = False
    """Whether `begin` takes more than one start, which saves time on tiny runs."""
    is_compiled = False
    """Whether it makes runs without calling Python."""
    results: Vector
    """A row of type `RESULT` for each start. It is valid from the run's end to the next `begin`."""
    advice: str | None = None
    """Advice on the run that ended last, if the engine has more to say than its status does."""

    @abstractmethod
    def begin(self, starts: Matrix, seeds: Vector) -> None:
        """Set out from each row of `starts` in turn, forgetting all earlier runs."""

    @abstractmethod
    def advance(self, seconds: float) -> int:
        """Work for about `seconds` at most, and return how many of the runs have ended."""

    @abstractmethod
    def halt(self, status: Status) -> None:
        """End the run with what it has so far, after its objective was interrupted."""

    @abstractmethod
    def point(self) -> tuple[Vector, Vector]:
        """The x and the gradient of the run that ended last, valid until the next `begin`."""

    def current_f(self) -> float:
        """The f at the iterate of the run under way, or NaN. Another thread calls this."""
        return np.nan

    def single_out(self) -> Vector:
        """Drop every start but the one under way, and return the results of those before it."""
        return NO_RESULTS

    def moment(self) -> tuple[float, Vector]:
        """The age of the run in seconds, and the x whose value `Observers.values` is being given.

        It is only valid during that call, and if `Observers.singly` is set.
        """
        raise NotImplementedError

    def switch(self, problem: Problem) -> bool:
        """Change to another problem if the same arrays and code will serve, and say if it did."""
        return False

    def recorded(self, name: str) -> Vector:
        """One of the solver's `Solver.records`, for the run that ended last."""
        raise KeyError(name)

    def inverse_hessian(self) -> Any:
        """The last run's approximation of the inverse Hessian, or None. It is not a copy."""
        return None

    def save(self, file: BufferedIOBase) -> bool:
        """Write the state of the run under way, if this engine can, and say whether it did."""
        return False

    def load(self, file: BufferedIOBase) -> None:
        """After `begin`, take up the first run where `save` left it."""
        raise NotImplementedError


def are_alike(a: Problem, b: Problem) -> bool:
    """Whether two problems differ in nothing that an engine is built from, but the objective."""
    paired = traits.jac(a) is True and traits.jac(b) is True
    is_free = not any(traits.is_bounded(p) or traits.is_constrained(p) for p in (a, b))
    return a.n == b.n and paired and is_free
