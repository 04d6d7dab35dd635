"""What `minimize` does after each iteration: call back, print, or find that f has settled."""

import inspect
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..base.arrays import Vector
from ..base.errors import InputError
from ..base.status import Status
from .loop.engine import Evaluation

Watcher = Callable[[int, Vector, float], None]
"""Given the count of iterations, the iterate and its f."""

_WINDOW = 10  # iterations: at a kink, one alone often gains next to nothing


class Stopped(Exception):
    """With the status and the reason. It does not come from the objective."""


class Iterations:
    """Takes each evaluation, and calls each of its `watchers` once for each iteration."""

    def __init__(self, *watchers: Watcher) -> None:
        self._watchers, self._iterations = watchers, 0
        self._x, self._f = np.empty(0), np.nan

    def __call__(self, seen: Evaluation) -> None:
        if seen.accepted:
            self._x, self._f = seen.x, seen.f
        if seen.iterations > self._iterations:
            self._iterations = seen.iterations
            for watch in self._watchers:
                watch(seen.iterations, self._x, self._f)


def calling(callback: Callable[..., Any], shaped: Callable[[Vector], Any]) -> Watcher:
    """In either of scipy's two styles."""
    if not callable(callback):
        raise InputError(f"callback should be a function, not {type(callback).__name__}.")
    try:
        wants_result = "intermediate_result" in inspect.signature(callback).parameters
    except ValueError:  # a built-in function may have no signature
        wants_result = False

    def watch(iterations: int, x: Vector, f: float) -> None:
        result = OptimizeResult(x=shaped(x.copy()), fun=f, nit=iterations)
        try:
            if hasattr(callback, "stop_iteration"):  # scipy has wrapped it already
                callback(result)
            elif wants_result:
                callback(intermediate_result=result)
            else:
                callback(result.x)
        except StopIteration:
            raise Stopped(Status.max_iterations, "The callback raised StopIteration.") from None

    return watch


def printing(iterations: int, x: Vector, f: float) -> None:
    """At 1 to 10, then 20 to 100, and so on."""
    if iterations % 10 ** (len(str(iterations)) - 1) == 0:
        print(f"iteration {iterations:6}   f = {f:.12g}", flush=True)


def settling(ftol: float) -> Watcher:
    recent: deque[float] = deque(maxlen=_WINDOW + 1)

    def watch(iterations: int, x: Vector, f: float) -> None:
        if f not in recent:  # an iteration that stays where it is only learns
            recent.append(f)
        if len(recent) > _WINDOW and max(recent) - min(recent) <= ftol * max(abs(f), 1):
            raise Stopped(Status.stalled, "f gains less than ftol, and there is no certificate.")

    return watch
