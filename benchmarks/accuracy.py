"""Accuracy on the ten standard large-scale problems: `auto` beside its peers.

Each solver starts from the standard start, and gets the same CPU time on one thread, after all
compiling. `auto` has its defaults, and is given only f and its gradient; "declared" is `auto` given
the problem's smoothing too, where it has one. scipy's L-BFGS-B has its tolerances at 0 and no limit
on iterations, which serves it better than its defaults. PyGRANSO is included if it is installed,
with torch, osqp and gurobipy, which it imports. It has its defaults, but no limit on iterations,
and a memory of 20 above 2000 variables.

A cell is the error (f − f*)/max(1, |f*|) of the lowest value seen, and then the CPU seconds and the
evaluations that 1e-6 took, if it was reached. A tick marks a certificate. The f* of
`chained_mifflin_2` comes from Clarabel.
"""

import argparse
import io
import math
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import chain

import numpy as np
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

import wolfepack as wp
from wolfepack.solvers import SOLVERS, Solver
from wolfepack.solvers.auto.rules import schedule
from wolfepack.solvers.loop.engine import Observers

from .measure import print_table

TEN = (
    "maxq",
    "mxhilb",
    "chained_lq",
    "chained_cb3_1",
    "chained_cb3_2",
    "active_faces",
    "brown_2",
    "chained_mifflin_2",
    "chained_crescent_1",
    "chained_crescent_2",
)
GOAL = 1e-6


class OutOfTime(BaseException):
    """No `Exception`, which a solver might catch."""


class Score:
    """Follows the values of one run, and ends it when its time is up."""

    def __init__(self, f_min: float, seconds: float) -> None:
        self.f_min, self.seconds, self.began = f_min, seconds, time.process_time()
        self.error, self.evaluations, self.reached, self.certified = math.inf, 0, "", False

    def see(self, values) -> None:
        spent = time.process_time() - self.began
        for f in values:
            self.evaluations += 1
            self.error = min(self.error, (f - self.f_min) / max(1, abs(self.f_min)))
            if self.error <= GOAL and not self.reached:
                self.reached = f" ({spent:.1f} s, {self.evaluations:,})"
        if spent >= self.seconds:
            raise OutOfTime

    def watched(self, fun):
        def objective(x):
            f, g = fun(x)
            self.see([f])
            return f, g

        return objective

    def __str__(self) -> str:
        return f"{self.error:.0e}{self.reached}{' ✓' * self.certified}"


def auto(problem: wp.Problem, score: Score) -> None:
    """The engine and not `minimize`, which has no limit on CPU time."""
    engine = SOLVERS["auto"]().engine(problem, Observers(values=score.see))
    engine.begin(problem.x0[None], np.zeros(1, int))
    while not engine.advance(1):
        pass
    score.certified = wp.Status(engine.results["status"][0]) == wp.Status.stationary


def undeclared(problem: wp.Problem, score: Score) -> None:
    auto(wp.Problem(problem.fun, problem.x0), score)


def scipy(problem: wp.Problem, score: Score) -> None:
    options = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    fun = score.watched(problem.fun)
    optimize.minimize(fun, problem.x0, jac=True, method="L-BFGS-B", options=options)


def granso(problem: wp.Problem, score: Score) -> None:
    import torch
    from pygranso.pygranso import pygranso
    from pygranso.pygransoStruct import pygransoStruct

    fun, options = score.watched(problem.fun), pygransoStruct()

    def combined(variables):
        f, g = fun(variables.x.detach().numpy().ravel())
        return [f, torch.tensor(g[:, None]), None, None, None, None]

    torch.set_num_threads(1)
    options.torch_device, options.globalAD, options.print_level = torch.device("cpu"), False, 0
    options.x0, options.quadprog_info_msg = torch.tensor(problem.x0[:, None]), False
    options.maxit = 10**9
    if problem.n > 2000:
        options.limited_mem_size = 20
    with redirect_stdout(io.StringIO()):
        pygranso(var_spec={"x": [problem.n, 1]}, combined_fn=combined, user_opts=options)


def mifflin_minimum(n: int) -> float:
    """Minimise Σ −a + q/4 + 3.5t, where t >= 0, and t >= q as ‖(t, 2a, 2b)‖ <= t + 2."""
    import clarabel

    m = n - 1
    t, a, b = (sparse.eye_array(m, n + m, k=k, format="csr") for k in (n, 0, 1))
    cones = sparse.vstack([t, t, 2 * a, 2 * b])[np.arange(4 * m).reshape(4, m).T.ravel()]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, 1e-10
    solver = clarabel.DefaultSolver(
        ((a.T @ a + b.T @ b) / 2).tocsc(),
        (3.5 * t - a).sum(axis=0),
        -sparse.vstack([t, cones], format="csc"),
        np.r_[np.zeros(m), np.tile([2.0, 0, 0, 0], m)],
        [clarabel.NonnegativeConeT(m), *[clarabel.SecondOrderConeT(4)] * m],
        settings,
    )
    return solver.solve().obj_val_dual - m / 4


def minimum(problem: wp.Problem) -> float:
    return mifflin_minimum(problem.n) if problem.f_min is None else problem.f_min


def scored(solve: Callable, problem: wp.Problem, f_min: float, seconds: float) -> Score:
    score = Score(f_min, seconds)
    with suppress(OutOfTime), np.errstate(all="ignore"):
        solve(problem, score)
    return score


def row(name: str, n: int, solvers: dict[str, Callable], seconds: float) -> list[object]:
    problem = wp.problem(name, n=n)
    wp.problem(name, n=2).fun(np.ones(2))
    f_min = minimum(problem)
    return [f"`{name}`"] + [
        "" if solve is auto and not problem.smoothing else scored(solve, problem, f_min, seconds)
        for solve in solvers.values()
    ]


def compile_for(n: int) -> None:
    problem = wp.problem("maxq", n=n)
    for stage in chain(*schedule(problem)):
        if isinstance(stage.method, Solver):
            stage.method.engine(problem, Observers())


def main() -> None:
    known = {"auto": undeclared, "declared": auto, "scipy": scipy}
    if find_spec("pygranso"):
        import_module("numpy.core.numeric").Inf = np.inf  # its release 1.2.0 is for NumPy 1
        import_module("pygranso.pygranso")  # now, so that no run's time counts it
        known["PyGRANSO"] = granso
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="CPU time for each run")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--solvers", nargs="+", choices=known, default=list(known))
    given = parser.parse_args()
    solvers = {name: known[name] for name in given.solvers}
    with threadpool_limits(1):
        for n in given.sizes:
            compile_for(n)
            print(f"\nn = {n:,}, {given.seconds:g} s\n")
            print_table(["Problem", *solvers], (row(p, n, solvers, given.seconds) for p in TEN))


if __name__ == "__main__":
    main()
