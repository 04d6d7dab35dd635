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
"""A function that is given the count of iterations, the iterate and its f."""

# `ftol` is judged over this many iterations, since at a kink one alone often gains nothing.
_WINDOW = 10


class Stopped(Exception):
    """A watcher raises this to end the run. Its arguments are the status and the reason."""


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


def callback_watcher(callback: Callable[..., Any], shaped: Callable[[Vector], Any]) -> Watcher:
    """A watcher that calls the user's `callback`, in whichever of scipy's two styles it takes."""
    if not callable(callback):
        raise InputError(f"callback should be a function, not {type(callback).__name__}.")
    try:
        wants_result = "intermediate_result" in inspect.signature(callback).parameters
    except ValueError:  # A built-in function may have no signature.
        wants_result = False

    def watch(iterations: int, x: Vector, f: float) -> None:
        result = OptimizeResult(x=shaped(x.copy()), fun=f, nit=iterations)
        try:
            if hasattr(callback, "stop_iteration"):  # scipy has wrapped it already.
                callback(result)
            elif wants_result:
                callback(intermediate_result=result)
            else:
                callback(result.x)
        except StopIteration:
            raise Stopped(Status.max_iterations, "The callback raised StopIteration.") from None

    return watch


def print_progress(iterations: int, x: Vector, f: float) -> None:
    """Print f at iterations 1 to 10, then at 20, 30 and so on to 100, then at 200, and so on."""
    if iterations % 10 ** (len(str(iterations)) - 1) == 0:
        print(f"iteration {iterations:6}   f = {f:.12g}", flush=True)


def ftol_watcher(ftol: float) -> Watcher:
    """A watcher that ends the run once ten iterations together gain no more than `ftol`."""
    recent: deque[float] = deque(maxlen=_WINDOW + 1)

    def watch(iterations: int, x: Vector, f: float) -> None:
        if f not in recent:  # An iteration that does not move is not counted.
            recent.append(f)
        if len(recent) > _WINDOW and max(recent) - min(recent) <= ftol * max(abs(f), 1):
            raise Stopped(Status.stalled, "f gains less than ftol, and there is no certificate.")

    return watch
