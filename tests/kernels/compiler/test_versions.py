"""A numba that is newer than any tested is used without its internals, and gives the same bits."""

import subprocess
import sys

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.problems import PROBLEMS
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop import machine_code

RUNS = """
import sys, numba, numpy as np

version, *cases = sys.argv[1:]
numba.__version__ = version or numba.__version__
import wolfepack as wp

for case in cases:
    solver, name, *n = case.split()
    problem = wp.problem(name, **{"n": int(n[0])} if n else {})
    x = np.random.default_rng(0).normal(size=problem.n)
    if solver == "none":
        f, g = problem.fun(x)
        print(case, np.append(g, f).tobytes().hex())
    else:
        options = {"max_iterations": 30, "max_seconds": 1e9}  # so, compiled at once
        r = wp.minimize(problem, x, method=solver, options=options)
        print(case, r.nfev, int(r.status), r.fun.hex(), r.x.view("i8").sum())
assert not (version and "wolfepack.kernels.compiler.internals" in sys.modules)
"""
ON_THE_LOOP = [name for name in SOLVERS if hasattr(SOLVERS[name], "method")]
CLOSED_FORM = [name for name in PROBLEMS if "closed_form" in PROBLEMS[name].__module__]


def check(cases):
    def runs(version):
        return subprocess.check_output([sys.executable, "-c", RUNS, version, *cases], text=True)

    found = runs("99.0").splitlines()
    assert len(found) == len(cases) and found == runs("").splitlines()


@pytest.mark.lengthy
def test_a_solver_and_an_objective():
    check(["lbfgs ridge 37"])


@pytest.mark.lengthy
def test_machine_code_gives_the_bits_of_python(monkeypatch):
    def fun(x):
        return abs(x - 2).sum() + x @ x, np.sign(x - 2) + 2 * x

    def solve(**options):
        x, bounds = np.linspace(-3, 3, 203), [(-3, 0.4 + k % 7) for k in range(203)]
        r = wp.minimize(fun, x, jac=True, method="lbfgsb_ns", bounds=bounds, options=options)
        return r.nfev, r.x.tobytes()

    monkeypatch.setattr(machine_code, "_LOOPS", {})
    monkeypatch.setattr(machine_code, "_BEFORE_LOADING", np.inf)
    monkeypatch.setattr(machine_code, "_BEFORE_COMPILING", np.inf)
    assert solve() == solve(max_seconds=1e9) and len(machine_code._LOOPS) == 1


@pytest.mark.slow
@pytest.mark.parametrize("solver", ON_THE_LOOP)
def test_every_solver(solver):
    check([f"{solver} {'polytope' if solver.startswith('sep') else 'les_houches'}"])


@pytest.mark.slow
def test_every_objective_and_long_vectors():
    check([*(f"none {name}" for name in CLOSED_FORM), "lbfgsb_ns chained_lq 140000"])
