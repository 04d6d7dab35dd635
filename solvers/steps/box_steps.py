"""The passes over the variables in an iteration of L-BFGS-B."""

from typing import NamedTuple

from ...base.arrays import Matrix, Vector
from ...kernels.arithmetic import INFINITY, choose, clamp
from ...kernels.marks import component, inline_kernel, streaming
from ...kernels.stripes import TILE
from ..loop.run import Run
from .cauchy import PASSED, ROUNDING, room, set_out
from .compact import Compact


@component
class Sides(NamedTuple):
    """Gives the bounds of a tile of variables, which are infinite if the problem has none."""

    lower: Vector
    upper: Vector
    no_bounds: Matrix

    def of(self, tile: slice) -> tuple[Vector, Vector]:
        if self.lower.size:
            return self.lower[tile], self.upper[tile]
        return self.no_bounds[0], self.no_bounds[1]


@inline_kernel
def find_breakpoints(
    stripe: int, first: int, last: int, B: Compact, x: Vector, g: Vector, box: Sides, d: Vector
) -> None:
    """The first pass over W: write the breakpoints to d, and `project` the path's direction."""
    B.sums[:, :, stripe] = 0.0
    for start in range(first, last, TILE):
        tile = slice(start, min(start + TILE, last))
        (lower, upper), v = box.of(tile), B.tiles[stripe, 0, : tile.stop - start]
        set_out(x[tile], g[tile], lower, upper, d[tile], v)
        B.project(stripe, tile, v)


@inline_kernel
def aim(
    stripe: int,
    first: int,
    last: int,
    B: Compact,
    x: Vector,
    g: Vector,
    box: Sides,
    d: Vector,
    v: Vector,
    slopes: Vector,
) -> None:
    """The second pass over W: write the step (Wv − g)/θ to d, cut to the box."""
    slope = 0.0
    for start in range(first, last, TILE):
        tile = slice(start, min(start + TILE, last))
        (lower, upper), step = box.of(tile), B.tiles[stripe, 0, : tile.stop - start]
        B.step(v, g, tile, step)
        slope += project_step(x[tile], g[tile], lower, upper, step, d[tile])
    slopes[stripe] = slope


@streaming
def project_step(
    x: Vector, g: Vector, lower: Vector, upper: Vector, step: Vector, d: Vector
) -> float:
    """Replace the breakpoints in d by `step`, cut to the box if free, and return g'd."""
    slope = 0.0
    for i in range(d.size):
        down, up = lower[i] - x[i], upper[i] - x[i]
        held = choose(d[i] == PASSED, choose(g[i] > 0, down, up), 0.0)
        d[i] = d_i = choose(d[i] > 0, clamp(step[i], down, up), held)
        slope += g[i] * d_i
    return slope


@streaming
def step_in_box(x: Vector, t: float, d: Vector, lower: Vector, upper: Vector, out: Vector) -> None:
    """out = x + t·d. A step to a bound lands on it, which x + (bound − x) need not."""
    for i in range(out.size):
        step, low, high = t * d[i], lower[i], upper[i]
        moved = choose(step >= high - x[i], high, clamp(x[i] + step, low, high))
        out[i] = choose(step <= low - x[i], low, moved)


@inline_kernel
def truncate_step(run: Run, t: float, free: Vector, step: Vector, d: Vector) -> None:
    """Go from the Cauchy point −tg towards `step` only as far as the first bound."""
    share = 1.0
    for i in range(d.size):
        if free[i] and d[i] != step[i]:
            share = min(share, (d[i] + t * run.g[i]) / (step[i] + t * run.g[i]))
    for i in range(d.size):
        if free[i]:
            d[i] = share * step[i] - (1 - share) * t * run.g[i]


@inline_kernel
def longest_step(run: Run, d: Vector) -> float:
    """The t >= 1 at which x + td first meets a bound, rounded up so that it does meet it."""
    longest = INFINITY
    for i in range(run.lower.size):
        down, up = room(run, i)
        gap = up if d[i] > 0 else -down
        if gap < longest * abs(d[i]):
            longest = gap / abs(d[i])
    return longest * (1 + 2 * ROUNDING) if longest > 1 else 1.0
