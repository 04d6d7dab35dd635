"""A cheap way into a compiled loop that is called many times on the same state.

Turning a tree of tuples, arrays and records into machine values takes several microseconds, as long
as a small Python objective. So that is done only when the state is new, and the values are kept.
"""

import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from subprocess import DEVNULL, Popen
from typing import Any

import numba
import numpy as np
from numba import extending, types

from .cache import compile_cached

State = tuple[Any, ...]
_CALLING = """
import pickle, sys
sys.path[:], call = pickle.load(sys.stdin.buffer)
pickle.loads(call)()
"""


def _recall(context: Any, state: Any, room: Any) -> Any:
    """An intrinsic that stores `state` in `room`, unless it is None, and returns what is there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = context.make_helper(builder, state, values[0])
        data = context.make_array(room)(context, builder, values[1]).data
        place = builder.bitcast(data, context.get_value_type(state.type).as_pointer())
        with builder.if_then(given.valid):
            builder.store(given.data, place)
        return builder.load(place)

    return state.type(state, room), emit


_emit_recall = extending.intrinsic(_recall)


def _words(state: Any) -> int:
    """An upper bound on the 64-bit words that `state` takes as machine values.

    An array takes five words, and two more for each dimension.
    """
    return sum(map(_words, state)) if isinstance(state, tuple) else 8 + 2 * np.ndim(state)


def _compiled(
    loop: Callable[..., int], kind: Any, title: str, package: str, may_compile: bool
) -> Any:
    def enter(state: Any, room: Any, a: float, b: float) -> int:
        return loop(_emit_recall(state, room), a, b)

    kinds = (types.Optional(kind), types.int64[::1], types.float64, types.float64)
    jit = numba.njit([kinds], cache=True, nogil=True, error_model="numpy", _nrt=False)
    variant = f"{loop.__qualname__} {kind}"
    return compile_cached(
        enter, jit, title=title, variant=variant, package=package, may_compile=may_compile
    )


def compile_elsewhere(loop: Callable[..., int], example: State, package: str) -> Popen[bytes]:
    """Start a process that puts the code for `CompiledLoop` in the cache.

    It finishes that even if this process ends first, so that the next one finds the code.
    """
    call = pickle.dumps(partial(_compiled, loop, numba.typeof(example), "", package, True))
    with tempfile.TemporaryFile() as request:
        pickle.dump((sys.path, call), request)
        request.seek(0)
        command = [sys.executable, "-P", "-c", _CALLING]
        return Popen(command, stdin=request, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)


class CompiledLoop:
    """The kernel ``loop(state, a, b)``, compiled for doubles a, b and states like `example`."""

    def __init__(
        self,
        loop: Callable[..., int],
        example: State,
        title: str,
        package: str,
        may_compile: bool = True,
    ) -> None:
        self._owner = _compiled(loop, numba.typeof(example), title, package, may_compile)
        # Going straight to the entry point skips the check of the arguments' types.
        self._enter = self._owner.get_overload(self._owner.signatures[0])
        self._words = _words(example)

    def caller(self) -> Callable[[State, float, float], int]:
        """Return ``call(state, a, b)``, which is fast if `state` is the same object as before."""
        enter, room = self._enter, np.empty(self._words, np.int64)
        last = None  # this also keeps alive the arrays that `room` points to

        def call(state: State, a: float, b: float) -> int:
            nonlocal last
            news = None
            if state is not last:
                # `last` is cleared, since Ctrl-C may come after `room` is overwritten and before
                # `last` is set.
                news, last = state, None
            result: int = enter(news, room, a, b)
            last = state
            return result

        return call
