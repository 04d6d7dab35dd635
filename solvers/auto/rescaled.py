"""Rescales a problem for a stage of `auto`, and turns its bounds into a penalty if need be."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...problems.interface.box import Box, confined
from ...problems.interface.evaluation import evaluate
from ...problems.interface.problem import Objective, Problem
from ..certificate.evidence import Evidence


class Units(NamedTuple):
    """The scales of x and f. The solver sees z and φ, where x = z·`x` and f = φ·`f`.

    They are powers of 2, so rescaling changes no digit.
    """

    x: Vector
    f: float
    penalty: float
    """The slope of φ outside the box, for a solver that cannot keep to it."""


def units(seen: Evidence, shape: Vector) -> Units:
    """Units in which the run has come a distance of about 1, and its steepest slope is about 1."""
    of_x = shape * _power_of_two(seen.length(shape))
    steepest = float(np.linalg.norm(seen.steepest * of_x))
    of_f = _power_of_two(steepest)
    return Units(of_x, of_f, steepest / of_f / np.sqrt(of_x.size))


def _power_of_two(size: float) -> float:
    return float(2.0 ** np.round(np.log2(np.clip(size, 1e-150, 1e150))))


def rescaled(problem: Problem, fun: Objective, unit: Units, keeps_bounds: bool) -> Problem:
    """`problem` in `unit`s, evaluated by `fun`.

    Unless the solver `keeps_bounds`, f outside the box is that of the nearest point inside, plus a
    penalty for the distance. That has the same minimisers, and is only one more kind of kink.
    """
    box = problem.bounds

    def seen_through(function: Callable[[Vector], Any]) -> Objective:
        def objective(z: Vector) -> tuple[float, Vector]:
            x = z * unit.x
            inside = confined(x, box)
            f, g = function(inside)
            f, g = f / unit.f, g * (unit.x / unit.f)
            if box and (outside := (x - inside) / unit.x).any():
                f += unit.penalty * np.abs(outside).sum()
                g = np.where(outside == 0, g, unit.penalty * np.sign(outside))
            return f, g

        return objective

    def smoothing(mu: float) -> Any:
        assert problem.smoothing
        if not callable(smooth := problem.smoothing(mu * unit.f)):
            return smooth  # The solver reports this mistake.
        return seen_through(lambda x: (evaluate(smooth, x, g := np.empty(x.size)), g))

    bounds = Box(box.lower / unit.x, box.upper / unit.x) if box and keeps_bounds else None
    return Problem(seen_through(fun), bounds=bounds, n=problem.n, smoothing=smoothing)
