"""L-BFGS-B with the weak Wolfe search and the hull test."""

from typing import Any, ClassVar, NamedTuple

from ...base.arrays import Matrix, Vector
from ...base.options import Flag, Whole, option
from ...kernels.arithmetic import INFINITY, combine, dot, total
from ...kernels.cholesky import solve
from ...kernels.marks import component
from ...kernels.storage import Scalars, Storage
from ...kernels.stripes import TILE, stripe_count
from ...problems.interface.problem import Problem
from ..loop.run import Method, Run
from ..status import ACCEPT, LINE_SEARCH_FAILED, NOT_DESCENT, REJECT, RUNNING
from ..steps.box_steps import Sides, aim, find_breakpoints, longest_step, step_in_box, truncate_step
from ..steps.cauchy import ROUNDING, CauchySearch, room
from ..steps.compact import Compact, compact
from ..steps.descent import LineSearchSolver
from ..steps.line_search import LineSearch

_FALL = 1e-10  # Another recovery is worth its cost if f has fallen by this share of its size.
_TIGHTENING = 0.9  # So it is if the certificate has shrunk below this share of what it was.
_UNMEASURED = 0.0  # This stands for the longest step in the box until a search needs it, as few do.


class LastFailure(Scalars):
    """The latest failure of the line search."""

    pending: bool
    f: float
    certificate: float


@component
class BoxedDescent(NamedTuple):
    """x ← x + t·d, where x + d nearly minimises the L-BFGS model over the box.

    While d is being found, it holds the breakpoints. So S, Y and d are the only long vectors that
    the method adds.
    """

    recovery: bool
    B: Compact
    cauchy: CauchySearch
    L: Matrix
    search: LineSearch
    d: Vector
    failure: LastFailure
    no_bounds: Matrix
    """A tile of −∞ and a tile of ∞, which stand in for the bounds if there are none."""
    slopes: Vector
    """Each stripe's share of the slope g'd."""

    def reset(self, run: Run) -> None:
        self.B.forget()
        self.search.reset()
        self.failure.pending, self.failure.f = False, INFINITY
        self.failure.certificate = INFINITY

    def prepare(self, run: Run) -> int:
        recovering = self.failure.pending
        while True:
            slope = self.recover(run) if recovering else self.direction(run)
            if slope < 0:
                self.search.begin(run.now.f, slope, _UNMEASURED)
                return RUNNING
            if self.B.pairs.kept == 0:
                return LINE_SEARCH_FAILED if recovering else NOT_DESCENT
            self.B.forget()

    def recover(self, run: Run) -> float:
        """Aim d against the hull's shortest vector and return g'd, or 0 if that has stopped paying.

        That vector leads along a kink, where the gradient of either side leads across it.
        """
        failure, d, f = self.failure, self.d, run.now.f
        certificate = run.hull.aggregate(d)
        if not (f < failure.f - _FALL * abs(f) or certificate < _TIGHTENING * failure.certificate):
            return 0.0
        failure.pending, failure.f, failure.certificate = False, f, certificate
        for i in range(d.size):
            down, up = room(run, i)
            d[i] = min(max(-d[i], down), up)
        return dot(run.g, d)

    def direction(self, run: Run) -> float:
        """Write d and return g'd, or return 0 if rounding has spoilt the model."""
        B, L, d, k = self.B, self.L, self.d, self.B.pairs.kept
        p, c, v = self.cauchy.p[: 2 * k], self.cauchy.c[: 2 * k], self.cauchy.w[: 2 * k]
        run.stripes.share(find_breakpoints, (B, run.x, run.g, self.box(run), d))
        vv = B.collect(p)
        if not B.factor(B.J, L):
            return 0.0
        t = self.cauchy.find(run, B, L, vv, d)

        # With the other variables held at their bounds, the model is least at the step
        # (Wv − g)/θ in the free ones, where Kv = p + θc.
        B.set_free(d, v)
        if not B.factor(B.K, L):
            return 0.0
        combine(p, B.pairs.theta, c, v)
        solve(L, k, v)
        run.stripes.share(aim, (B, run.x, run.g, self.box(run), d, v, self.slopes))
        slope = total(self.slopes)
        if not slope < 0:
            B.step(v, run.g, slice(0, d.size), run.trial_x)
            truncate_step(run, t, B.free, run.trial_x, d)
            slope = dot(run.g, d)
        return slope

    def box(self, run: Run) -> Sides:
        return Sides(run.lower, run.upper, self.no_bounds)

    def place(self, run: Run) -> None:
        run.now.t = t = self.search.at.t
        if run.lower.size:
            run.stripes.apply(step_in_box, (run.x, t, self.d, run.lower, run.upper, run.trial_x))
        else:
            run.stripes.apply(combine, (run.x, t, self.d, run.trial_x))

    def judge(self, run: Run) -> int:
        search, f, before, slope = self.search, run.now.trial_f, self.search.at.slope, 0.0
        if search.needs_slope(f):
            slope = run.stripes.sum(dot, (run.trial_g, self.d))
            if search.is_steep(slope) and search.at.longest == _UNMEASURED:
                search.at.longest = longest_step(run, self.d)
        verdict = search.judge(f, slope, self.d)
        # A step that the box cut short need not have the s'y > 0 that an update needs.
        if verdict == ACCEPT and slope - before > -ROUNDING * before:
            self.B.remember(run, self.d)
        if verdict == LINE_SEARCH_FAILED and (self.recovery or self.B.pairs.kept > 0):
            self.failure.pending = self.recovery
            self.B.forget()
            return REJECT
        return verdict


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

    is_same_in_python: ClassVar[bool] = True
    takes_bounds: ClassVar[bool] = True

    memory: Whole = option(10, "How many steps to remember.", ge=1)
    scaling: Flag = option(True, "Take θ = y'y/s'y from the latest step; otherwise θ = 1.")
    recovery: Flag = option(
        True, "After a failed search, go on against the hull's shortest vector, not the gradient."
    )

    def method(self, problem: Problem, storage: Storage) -> Method:
        n, width = problem.n, 2 * self.memory
        p, c, w = (storage.reals(width) for _ in range(3))
        no_bounds = storage.reals(2, min(n, TILE))
        no_bounds[0], no_bounds[1] = -INFINITY, INFINITY
        return BoxedDescent(
            self.recovery,
            compact(self.memory, n, self.scaling, storage),
            CauchySearch(p, c, w, heap=storage.integers(n)),
            storage.reals(width, width),
            self.search(storage),
            storage.reals(n),
            storage.scalars(LastFailure),
            no_bounds,
            storage.reals(stripe_count(n)),
        )

    def reals(self, n: int) -> int:
        return (2 * self.memory + 2) * n + 12 * self.memory**2

    def pairs(self) -> int:
        return self.memory

    def changes(self, method: Any) -> Matrix:
        W: Matrix = method.B.W
        return W

    def inverse_hessian(self, method: Any) -> Any:
        # This imports scipy.sparse, which a sweep does not need.
        from ..steps.inverse import LimitedInverse

        W, pairs, m = method.B.W, method.B.pairs, self.memory
        rows = [(pairs.newest - age) % m for age in range(pairs.kept)]
        return LimitedInverse(W[m:], W[:m], rows, self.scaling)
