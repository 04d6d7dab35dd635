"""The generalised Cauchy point (Henao 2.3.1; Byrd, Lu, Nocedal and Zhu 1995, section 4).

It is the first minimiser of the quadratic model along the path P(x − tg), which bends at a
breakpoint each time that a variable reaches its bound. Only the breakpoints near the predicted
minimiser go on a heap, and only those that are passed are ever put in order.
"""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import INFINITY, accumulate, choose, copy, dot, fill
from ...kernels.cholesky import solve
from ...kernels.marks import component, inline_kernel, kernel, streaming
from ..loop.run import Run
from .compact import Compact

ROUNDING = 2.0**-52
PASSED = -1.0
"""The breakpoint of a variable that reached its bound on the path. It is 0 if it began there."""


@inline_kernel
def room(run: Run, i: int) -> tuple[float, float]:
    """The least and the greatest step in variable i that stay in the box."""
    if run.lower.size == 0:
        return -INFINITY, INFINITY
    return run.lower[i] - run.x[i], run.upper[i] - run.x[i]


@streaming
def set_out(
    x: Vector, g: Vector, lower: Vector, upper: Vector, breakpoints: Vector, v: Vector
) -> None:
    """Write each variable's breakpoint, and the direction `v` of the path's first piece."""
    for i in range(v.size):
        down, up, flat = lower[i] - x[i], upper[i] - x[i], g[i] == 0
        never = choose((down < 0) & (up > 0), INFINITY, 0.0)
        t = choose(flat, never, choose(g[i] > 0, down, up) / choose(flat, 1.0, -g[i]))
        breakpoints[i], v[i] = t, choose(t > 0, -g[i], 0.0)


@component
class CauchySearch(NamedTuple):
    """Finds the Cauchy point, going along the path one piece at a time.

    On a piece with direction v, at time t, the step so far is z + tv, where z is the step of the
    variables that have stopped. With p = W'v and c = W'z, the model is least at t = (v'v/θ +
    c'J⁻¹p) / (v'v − p'J⁻¹p).
    """

    p: Vector
    c: Vector
    w: Vector
    heap: Vector

    def find(self, run: Run, B: Compact, L: Matrix, vv: float, breakpoints: Vector) -> float:
        """Return the Cauchy point's t, given p, v'v and J's factor L for the first piece.

        Marks the breakpoints that are passed, and leaves p and c as they are on the last piece.
        """
        k, theta, heap = B.pairs.kept, B.pairs.theta, self.heap
        p, c, w = self.p[: 2 * k], self.c[: 2 * k], self.w[: 2 * k]
        fill(0.0, c)
        if k == 0:  # Then B = θI, so the variables do not affect each other.
            for i in range(breakpoints.size):
                if 0 < breakpoints[i] <= 1 / theta:
                    breakpoints[i] = PASSED
            return 1 / theta

        flattest, t, horizon, size = ROUNDING * vv, 0.0, 0.0, 0
        while True:
            copy(p, w)
            solve(L, k, w)
            lowest = (vv / theta + dot(c, w)) / max(vv - dot(p, w), flattest)
            if not t < lowest < INFINITY:
                return t
            if size == 0 and horizon < lowest:
                horizon = 2 * lowest
                size = build_heap(breakpoints, horizon, heap)
            if size == 0 or lowest < breakpoints[heap[0]]:
                return lowest
            t = breakpoints[heap[0]]
            while size > 0 and breakpoints[heap[0]] == t:
                i, size = heap[0], size - 1
                heap[0] = heap[size]
                sift(breakpoints, heap, 0, size)
                breakpoints[i], g = PASSED, run.g[i]
                B.gather(i, w)
                accumulate(g, w, p)
                accumulate(-t * g, w, c)
                vv -= g * g


@kernel
def build_heap(breakpoints: Vector, horizon: float, heap: Vector) -> int:
    """Put the variables with breakpoints still ahead, up to `horizon`, on a heap; count them."""
    size = 0
    for i in range(breakpoints.size):
        # Every entry is written, but kept only if it is counted. That avoids a branch which the
        # processor could not predict.
        heap[size] = i
        size += (breakpoints[i] > 0) & (breakpoints[i] <= horizon)
    for place in range(size // 2 - 1, -1, -1):
        sift(breakpoints, heap, place, size)
    return size


@kernel
def sift(keys: Vector, heap: Vector, place: int, size: int) -> None:
    """Move the entry at `place` down until no child has a smaller key."""
    entry = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[heap[child + 1]] < keys[heap[child]]:
            child += 1
        if keys[entry] <= keys[heap[child]]:
            break
        heap[place], place = heap[child], child
    heap[place] = entry
