"""The engine of `cma_es`: restarts of CMA-ES, with the noise measured along the way."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Vector
from ...base.status import Status
from ...problems.interface import traits
from ...problems.interface.evaluation import value_only
from ...problems.interface.problem import Problem
from ..loop.engine import Observers
from ..loop.search import SearchEngine
from ..loop.solver import Stop
from ..noise import NoiseProbe

if TYPE_CHECKING:
    from .evolution import Evolution

SPREAD = 0.3  # The first generation has deviations of this share of each variable's size.
_FRUITLESS = 3  # So many restarts in a row that gain nothing end the run.
_LUCK = 8  # No single value counts as lower than the chosen one, unless by so many deviations.
_FARTHEST = 1e25  # f seems unbounded once the mean has gone this many sizes from the start.


def population(n: int) -> int:
    return 4 + int(3 * math.log(n + 1))


@dataclass
class Search:
    chosen: tuple[Vector, float, Vector]
    """The point to report, with its value and any gradient."""
    probe: NoiseProbe | None
    noise: float = 0.0
    measured_at: float = math.nan
    """The value of f where the noise was last measured."""
    evolution: "Evolution | None" = None
    is_mean_due: bool = False
    ends: list[float] = field(default_factory=list)
    """The chosen f at the end of each run of CMA-ES."""


class EvolutionEngine(SearchEngine):
    """Without noise it reports the lowest point. With noise that would only be the luckiest one, so
    it evaluates the mean of each generation too, and reports the latest that is not clearly worse.
    """

    state: Search

    def __init__(
        self, stop: Stop, problem: Problem, observers: Observers, spread: float = SPREAD
    ) -> None:
        self._has_gradient, self._spread = traits.jac(problem) is True, spread
        if not self._has_gradient:
            fun = problem.fun
            problem = traits.with_objective(
                problem, lambda x: (value_only(fun(x)), np.zeros(x.size))
            )
        super().__init__(stop, problem, observers)

    def _sizes(self, x: Vector) -> Vector:
        """Guess the size of each variable from x, the start, or else the others and the box."""
        sizes = np.abs(self.seen.x0)
        sizes = np.maximum(np.where(sizes > 1e-8 * sizes.max(), sizes, sizes.max() or 1.0), abs(x))
        return np.asarray(
            np.minimum(sizes, self._box.upper - self._box.lower if self._box else np.inf)
        )

    def _start(self) -> Status | None:
        f, g = self.evaluate(self.seen.x0)
        if not (math.isfinite(f) and np.isfinite(g).all()):
            return Status.non_finite
        if self._has_gradient and not g.any() and self._stop.stationarity_tol:
            return self.certify(0.0)
        self._initialise()
        return None

    def _initialise(self) -> None:
        self.state = Search((self.seen.x, self.seen.f, self.seen.g), None)
        self._measure()

    def go_on_from(self, x: Vector, f: float, evaluations: int, iterations: int) -> None:
        """Take over from another method, which has brought the counts and the point so far."""
        self.seen.evaluations, self.iterations, self.latest = evaluations, iterations, None
        if f < self.state.chosen[1]:
            self.state.chosen = self.seen.x, self.seen.f, self.seen.g = x, f, 0 * x
        self._measure()

    def is_at_a_limit(self) -> bool:
        """End the run if the other method has used up what it may take, and say whether it has."""
        if status := self._limit():
            self.halt(status)
        return bool(status)

    def _measure(self) -> None:
        (x, self.state.measured_at, _), seed = self.state.chosen, self._seed()
        if not self._has_gradient:  # An objective that gives its gradient is taken to be exact.
            self.state.probe = NoiseProbe(x, self._sizes(x), self._box, seed)

    def _seed(self) -> list[int]:
        return [self.seed % 2**63, self.seen.evaluations]

    def _step(self) -> Status | None:
        state, status = self.state, None
        if probe := state.probe:
            probe.learn(self.evaluate(probe.trial)[0])
            if probe.deviation is not None:
                # Near a minimiser a rounded f is level, which is no sign that it has become exact.
                state.probe, state.noise = None, probe.deviation or state.noise
        elif not (evolution := state.evolution):
            x, n = state.chosen[0], self.seen.x0.size
            lengths = self._spread * self._sizes(x)
            if self.iterations:  # Another method has found a basin, which should not be left.
                lengths = np.abs(x - self.seen.x0).clip(lengths / 30, lengths)
            self._evolve(np.diag(lengths), population(n))
        elif state.is_mean_due:
            self._consider(*self._visit(evolution.mean), allowance=-_LUCK / 2)
            state.is_mean_due, status = False, self._after_generation(evolution)
        else:
            x, f, g = self._visit(evolution.trial)
            self._consider(x, f, g, allowance=_LUCK)
            if evolution.learn(f):
                state.is_mean_due = state.noise > 0
                status = None if state.is_mean_due else self._after_generation(evolution)
        self.seen.x, self.seen.f, self.seen.g = state.chosen
        return status

    def _evolve(self, axes: Vector, size: int) -> None:
        """Begin a run of CMA-ES at the chosen point, with a population of this `size`."""
        from .evolution import Evolution  # Its package takes a second to import.

        self.state.evolution = Evolution(self.state.chosen[0], axes, self._box, size, self._seed())

    def _visit(self, x: Vector) -> tuple[Vector, float, Vector]:
        return x, *self.evaluate(x)

    def _consider(self, x: Vector, f: float, g: Vector, allowance: float) -> None:
        """Choose x if its f is lower than the chosen one by `allowance` deviations of the noise."""
        if math.isfinite(f) and f < self.state.chosen[1] - allowance * self.state.noise:
            self.state.chosen = x, f, g

    def _after_generation(self, evolution: "Evolution") -> Status | None:
        state, x0 = self.state, self.seen.x0
        self.iterations, (x, f, _) = self.iterations + 1, state.chosen
        if np.abs(evolution.mean - x0).max() > _FARTHEST * self._sizes(x0).max():
            return Status.unbounded
        if not evolution.has_stalled():
            if state.noise and abs(f) < abs(state.measured_at) / 10:  # The noise may be relative.
                self._measure()
            return None
        state.ends.append(f)
        gain = state.ends[-_FRUITLESS - 1 :][0] - f
        if len(state.ends) > _FRUITLESS and gain <= max(state.noise, 1e-12 * abs(f)):
            return Status.stalled
        # A larger population averages more noise away, and sees over more local minima.
        axes = 3 * evolution.spread() if state.noise else np.diag(self._spread * self._sizes(x))
        self._evolve(axes, 2 * evolution.population)
        self._measure()
        return None

    def _shortest_gradient(self) -> float:
        return math.nan

    def _finish(self, status: Status, stationarity: float) -> None:
        super()._finish(status, stationarity)
        self.results["gradient_evaluations"] *= self._has_gradient
        if self.state and self.state.noise and not status.success:
            self.advice = (
                f"f has noise of about {self.state.noise:.1g}, so no point can be certified. x is "
                "the centre of the search, and not the luckiest point."
            )
            self.advice += "" if status == Status.stalled else f" {status.advice}"

    def point(self) -> tuple[Vector, Vector]:
        return self.seen.x, self.seen.g if self._has_gradient else np.full(self.seen.x.size, np.nan)

    def recorded(self, name: str) -> Vector:
        if name != "noise":
            raise KeyError(name)
        return np.array(self.state.noise if self.state else math.nan)
