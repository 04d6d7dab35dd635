"""Lukšan and Vlček's small unconstrained problems, as one built-in."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Vector
from ...base.errors import InputError
from ...base.options import Whole, option
from ..interface.formula import Formula, Kernel
from ..interface.problem import Family, Problem
from . import large_chains, large_maxima, small_kernels, small_tables
from .small_kernels import largest_quadratic

# fmt: off
Function = Literal[
    "rosenbrock", "crescent", "cb2", "cb3", "dem", "ql", "lq", "mifflin_1", "mifflin_2", "wolfe",
    "rosen_suzuki", "shor", "colville_1", "hs78", "el_attar", "maxquad", "gill", "steiner_2",
    "maxq", "maxl", "goffin", "mxhilb", "l1hilb", "shell_dual",
]
# fmt: on

_UNSMOOTHED = [0.0]  # A kernel that can be smoothed reads mu from here.


class _Fixed(NamedTuple):
    """A problem that has one size only."""

    kernel: Kernel
    start: Sequence[float] | Vector
    f_min: float
    data: Callable[[], Sequence[float] | Vector] = lambda: _UNSMOOTHED


class _Scalable(NamedTuple):
    """A problem that takes any size, with `n` as the default. Its minimum is always 0."""

    kernel: Kernel
    n: int
    start: Callable[[int], ArrayLike]
    work_vectors: int = 0


_SHELL_START = [1e-4] * 11 + [60] + [1e-4] * 3
_COLVILLE_MINIMUM = -32.348678965723

# A minimum with many digits is from SLSQP on the epigraph form, or for steiner_2 from Clarabel.
_FIXED = {
    "rosenbrock": _Fixed(small_kernels.classical_rosenbrock, [-1.2, 1], 0, lambda: [2]),
    "crescent": _Fixed(large_chains.chained_crescent_2, [-1.5, 2], 0),
    "cb2": _Fixed(small_kernels.cb2, [1, -0.1], 1.9522244938707),
    "cb3": _Fixed(large_chains.chained_cb3_1, [2, 2], 2),
    "dem": _Fixed(largest_quadratic, [1, 1], -3, small_tables.dem),
    "ql": _Fixed(largest_quadratic, [-1, 5], 7.2, small_tables.ql),
    "lq": _Fixed(large_chains.chained_lq, [-0.5, -0.5], -math.sqrt(2)),
    "mifflin_1": _Fixed(largest_quadratic, [0.8, 0.6], -1, small_tables.mifflin_1),
    "mifflin_2": _Fixed(large_chains.chained_mifflin_2, [-1, -1], -1),
    "wolfe": _Fixed(small_kernels.wolfe, [3, 2], -8),
    "rosen_suzuki": _Fixed(largest_quadratic, [0] * 4, -44, small_tables.rosen_suzuki),
    "shor": _Fixed(largest_quadratic, [0, 0, 0, 0, 1], 22.600162095771, small_tables.shor),
    "colville_1": _Fixed(
        small_kernels.colville_1, [0, 0, 0, 0, 1], _COLVILLE_MINIMUM, small_tables.colville
    ),
    "hs78": _Fixed(small_kernels.hs78, [-2, 1.5, 2, -1, -1], -2.919700408964),
    "el_attar": _Fixed(
        small_kernels.el_attar, [2, 2, 7, 0, -2, 1], 0.559813065361, small_tables.el_attar
    ),
    "maxquad": _Fixed(largest_quadratic, [1] * 10, -0.8414083345964, small_tables.maxquad),
    "gill": _Fixed(small_kernels.gill, [-0.1] * 10, 9.7857720808178, small_tables.gill),
    "steiner_2": _Fixed(
        small_kernels.steiner_2,
        small_tables.steiner_2_start(),
        16.7038375537,
        small_tables.steiner_2,
    ),
    "shell_dual": _Fixed(
        small_kernels.shell_dual, _SHELL_START, -_COLVILLE_MINIMUM, small_tables.colville
    ),
}


def _up_then_down(n: int) -> Vector:
    return large_maxima.Maxq(n=n)._start()


_SCALABLE = {
    "maxq": _Scalable(large_maxima.maxq, 20, _up_then_down),
    "maxl": _Scalable(small_kernels.maxl, 20, _up_then_down),
    "goffin": _Scalable(small_kernels.goffin, 50, lambda n: np.arange(n) - (n - 1) / 2),
    "mxhilb": _Scalable(large_maxima.mxhilb, 50, np.ones, work_vectors=3),
    "l1hilb": _Scalable(small_kernels.l1hilb, 50, np.ones, work_vectors=2),
}


class LuksanVlcek(Family):
    """f is one of 24 small standard test problems, each with its standard start and its minimum.

    With two variables, a and b, and q = a² + b² − 1:

    - `rosenbrock`: 100(b − a²)² + (1 − a)². Smooth, and not convex. Minimum 0.
    - `crescent`: b + |a² + (b − 1)² − 1|. Not convex. Minimum 0.
    - `cb2`: max(a² + b⁴, (2 − a)² + (2 − b)², 2e^(b − a)). Minimum 1.9522245.
    - `cb3`: max(a⁴ + b², (2 − a)² + (2 − b)², 2e^(b − a)). Minimum 2.
    - `dem`: max(5a + b, −5a + b, a² + b² + 4b). Minimum −3.
    - `ql`: a² + b² + 10 max(0, 4 − 4a − b, 6 − a − 2b). Minimum 7.2.
    - `lq`: −a − b + max(0, q). Minimum −√2.
    - `mifflin_1`: −a + 20 max(0, q). Minimum −1.
    - `mifflin_2`: −a + 2q + 1.75|q|. Minimum −1.
    - `wolfe`: 5√(9a² + 16b²) if a > |b|, else 9a + 16|b| − min(0, a)⁹. Minimum −8.

    With more:

    - `rosen_suzuki`, n = 4: p₀ + 10 max(0, p₁, p₂, p₃), for separable quadratics pᵢ. Minimum −44.
    - `shor`, n = 5: max bᵢ‖x − aᵢ‖², over ten points aᵢ. Minimum 22.600162.
    - `colville_1`, n = 5: Σ dⱼxⱼ³ + x'Cx + e'x + 50 max(0, maxᵢ (b − Ax)ᵢ). Local minimum
      −32.348679.
    - `hs78`, n = 5: x₁x₂x₃x₄x₅ + 10(|‖x‖² − 10| + |x₂x₃ − 5x₄x₅| + |x₁³ + x₂³ + 1|). Local minimum
      −2.9197004.
    - `el_attar`, n = 6: Σ |x₁e^(−x₂t) cos(x₃t + x₄) + x₅e^(−x₆t) − y(t)| over t = 0, 0.1, …, 5,
      for a damped wave y. Not convex. Minimum 0.5598131.
    - `maxquad`, n = 10: max x'Aₖx − bₖ'x, over five pieces. Minimum −0.8414083.
    - `gill`, n = 10: the largest of ‖x − 1‖² + (‖x‖² − ¼)²/1000, Watson's sum of squares, and
      Σ 100(xᵢ₊₁ − xᵢ²)² + (1 − xᵢ₊₁)². Not convex. Minimum 9.7857721.
    - `steiner_2`, n = 12: the weighted length of a tree that joins eight fixed points in the plane
      through the six points (xᵢ, xᵢ₊₆). Minimum 16.703838.
    - `shell_dual`, n = 15: 2|Σ dⱼyⱼ³| + y'Cy − b'u + 100 Σ max(0, (A'u − 2Cy − e)ⱼ − 3dⱼyⱼ²) +
      100 Σ max(0, −xᵢ), where x = (y, u), with the tables of `colville_1`. Not convex. Minimum
      32.348679.

    With any `n`, and minimum 0, where H is Hilbert's matrix:

    - `maxq`, n = 20: max xᵢ².
    - `maxl`, n = 20: max |xᵢ|.
    - `goffin`, n = 50: n·max xᵢ − Σ xᵢ.
    - `mxhilb`, n = 50: ‖Hx‖∞.
    - `l1hilb`, n = 50: ‖Hx‖₁.

    `colville_1` and `hs78` are unbounded below, far from the start. Their `f_min` is the local
    minimum that is published. The collection's 25th problem, TR48, is left out.

    Source: Lukšan and Vlček (2000), report V-798, as in their routines TIUD19 and TFFU19.
    """

    function: Function = option("maxl", "Which problem.")
    n: Whole | None = option(
        None, "Number of variables, for a function that takes any. Unset, it is as above.", ge=2
    )

    def build(self) -> Problem:
        if scalable := _SCALABLE.get(self.function):
            n = self.n or scalable.n
            fun = Formula(scalable.kernel, n, _UNSMOOTHED)
            problem = Problem(fun, partial(scalable.start, n), n=n, f_min=0)
            problem._footprint = 8 * n * scalable.work_vectors
            return problem
        kernel, start, f_min, data = _FIXED[self.function]
        if self.n not in (None, n := len(start)):
            raise InputError(
                f'n = {self.n}: "{self.function}" always has {n} variables. Leave n out, or '
                f"choose one of {', '.join(_SCALABLE)}."
            )
        return Problem(Formula(kernel, n, data()), start, n=n, f_min=f_min)
