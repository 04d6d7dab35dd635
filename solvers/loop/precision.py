"""Extended precision: the same loop and kernels, run by Python on gmpy2 numbers.

Everything stored in the state is made a gmpy2 number, so that no double lingers to round a later
result. What leaves the engine (results, points and traces) is rounded to doubles.
"""

from collections.abc import Callable, Iterator
from functools import partial
from io import BufferedIOBase
from typing import Any, cast, get_type_hints

import gmpy2
import numpy as np

from ...base.arrays import Vector
from ...kernels.arithmetic import Number
from ...kernels.expressions import value_of
from ...kernels.storage import Declared, Storage
from ...problems.interface.formula import Formula
from ...problems.interface.problem import Problem
from . import main_loop
from .engine import Observers
from .loop_solver import LoopEngine, LoopSolver

_MPFR = type(gmpy2.mpfr())


def _extend(value: Any) -> Number:
    """Convert a double to gmpy2 exactly. Its first operation then gives it the run's precision."""
    return value if type(value) is _MPFR else gmpy2.mpfr(float(value), 53)


_extend_all = np.frompyfunc(_extend, 1, 1)


class _Reals(np.ndarray[Any, Any]):
    """An array of objects that converts whatever is stored in it to gmpy2 numbers."""

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value if type(value) is _MPFR else _extend_all(value))


class _Record:
    """A stand-in for `Scalars` that converts each field to its declared type."""

    _kinds: dict[str, Callable[[Any], Any]]

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = self._kinds[name](value)


class ExtendedStorage(Storage):
    """Allocates state as gmpy2 numbers of `bits` bits."""

    def __init__(self, bits: int) -> None:
        self.context = partial(gmpy2.context, precision=bits)

    def reals(self, *shape: int) -> Vector:
        return np.full(shape, _extend(0), object).view(_Reals)

    def scalars(self, declaration: type[Declared]) -> Declared:
        hints = get_type_hints(declaration)
        kinds = {name: _extend if kind is float else kind for name, kind in hints.items()}
        record = type(declaration.__name__, (_Record,), {"_kinds": kinds})()
        for name in kinds:
            setattr(record, name, 0)
        return cast(Declared, record)

    def number(self, value: float | str) -> Number:
        with self.context():
            return value_of(value, gmpy2.mpfr) if isinstance(value, str) else _extend(value)

    def _leaves(self, state: Any) -> Iterator[Any]:
        return iter([state]) if isinstance(state, _Record) else super()._leaves(state)

    def _describe(self, leaf: Any) -> object:
        layout = list(vars(leaf)) if isinstance(leaf, _Record) else super()._describe(leaf)
        return self.context().precision, layout

    def _write(self, leaf: Any, file: BufferedIOBase) -> None:
        if not isinstance(leaf, _Record | _Reals):
            return super()._write(leaf, file)
        for value in vars(leaf).values() if isinstance(leaf, _Record) else leaf.flat:
            data = gmpy2.to_binary(value if type(value) is _MPFR else gmpy2.mpz(value))
            file.write(len(data).to_bytes(4) + data)
        return None

    def _read(self, leaf: Any, file: BufferedIOBase) -> None:
        if isinstance(leaf, _Record):
            for name in vars(leaf):
                setattr(leaf, name, _read_number(file))
        elif isinstance(leaf, _Reals):
            for index in np.ndindex(leaf.shape):
                leaf[index] = _read_number(file)
        else:
            super()._read(leaf, file)


def _read_number(file: BufferedIOBase) -> Number:
    size = int.from_bytes(file.read(4))
    data = file.read(size)
    if not 0 < size == len(data):
        raise EOFError("the saved state is cut short")
    return gmpy2.from_binary(data)


class ExtendedEngine(LoopEngine):
    """Runs a solver on a `Formula` with `bits` bits in every operation."""

    _is_plain = False

    def __init__(
        self, solver: LoopSolver, problem: Problem, observers: Observers, bits: int
    ) -> None:
        storage, formula = ExtendedStorage(bits), cast(Formula, problem.fun)
        self._context, self._kernel = storage.context, formula.kernel
        self._data = storage.reals(formula.data.size)
        self._data[...] = formula.data
        super().__init__(solver, problem, observers, storage)

    def _loop(self) -> Callable[..., int]:
        def proceed(*arguments: Any) -> int:
            with self._context():
                return main_loop.proceed(*arguments)

        return proceed

    def _evaluate(self) -> Number:
        with self._context():
            return self._kernel(self.run.trial_x, self.run.trial_g, self._data)

    def recorded(self, name: str) -> Vector:
        with self._context():
            return super().recorded(name)
