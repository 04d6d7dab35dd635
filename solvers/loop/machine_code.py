"""Compiles the main loop, and runs it as plain Python for as long as there is no machine code."""

import re
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from subprocess import Popen
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.ordered import as_compiled
from . import main_loop

if TYPE_CHECKING:
    from ...kernels.compiler.entry import CompiledLoop

State = tuple[Any, ...]

# These are the seconds that a process may spend on one kind of loop in Python.
# After this long it imports numba, and takes the machine code if the cache has it.
_BEFORE_LOADING = 0.3
_BEFORE_COMPILING = 3.0  # After this long it has another process compile that code.

_LOOPS: dict[Any, "CompiledLoop"] = {}
_SPENT: defaultdict[Any, float] = defaultdict(float)
_COMPILERS: dict[Any, Popen[bytes] | None] = {}
"""The kinds that the cache lacked, each with the process that compiles it once that is begun."""
_PACKAGE = "wolfepack.solvers"


def compiled_loop(solver: type, state: State, may_compile: bool = True) -> Callable[..., int]:
    """The loop, compiled for this kind of method and run: once, for all problems and options."""
    if (kind := _kind_of(state)) not in _LOOPS:
        from ...kernels.compiler.entry import CompiledLoop

        title = "the solver " + re.sub(r"\B(?=[A-Z])", "_", solver.__name__).lower()
        loop = CompiledLoop(main_loop.proceed, state, title, _PACKAGE, may_compile)
        # Of two threads that get here together, both must use the code that is kept.
        _LOOPS.setdefault(kind, loop)
    return _LOOPS[kind].caller()


def loop_at_once(solver: type, state: State) -> Callable[..., int]:
    """A loop that begins in Python and later goes on in machine code, with the same results."""
    kind, compiled = _kind_of(state), None
    if kind in _LOOPS:
        return compiled_loop(solver, state)

    def proceed(state: State, f: float, deadline: float) -> int:
        nonlocal compiled
        if not compiled and _SPENT[kind] >= _BEFORE_LOADING:
            compiled = _without_waiting(solver, state, kind)
        if compiled:
            return compiled(state, f, deadline)
        began = time.thread_time()
        reason: int = as_compiled(main_loop.proceed, state, np.float64(f), deadline)
        _SPENT[kind] += time.thread_time() - began
        return reason

    return proceed


def _without_waiting(solver: type, state: State, kind: Any) -> Callable[..., int] | None:
    """The compiled loop if the cache has it by now. Otherwise it is asked for, once that is due."""
    from ...kernels.compiler.cache import NotCompiled
    from ...kernels.compiler.entry import compile_elsewhere

    if kind not in _COMPILERS:
        with suppress(NotCompiled):
            return compiled_loop(solver, state, may_compile=False)
        _COMPILERS[kind] = None
    if compiler := _COMPILERS[kind]:
        # If that process has failed, this compiles the loop here.
        return None if compiler.poll() is None else compiled_loop(solver, state)
    if _SPENT[kind] >= _BEFORE_COMPILING:
        try:
            _COMPILERS[kind] = compile_elsewhere(main_loop.proceed, state, _PACKAGE)
        except OSError:
            return compiled_loop(solver, state)
    return None


def _kind_of(state: State) -> Any:
    """A key that is the same for two states if the same machine code serves both."""
    method, run = state[:2]
    return _kind(method), type(run.stripes), type(run.hull.store)


def _kind(component: Any) -> Any:
    return type(component), *[_kind(field) for field in component if isinstance(field, tuple)]
