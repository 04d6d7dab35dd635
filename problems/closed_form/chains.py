"""Sums of one term over all pairs of neighbouring variables."""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Vector
from ...kernels.arithmetic import Number
from ...kernels.marks import kernel
from ..interface.formula import Kernel

Link = tuple[Number, Number, Number]
"""A term's value, and its derivatives by a and by b."""

_BLOCK = 1024


def chain(link: Callable[[Number, Number, Number], Link]) -> Kernel:
    """Make the kernel of Σ link(xᵢ, xᵢ₊₁, data[0]), which reads x once and writes g once.

    It adds in blocks: one running sum of 10⁸ like terms would lose eight digits. Assign the
    result to the name ``chained_<link>``, in the link's module.
    """

    def summed(x: Vector, g: Vector, data: Vector) -> Number:
        parameter = data[0] if data.size else 0.0
        f = carried = 0.0
        for first in range(0, x.size - 1, _BLOCK):
            block, out, subtotal = x[first : first + _BLOCK + 1], g[first:], 0.0
            for i in range(block.size - 1):
                term, by_a, by_b = link(block[i], block[i + 1], parameter)
                subtotal += term
                out[i] = carried + by_a
                carried = by_b
            f += subtotal
        g[x.size - 1] = carried
        return f

    # The compile cache, numba and pickle all know a function by its name.
    summed.__module__ = link.__module__
    summed.__name__ = summed.__qualname__ = f"chained_{link.__name__}"
    return kernel(summed)


def alternating(odd: float, even: float, n: int) -> Vector:
    """The vector (odd, even, odd, …) of `n` elements."""
    x = np.full(n, odd, float)
    x[1::2] = even
    return x
