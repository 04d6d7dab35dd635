"""Methods that choose a direction, and then a step along it."""

from abc import abstractmethod
from importlib.util import find_spec
from typing import Literal, NamedTuple, Protocol, Self

from pydantic import field_validator, model_validator

from ...base.arrays import Vector
from ...base.options import Real, Whole, option
from ...kernels.arithmetic import INFINITY, combine, dot, scale
from ...kernels.marks import component
from ...kernels.storage import Storage
from ...problems.interface.formula import Formula
from ...problems.interface.problem import Problem
from ..loop.engine import Engine, Observers
from ..loop.loop_solver import LoopSolver
from ..loop.run import Method, Run
from ..status import ACCEPT, NOT_DESCENT, RUNNING
from .line_search import KINDS, Bracket, LineSearch

_DOUBLE = 53


class DirectionRule(Protocol):
    """A component that chooses the direction d of each step."""

    def reset(self) -> None:
        """Forget any earlier run."""

    def direction(self, run: Run, d: Vector) -> float:
        """Write the search direction at the iterate to `d`, and return the slope g'd."""

    def update(self, run: Run, t: float, d: Vector) -> None:
        """Learn from the step t·d, which leads from the iterate to the trial point."""


@component
class Descent(NamedTuple):
    """The method x ← x + t·d, where `rule` chooses d and `search` chooses t."""

    rule: DirectionRule
    search: LineSearch
    d: Vector

    def reset(self, run: Run) -> None:
        self.rule.reset()
        self.search.reset()

    def prepare(self, run: Run) -> int:
        slope = self.rule.direction(run, self.d)
        self.search.begin(run.now.f, slope, INFINITY)
        return RUNNING if slope < 0 else NOT_DESCENT

    def place(self, run: Run) -> None:
        run.now.t = self.search.at.t
        run.stripes.apply(combine, (run.x, run.now.t, self.d, run.trial_x))

    def judge(self, run: Run) -> int:
        f = run.now.trial_f
        slope = run.stripes.sum(dot, (run.trial_g, self.d)) if self.search.needs_slope(f) else 0.0
        verdict = self.search.judge(f, slope, self.d)
        if verdict == ACCEPT:
            self.rule.update(run, run.now.t, self.d)
        return verdict


class LineSearchSolver(LoopSolver):
    """A solver with a line search, and the options for it."""

    line_search: Literal["weak_wolfe", "strong_wolfe", "exact"] = option(
        "weak_wolfe", "How the step length is found. The other two usually fail at a kink."
    )
    c1: Real = option(1e-4, "Armijo parameter: the share of the predicted fall to demand.", ge=0)
    c2: Real = option(0.5, "Wolfe parameter: the share of the slope that may remain.", lt=1)
    max_bisections: Whole = option(
        30, "Bisections before the search fails; a direction longer than 2e4 gets more.", ge=0
    )
    precision: Whole = option(
        _DOUBLE,
        "Bits in each number. Above 53 it needs a closed-form problem, and is far slower.",
        ge=_DOUBLE,
        le=100_000,
    )

    @field_validator("precision")
    @classmethod
    def _check_available(cls, precision: int) -> int:
        if precision != _DOUBLE and not find_spec("gmpy2"):
            raise ValueError("needs gmpy2. Install it with: pip install 'wolfepack[precision]'")
        return precision

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if self.c1 >= self.c2:
            raise ValueError(
                f"c1 = {self.c1} should be less than c2 = {self.c2}, or no step may meet both "
                "conditions. The usual values are 1e-4 and 0.5"
            )
        return self

    def refusal(self, problem: Problem) -> str | None:
        if self.precision != _DOUBLE and not isinstance(problem.fun, Formula):
            return (
                f"precision = {self.precision} needs a built-in closed-form problem, and this one "
                "is computed in doubles"
            )
        return super().refusal(problem)

    def footprint(self, problem: Problem) -> int:
        # A gmpy2 number is a pointer, a Python object and its digits.
        words = 1 if self.precision == _DOUBLE else 12 + self.precision // 64
        return words * super().footprint(problem)

    def engine(self, problem: Problem, observers: Observers) -> Engine:
        if self.precision == _DOUBLE:
            return super().engine(problem, observers)
        from ..loop.precision import ExtendedEngine

        return ExtendedEngine(self, problem, observers, self.precision)

    def search(self, storage: Storage) -> LineSearch:
        kind = KINDS.index(self.line_search)
        return LineSearch(kind, self.c1, self.c2, self.max_bisections, storage.scalars(Bracket))


class DescentSolver(LineSearchSolver):
    """A direction rule with a line search."""

    @abstractmethod
    def rule(self, n: int, storage: Storage) -> DirectionRule:
        """Allocate the direction rule's state."""

    def method(self, problem: Problem, storage: Storage) -> Method:
        n = problem.n
        return Descent(self.rule(n, storage), self.search(storage), storage.reals(n))


@component
class Steepest(NamedTuple):
    """The direction rule d = −g."""

    unused: bool = False
    """This field is here only because numba leaves out `self` for a method of an empty tuple."""

    def reset(self) -> None:
        pass

    def direction(self, run: Run, d: Vector) -> float:
        run.stripes.apply(scale, (-1.0, run.g, d))
        return run.stripes.sum(dot, (run.g, d))

    def update(self, run: Run, t: float, d: Vector) -> None:
        pass
