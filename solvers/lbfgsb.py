"""L-BFGS-B with the weak Wolfe search and the hull test."""

from typing import ClassVar, NamedTuple

from ..problems.interface.arithmetic import INFINITY, Matrix, Vector, combine, dot, rescale, scale
from ..problems.interface.kernels import inline_kernel, part
from ..problems.interface.options import Flag, Whole, option
from ..problems.interface.problem import Problem
from .cauchy import PASSED, ROUNDING, CauchySearch, room, set_out
from .cholesky import solve
from .compact import TILE, Compact, compact
from .descent import LineSearchSolver
from .line_search import LineSearch
from .run import Method, Run
from .status import ACCEPT, LINE_SEARCH_FAILED, NOT_DESCENT, REJECT, RUNNING
from .storage import Scalars, Storage

_FALL = 1e-10  # in f, relative to its size, that makes another recovery worth its cost
_TIGHTENING = 0.9  # of the certificate, likewise


class Setback(Scalars):
    """The latest failure of the line search."""

    pending: bool
    f: float
    certificate: float


@part
class BoxedDescent(NamedTuple):
    """x ← x + t·d, where x + d nearly minimises the L-BFGS model over the box.

    While d is being found, it holds the breakpoints and ``run.trial_x`` is scratch. So S, Y and d
    are the only long vectors that the method adds.
    """

    recovery: bool
    B: Compact
    cauchy: CauchySearch
    L: Matrix
    search: LineSearch
    d: Vector
    setback: Setback

    def reset(self, run: Run) -> None:
        self.B.forget()
        self.search.reset()
        self.setback.pending, self.setback.f = False, INFINITY
        self.setback.certificate = INFINITY

    def prepare(self, run: Run) -> int:
        recovering = self.setback.pending
        while True:
            slope = self.recover(run) if recovering else self.direction(run)
            if slope < 0:
                self.search.begin(run.now.f, slope, longest_step(run, self.d))
                return RUNNING
            if self.B.pairs.kept == 0:
                return LINE_SEARCH_FAILED if recovering else NOT_DESCENT
            self.B.forget()

    def recover(self, run: Run) -> float:
        """Aim d against the hull's shortest vector and return g'd, or 0 if that has stopped paying.

        That vector leads along a kink, where the gradient of either side leads across it.
        """
        setback, d, f = self.setback, self.d, run.now.f
        certificate = run.hull.aggregate(d)
        if not (f < setback.f - _FALL * abs(f) or certificate < _TIGHTENING * setback.certificate):
            return 0.0
        setback.pending, setback.f, setback.certificate = False, f, certificate
        for i in range(d.size):
            down, up = room(run, i)
            d[i] = min(max(-d[i], down), up)
        return dot(run.g, d)

    def direction(self, run: Run) -> float:
        """Write d and return g'd, or return 0 if rounding has spoilt the model."""
        B, L, d, k = self.B, self.L, self.d, self.B.pairs.kept
        p, c, v = self.cauchy.p[: 2 * k], self.cauchy.c[: 2 * k], self.cauchy.w[: 2 * k]
        set_out(run, d, run.trial_x)
        B.project(run.trial_x, p)
        if not B.factor(B.J, L):
            return 0.0
        t = self.cauchy.find(run, B, L, dot(run.trial_x, run.trial_x), d)

        # With the other variables held at their bounds, the model is least at the step
        # (Wv − g)/θ in the free ones, where Kv = p + θc.
        for i in range(d.size):
            if B.free[i] != (d[i] > 0):
                B.switch(i, v)
        if not B.factor(B.K, L):
            return 0.0
        combine(p, B.pairs.theta, c, v)
        solve(L, k, v)
        for first in range(0, d.size, TILE):
            step = run.trial_x[first : first + TILE]
            scale(-1.0, run.g[first : first + TILE], step)
            B.expand(v, first, step)
            rescale(1 / B.pairs.theta, step)
        project_step(run, run.trial_x, d)
        slope = dot(run.g, d)
        if not slope < 0:
            truncate_step(run, t, B.free, run.trial_x, d)
            slope = dot(run.g, d)
        return slope

    def place(self, run: Run) -> None:
        run.now.t = t = self.search.length()
        if run.lower.size == 0:
            combine(run.x, t, self.d, run.trial_x)
        for i in range(run.lower.size):
            x, lower, upper, step = run.x[i], run.lower[i], run.upper[i], t * self.d[i]
            # A step to a bound must land on it, which x + (bound − x) need not.
            moved = min(max(x + step, lower), upper)
            run.trial_x[i] = lower if step <= lower - x else upper if step >= upper - x else moved

    def judge(self, run: Run) -> int:
        slope, before = dot(run.trial_g, self.d), self.search.at.slope
        verdict = self.search.judge(run.now.trial_f, slope, self.d)
        # A step that the box cut short need not have the s'y > 0 that an update needs.
        if verdict == ACCEPT and slope - before > -ROUNDING * before:
            self.B.remember(run.now.t, self.d, run.g, run.trial_g)
        if verdict == LINE_SEARCH_FAILED and (self.recovery or self.B.pairs.kept > 0):
            self.setback.pending = self.recovery
            self.B.forget()
            return REJECT
        return verdict


@inline_kernel
def project_step(run: Run, step: Vector, d: Vector) -> None:
    """Replace the breakpoints in d by the step: `step` cut to the box for the free variables."""
    for i in range(d.size):
        down, up = room(run, i)
        free, stopped = min(max(step[i], down), up), down if run.g[i] > 0 else up
        d[i] = free if d[i] > 0 else stopped if d[i] == PASSED else 0.0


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


class LbfgsbNs(LineSearchSolver):
    """L-BFGS-B for nonsmooth functions with bounds. It never evaluates f outside the box.

    The model is f + g's + ½s'Bs, where B is θI after BFGS updates with the last `memory` steps.
    Its first minimiser along the projected path P(x − tg), the Cauchy point, decides which
    variables are held at a bound. The model is minimised over the others, and the result is
    projected into the box, or cut short at the first bound if projecting leads uphill. The line
    search along that step stops at the box.

    When the search fails, the memory is cleared. Henao then tries the projected gradient, which on
    a kink fails too. With `recovery`, which is ours, the next search is against the shortest vector
    in the convex hull of nearby gradients. That is repeated for as long as each failure comes with
    a lower f or a smaller certificate than the one before.

    A step takes O(memory·n) time and space. Henao's own settings are c1 = 1e-3, c2 = 0.9,
    stationarity_radius = 1e-3 and recovery = false.

    Source: Henao, chapters 2 and 3; Byrd, Lu, Nocedal and Zhu 1995; Morales and Nocedal 2011.
    """

    takes_bounds: ClassVar[bool] = True

    memory: Whole = option(10, "How many steps to remember.", ge=1)
    scaling: Flag = option(True, "Take θ = y'y/s'y from the latest step; otherwise θ = 1.")
    recovery: Flag = option(
        True, "After a failed search, go on against the hull's shortest vector, not the gradient."
    )

    def method(self, problem: Problem, storage: Storage) -> Method:
        n, width = problem.n, 2 * self.memory
        p, c, w = (storage.reals(width) for _ in range(3))
        return BoxedDescent(
            self.recovery,
            compact(self.memory, n, self.scaling, storage),
            CauchySearch(p, c, w, heap=storage.integers(n)),
            storage.reals(width, width),
            self.search(storage),
            storage.reals(n),
            storage.scalars(Setback),
        )

    def reals(self, n: int) -> int:
        return (2 * self.memory + 2) * n + 12 * self.memory**2
