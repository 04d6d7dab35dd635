"""The main loop's test of stationarity: when it is made, and what it learns from on the way."""

from ...kernels.arithmetic import copy, dot, sqrt
from ...kernels.marks import inline_kernel
from ..certificate.hull import Hull, confirms, drop_outward, inward_square
from ..certificate.scales import is_far_longer, note_exceeded, note_first, probe
from .run import Run

_TEST_SHARE = 0.25  # The test may spend this share of the flops of the iterations.
# It may always spend a few microseconds, so small problems are tested at every iteration.
_FREE_FLOPS = 20_000.0


@inline_kernel
def test(run: Run) -> None:
    """Set `Progress.confirmed`, as often as can be done without dominating the run's time.

    If the run has no scale to confirm a small gradient by, place a probe as the next trial.
    """
    now, limits = run.now, run.limits
    if limits.stationarity == 0:
        return
    if now.iterations & (now.iterations - 1) == 0:
        _learn(run)
    if now.best_was_iterate and now.best_f < now.f:
        now.confirmed = False
        return
    allowance = _FREE_FLOPS + _TEST_SHARE * limits.flops_per_iteration
    now.credit = min(now.credit + allowance, allowance)
    earlier = run.hull.window.kept if now.credit > 0 else 0
    certificate, flops = run.hull.measure(earlier) if earlier else (_slope(run), 0.0)
    now.credit -= 3 * flops if certificate <= limits.stationarity else flops
    now.stationarity = min(now.stationarity, certificate)
    if certificate > limits.stationarity or confirm(run, run.hull, earlier) or now.probed:
        return
    affordable = now.evaluations < limits.evaluations
    if affordable and run.scales.needs_probe(now.f) and _slope(run) <= limits.stationarity:
        now.probed, now.t = now.evaluations + 1, 0.0
        for i in range(run.x.size):
            run.trial_x[i] = probe(run.x[i], run.g[i])
        for i in range(run.lower.size):
            run.trial_x[i] = min(max(run.trial_x[i], run.lower[i]), run.upper[i])


@inline_kernel
def confirm(run: Run, hull: Hull, earlier: int) -> bool:
    """Say whether the iterate is stationary, given a hull around it that has been measured."""
    now, tolerance = run.now, run.limits.stationarity
    if tolerance > 0 and now.stationarity <= tolerance and not now.confirmed:
        now.confirmed = confirms(hull, earlier, now.f, run.scales, tolerance)
    return now.confirmed


@inline_kernel
def probe_confirms(run: Run) -> bool:
    """Whether the probe, which has just been evaluated, shows that the iterate is a minimiser."""
    g = run.trial_x
    copy(run.g, g)
    if run.lower.size:
        drop_outward(run.x, run.lower, run.upper, g)
        drop_outward(run.x, run.lower, run.upper, run.trial_g)
    return run.now.trial_f >= run.now.f and is_far_longer(run.trial_g, g)


@inline_kernel
def _learn(run: Run) -> None:
    """Bring the run's scales up to date with the gradient at the iterate."""
    now, so_far = run.now, run.scales.so_far
    if now.evaluations == 1:
        so_far.top, so_far.steepest, so_far.path = now.f, 0.0, 0.0
        note_first(run.g, run.scales.first)
    if now.f <= so_far.top:
        so_far.steepest = max(so_far.steepest, _slope(run))
        note_exceeded(run.g, run.scales.first)


@inline_kernel
def _slope(run: Run) -> float:
    """The length of the iterate's gradient, without the components that push outward at a bound."""
    if run.lower.size:
        return sqrt(run.stripes.sum(inward_square, (run.x, run.lower, run.upper, run.g)))
    return sqrt(run.stripes.sum(dot, (run.g, run.g)))
