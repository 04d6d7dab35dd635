"""One timed run, judged at the point that it returns, and the figures that sum up many."""

import math
import statistics
import time
from typing import NamedTuple

import numpy as np

from ..wide.scoring import GOAL, error


class Outcome(NamedTuple):
    status: str
    success: bool
    error: float
    violation: float
    evaluations: int
    """The distinct points at which f was called."""
    seconds: float

    @property
    def solved(self):
        return abs(self.error) <= GOAL and self.violation <= GOAL


def solve(solver, problem, seconds=25.0):
    """Run a solver, which is not told the minimum."""
    points = set()

    def counted(x):
        points.add(np.asarray(x, float).tobytes())
        return problem.fun(x)

    posed = problem._replace(fun=counted, x0=problem.x0.copy(), f_min=math.nan)
    with np.errstate(all="ignore"):
        began = time.perf_counter()
        x, status, success = solver(posed, seconds)
        spent = time.perf_counter() - began
        final, violation = error(problem.fun(x)[0], problem.f_min), problem.violation(x)
    return Outcome(status, success, final, violation, len(points), spent)


def verdicts(outcomes):
    """The solved, the false successes and the false failures, from each name's `Outcome`."""

    def wrong(success):
        names = [name for name, o in outcomes.items() if o.success == success != o.solved]
        return f"{len(names)}: {', '.join(names)}" if names else "0"

    solved = sum(outcome.solved for outcome in outcomes.values())
    return [f"{solved} of {len(outcomes)}", wrong(True), wrong(False)]


def ratios(ours, theirs):
    """Our evaluations over a peer's, on each of our problems that both solved."""
    found = {
        name: outcome.evaluations / theirs[name].evaluations
        for name, outcome in ours.items()
        if outcome.solved and theirs[name].solved
    }
    if not found:
        return ["none", "", ""]
    each = ", ".join(f"{name} {ratio:.1f}" for name, ratio in found.items())
    return [each, f"{statistics.median(found.values()):.1f}", f"{max(found.values()):.1f}"]
