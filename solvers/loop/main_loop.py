"""The loop of all compiled solvers, which evaluates, counts, moves and stops.

The loop keeps no state of its own and advances one evaluation at a time. It calls a compiled
objective directly; for any other it returns to Python, which evaluates and calls it again. So the
same machine code serves both, and exceptions and Ctrl-C never pass through it.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import INFINITY, clock, copy, dot, is_finite, sqrt
from ...kernels.marks import inline_kernel, lanewise
from ...kernels.native import Native, call
from ...kernels.storage import Scalars
from ..certificate.hull import ITERATE
from ..status import (
    ACCEPT,
    AGAIN,
    MAX_EVALUATIONS,
    MAX_ITERATIONS,
    NON_FINITE,
    REJECT,
    RUNNING,
    STATIONARY,
    TARGET,
    TIME_LIMIT,
    UNBOUNDED,
)
from . import stationarity
from .run import Method, Run, all_finite, trial_is_finite

# These are the reasons for which `proceed` returns.
FINISHED, PAUSED, NEEDS_VALUE = range(3)
_PROBED = -4  # This stands in for the method's verdict when the trial was a probe of stationarity.


class Cursor(Scalars):
    """Where the loop is in its `Group`: at which start, and how many values it has logged."""

    row: int
    started: bool
    awaiting_value: bool
    logged: int


class Group(NamedTuple):
    """Starts to run from, one after another, and the rows that their results go to."""

    starts: Matrix
    seeds: Vector
    results: Vector
    cursor: Cursor
    log: Vector
    """Unless this is empty, every value of f is written to it. The loop pauses when it is full."""


@inline_kernel
def proceed(state: tuple[Method, Run, Group, Native, int], f: float, deadline: float) -> int:
    """Work through the group until it is done, `deadline` passes or Python must evaluate.

    After NEEDS_VALUE, the next call brings the value at ``run.trial_x`` as `f`. The clock costs as
    much as a tiny objective, so it is read once in `stride` evaluations.
    """
    method, run, group, objective, stride = state
    now, cursor = run.now, group.cursor
    countdown = stride
    while cursor.row < len(group.starts):
        if not cursor.started:
            begin(run, group.starts[cursor.row], group.seeds[cursor.row])
            cursor.started = True
        if not cursor.awaiting_value:
            if objective.address:
                f = call(objective.address, run.trial_x, run.trial_g, objective.data)
            if not objective.address or (objective.fallible and objective.data[0]):
                cursor.awaiting_value = True
                return NEEDS_VALUE
        cursor.awaiting_value = False
        pause = False
        if now.status == RUNNING:  # Otherwise the run was ended from outside.
            if group.log.size:
                group.log[cursor.logged] = f
                cursor.logged += 1
                pause = cursor.logged == group.log.size
            now.status = step(method, run, f)

        countdown -= 1
        if countdown == 0:
            countdown, time = stride, clock()
            pause = pause or time >= deadline
            if now.status == RUNNING and time - now.began >= run.limits.seconds:
                now.status = TIME_LIMIT
        if now.status != RUNNING:
            conclude(run)
            report(run, group.results, cursor.row)
            cursor.row += 1
            cursor.started = False
        if pause and cursor.row < len(group.starts):
            return PAUSED
    return FINISHED


@inline_kernel
def begin(run: Run, x0: Vector, seed: int) -> None:
    now = run.now
    now.began, now.seed, now.status = clock(), seed, RUNNING
    now.iterations = now.evaluations = now.probed = 0
    now.t = now.credit = 0.0
    now.f = now.trial_f = now.first_f = np.nan
    now.best_f = now.stationarity = INFINITY
    now.best_was_iterate, now.confirmed, now.change = False, False, ITERATE
    run.hull.forget()
    copy(x0, run.trial_x)
    for i in range(run.lower.size):
        run.trial_x[i] = min(max(x0[i], run.lower[i]), run.upper[i])
    copy(run.trial_x, run.x)


@inline_kernel
def step(method: Method, run: Run, f: float) -> int:
    """Take in the value at the trial point, and place the next one. Returns the run's status."""
    now, limits = run.now, run.limits
    now.trial_f = f
    now.evaluations += 1
    if now.evaluations == 1:
        now.f, now.first_f, now.accepted, verdict = f, f, True, ACCEPT
        copy(run.trial_g, run.g)
        method.reset(run)
        if not (is_finite(f) and (f <= limits.target or all_finite(run.g))):
            return NON_FINITE
    elif now.evaluations == now.probed:
        now.accepted, verdict = False, _PROBED
        now.confirmed = stationarity.probe_confirms(run)
    else:
        now.accepted = False
        if f == -INFINITY:
            return UNBOUNDED
        verdict = method.judge(run)
        now.iterations += int(verdict == ACCEPT or verdict == REJECT)  # noqa: SIM109
        settle(run, verdict == ACCEPT)

    if f <= limits.target and verdict != _PROBED:
        return TARGET
    refused = verdict == REJECT or (verdict >= 0 and verdict != UNBOUNDED)
    if refused and trial_is_finite(run):
        # A step that fails at a kink has just seen the gradient on its other side.
        intercept = f - dot(run.trial_g, run.trial_x)
        run.hull.remember(run.trial_g, sqrt(overwrite(run.x, run.trial_x)), intercept)
    if verdict >= 0:
        return verdict
    if verdict != AGAIN:
        if verdict != _PROBED:
            stationarity.test(run)
        if now.confirmed:
            return STATIONARY
        if now.probed > now.evaluations:
            return RUNNING
        if now.iterations >= limits.iterations:
            return MAX_ITERATIONS
    if now.evaluations >= limits.evaluations:
        return MAX_EVALUATIONS
    status = RUNNING if verdict == AGAIN else method.prepare(run)
    if status == RUNNING:
        method.place(run)
    return status


