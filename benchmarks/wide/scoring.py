"""One timed run of a solver, and the figures that sum up many."""

import math
import statistics
import time
from typing import NamedTuple

import numpy as np
from scipy import optimize

import wolfepack as wp

from .posing import NOT_CONVEX

GOAL = 1e-6
MAX_EVALUATIONS = 100_000


class Outcome(NamedTuple):
    status: str
    success: bool
    error: float
    evaluations: int
    reached: int | None
    """The evaluations at which the lowest f first came within `GOAL`."""
    seconds: float

    @property
    def solved(self):
        return abs(self.error) <= GOAL

    @property
    def ratio(self):
        return self.evaluations / self.reached if self.reached else math.nan


def error(f, f_min):
    return (f - f_min) / max(1, abs(f_min))


def solve(problem, method="auto", seconds=25.0):
    """Run a solver, which is not told the minimum."""
    f_min, evaluations, reached = problem.f_min, 0, None

    def counted(x):
        nonlocal evaluations, reached
        f, g = problem.fun(x)
        evaluations += 1
        if reached is None and error(f, f_min) <= GOAL:
            reached = evaluations
        return f, g

    posed = wp.Problem(counted, problem.x0, bounds=problem.bounds)
    options = {"max_seconds": seconds, "max_evaluations": MAX_EVALUATIONS}
    began = time.perf_counter()
    result = wp.minimize(posed, method=method, options=options)
    spent = time.perf_counter() - began
    final = error(problem.fun(result.x)[0], f_min)
    return Outcome(result.status.name, bool(result.success), final, evaluations, reached, spent)


def scipy_error(problem, seconds=25.0):
    def stop_in_time(x):
        if time.perf_counter() > deadline:
            raise StopIteration

    bounds = problem.bounds and optimize.Bounds(*problem.bounds)
    deadline = time.perf_counter() + seconds
    with np.errstate(all="ignore"):
        result = optimize.minimize(
            problem.fun, problem.x0, jac=True, bounds=bounds, callback=stop_in_time
        )
    return error(problem.fun(result.x)[0], problem.f_min)


def summary(outcomes):
    """Rows of a measure and its value, from each problem's name and `Outcome`."""

    def share(wanted):
        return f"{(count := sum(wanted))} of {len(wanted)} ({count / len(wanted):.0%})"

    def named(wanted):
        flags = [wanted(outcome) for outcome in outcomes.values()]
        names = [name for name, flag in zip(outcomes, flags, strict=True) if flag]
        return share(flags) + (f": {', '.join(names)}" if names else "")

    yield "Solved to 1e-6", share([outcome.solved for outcome in outcomes.values()])
    yield "False successes", named(lambda outcome: outcome.success and not outcome.solved)
    if doubtful := [
        name
        for name, outcome in outcomes.items()
        if name in NOT_CONVEX and outcome.success and not outcome.solved
    ]:
        yield "Of those, not convex, so perhaps at a local minimum", ", ".join(doubtful)
    yield "False failures", named(lambda outcome: outcome.solved and not outcome.success)
    if ratios := [outcome.ratio for outcome in outcomes.values() if outcome.solved]:
        yield "Median ratio among the solved", f"{statistics.median(ratios):.1f}"
        yield "Ratio at most 3", share([ratio <= 3 for ratio in ratios])
