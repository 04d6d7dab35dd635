"""|r|^p, the term that makes Rosenbrock's functions as smooth or as sharp as one likes."""

from ...kernels.arithmetic import sign
from ...kernels.marks import kernel


@kernel
def absolute_power(r: float, p: float) -> tuple[float, float]:
    """|r|^p and its derivative. The usual powers are exact, and many times faster than pow."""
    if p == 2:
        return r * r, 2 * r
    if p == 1:
        return abs(r), sign(r)
    if r == 0:
        return 0.0, 0.0
    value = abs(r) ** p
    return value, p * value / r