@inline_kernel
def settle(run: Run, accepted: bool) -> None:
    """Move to the trial point or not, and keep the point left behind if it is the lowest yet."""
    now = run.now
    now.accepted = accepted
    left, taken = (now.f, now.trial_f) if accepted else (now.trial_f, now.f)
    if left < taken and left < now.best_f:
        now.best_f, now.best_was_iterate = left, accepted
        run.stripes.apply(copy, (run.x if accepted else run.trial_x, run.best_x))
        run.stripes.apply(copy, (run.g if accepted else run.trial_g, run.best_g))
    if accepted:
        move(run, run.trial_x, now.trial_f, run.trial_g)


@inline_kernel
def move(run: Run, x: Vector, f: float, g: Vector) -> None:
    now = run.now
    intercept = now.f - run.stripes.sum(dot, (run.g, run.x)) if run.limits.stationarity else 0.0
    length = sqrt(run.stripes.sum(overwrite, (x, run.x)))
    run.hull.leave(length, intercept, now.change)
    run.scales.so_far.path += length
    run.stripes.apply(copy, (g, run.g))
    now.f, now.stationarity, now.confirmed, now.change = f, INFINITY, False, ITERATE


@lanewise
def overwrite(a: Vector, out: Vector) -> float:
    """out = a. Returns the square of the distance between them before."""
    square = 0.0
    for i in range(out.size):
        change = out[i] - a[i]
        square += change * change
        out[i] = a[i]
    return square


@inline_kernel
def conclude(run: Run) -> None:
    """Choose the point to report, and measure the certificate there.

    A run that ends between iterations reports its lowest iterate. One that is cut short inside an
    iteration reports the lowest point that it has seen.
    """
    now = run.now
    if now.status == STATIONARY:
        return
    if now.best_f < now.f and (now.best_was_iterate or now.status != MAX_ITERATIONS):
        move(run, run.best_x, now.best_f, run.best_g)
    if not (is_finite(now.f) and all_finite(run.g)):
        now.stationarity = np.nan
        return
    now.stationarity = min(now.stationarity, run.hull.measure(run.hull.window.kept)[0])
    undecided = now.status != TARGET and now.status != UNBOUNDED
    if undecided and stationarity.confirm(run, run.hull, run.hull.window.kept):
        now.status = STATIONARY


@inline_kernel
def report(run: Run, results: Vector, row: int) -> None:
    now, result = run.now, results[row]
    result["f"] = now.f
    result["stationarity"] = now.stationarity
    result["iterations"] = now.iterations
    result["evaluations"] = result["gradient_evaluations"] = now.evaluations
    result["seconds"] = clock() - now.began
    result["n_variables"], result["first_f"], result["violation"] = run.x.size, now.first_f, np.nan
    result["solver_success"] = now.status == STATIONARY or now.status == TARGET
    result["status"] = now.status
