"""Judges where a foreign solver ended, by the tests of ``hull`` but with nothing compiled."""

import math

import numpy as np

from ...base.arrays import Matrix, Vector
from ...kernels.storage import Storage
from ...problems.interface.box import Box, confined
from ..certificate import scales
from ..certificate.least_squares import nonnegative_fit
from ..certificate.model import inward
from ..loop.solver import Stop
from ..steps.bundle_steps import Criteria
from .evaluator import Evaluator, Point


def verdict(seen: Evaluator, point: Point, stop: Stop, box: Box | None) -> tuple[float, bool]:
    """The certificate at a point with a finite gradient, and whether it makes that stationary.

    Differences at every nearby point would cost too much, so then the hull has only one gradient.
    """
    x, tolerance, radius = point.x, stop.stationarity_tol, stop.stationarity_radius
    others = [other for other in seen.recent if other is not point] if seen.jac else []
    near = [point, *(other for other in others if _length(other.x - x) <= radius)]
    near = [other for other in near if other is point or np.isfinite(seen.gradient_at(other)).all()]
    G = np.array([seen.gradient_at(other) for other in near])
    certificate = _length(p := _shortest(inward(G, x, box))) + point.noise
    if not (tolerance > 0 and certificate <= tolerance):
        return certificate, False
    if not p.any() and len(near) == 1:
        return certificate, True

    sizes = _scales(seen, point, stop, box)
    errors = [point.f - other.f - g @ (x - other.x) for other, g in zip(near, G, strict=True)]
    fit = np.abs(errors) <= sizes.allowed_error(point.f, np.abs(G[0]) @ (np.abs(x) + radius))
    p = p if fit.all() else _shortest(inward(G[fit], x, box))
    is_small = _length(p) <= tolerance and sizes.is_flat(point.f, _length(p))
    if is_small and not scales.is_untouched(sizes.first, p, sizes.noise()).any():
        return certificate, True
    if _length(g := inward(G[0], x, box).copy()) > tolerance:
        return certificate, False
    there = seen.look_up(confined(scales.probe(x, g), box))
    is_higher = there.f >= point.f
    return certificate, is_higher and scales.is_far_longer(
        inward(seen.gradient_at(there), x, box), g
    )


def constrained_verdict(
    seen: Evaluator, point: Point, stop: Stop, box: Box | None
) -> tuple[float, bool]:
    """As `verdict`, by the certificate of `bfgs_sqp` with the same tolerance."""
    # Only a run with constraints needs this module.
    from ..constrained.certificate import PointsSeen, judge

    assert seen.system
    criteria, first = Criteria.of(stop, convex=False), seen.first or point
    near = [p for p in seen.recent if seen.jac and _length(p.x - point.x) <= criteria.radius]
    record = PointsSeen(first.x)
    for other in (first, *near, point):
        record.add(at := seen.system.point(other.x, other.f, seen.gradient_at(other)))
    if not (at.is_finite and record.first.is_finite):
        return np.nan, False
    guess = judge(record, seen.system, at, record.multipliers, criteria, alone=True).multipliers
    for alone in True, False:
        if (found := judge(record, seen.system, at, guess, criteria, alone=alone)).holds:
            break
    certificate = found.stationarity + point.noise
    holds = found.holds and certificate <= stop.stationarity_tol
    return certificate, holds and not seen.system.noisy_constraint(point.x, found.multipliers)


def _scales(seen: Evaluator, point: Point, stop: Stop, box: Box | None) -> scales.Scales:
    """The scales of the run, from the lowest points that it passed on its way."""
    sizes = scales.scales(stop.stationarity_tol, stop.stationarity_radius, point.x.size, Storage())
    passed = [other for other in seen.passed if math.isfinite(other.f)] or [point]
    so_far, first = sizes.so_far, passed[0]
    so_far.top, so_far.path = first.f, _length(point.x - first.x)
    sizes.first[:] = np.abs(seen.gradient_at(first))
    for other in passed if seen.jac else [first]:
        g = seen.gradient_at(other)
        so_far.steepest = max(so_far.steepest, _length(inward(g, other.x, box)))
        sizes.first[scales.is_exceeded(sizes.first, g)] = 0
    return sizes


def _length(v: Vector) -> float:
    return math.sqrt(v.dot(v))


def _shortest(G: Matrix) -> Vector:
    """The shortest vector in the hull of the rows."""
    p: Vector = G[np.linalg.norm(G, axis=1).argmin()] if len(G) > 1 else G[0]
    if len(G) > 1 and 0 < (length := _length(p)) < np.inf:
        u = nonnegative_fit(np.vstack([G.T, np.full(len(G), length)]), length, is_patient=False)
        if u is not None:
            p = min(p, u @ G / u.sum(), key=_length)
    return p
