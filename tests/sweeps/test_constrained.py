"""Constrained problems in a sweep."""

from pathlib import Path

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.analysis import cells
from wolfepack.sweeps.monitoring.metrics import Metric
from wolfepack.sweeps.store.store import Store

CODE = """
import numpy as np
import wolfepack as wp

def disc(radius, jac=True):
    def f(x):
        return (x - 3) @ (x - 3)

    inside = {"type": "ineq", "fun": lambda x: radius - x @ x, "jac": lambda x: -2 * x}
    fun = (lambda x: (f(x), 2 * (x - 3))) if jac else f
    return wp.Problem(fun, [2.0, 1.0], jac=jac, constraints=inside if radius else ())

def heedless(fun, x0, **_):
    return {"x": np.full(2, 3.0), "success": True}
"""
SOLVERS = {
    "sqp": "bfgs_sqp",
    "slsqp": "scipy:SLSQP",
    "cobyla": "scipy:COBYLA",
    "trust": "scipy:trust-constr",
    "heedless": "code.py:heedless",
    "bundle": "bundle",
    "simplex": "scipy:Nelder-Mead",
}


@pytest.mark.lengthy
def test_each_solver_gets_the_constraints_or_is_skipped(project):
    project.write("code.py", CODE)
    project.write(
        "sweep.toml",
        '[[problem]]\nname = "code.py:disc"\nradius = [-1, 0, 2]\njac = [true, false]\n'
        + "".join(f'[[solver]]\nname = "{v}"\nlabel = "{k}"\n' for k, v in SOLVERS.items())
        + "[stop]\nmax_evaluations = 500\n[record]\nhistory = true\nmultipliers = true",
    )
    project("run", "sweep.toml")
    ds = project.results().squeeze(["problem", "start"])
    able, unable = ds.sel(solver=[*SOLVERS][:4]), ds.sel(solver=[*SOLVERS][5:])
    assert (unable.status.sel(radius=[-1, 2]) == "skipped").all()
    np.testing.assert_allclose(unable.f.sel(radius=0), 0, atol=1e-6)
    assert unable.violation.isnull().all()

    solved = able.sel(radius=2)
    np.testing.assert_allclose(solved.f, 8, atol=1e-3)
    assert (solved.violation <= 1e-6).all() and solved.history.min() > 8 - 1e-5
    assert (solved.status.sel(solver="sqp") == "stationary").all()
    np.testing.assert_allclose(solved.multipliers.sel(solver=["sqp", "slsqp"]), 2, rtol=1e-3)
    for nowhere in able.sel(radius=-1), ds.sel(solver="heedless", radius=2):
        is_cut_short = (nowhere.status == "max_evaluations") & nowhere.f.isnull()
        assert ((nowhere.status == "infeasible") | is_cut_short).all()
        assert (nowhere.violation >= 1).all()
        assert nowhere.history.isnull().all()
    assert wp.replay("sweep.zarr", solver="sqp", radius=2, jac=False).reproduced


SPARSE = """
import os, time
import numpy as np
import wolfepack as wp
from scipy import optimize, sparse

def square(x):
    with open("calls", "a") as log:
        log.write(".")
    if os.path.exists("slow"):  # The first long step outlasts a slice, and the next is saved.
        time.sleep(0.5 if os.path.getsize("calls") > 780 else 0.001)
    return x @ x, 2 * x

def pairs(n=600):
    A = sparse.hstack([sparse.eye_array(n // 2)] * 2)
    sums = optimize.LinearConstraint(A, 1, 1)
    return wp.Problem(square, np.zeros(n), constraints=sums)
"""


@pytest.mark.slow
def test_a_sparse_run_replays_and_one_cut_short_counts_as_no_result(project):
    project.write("code.py", SPARSE)
    project.write(
        "sweep.toml",
        '[[problem]]\nname = "code.py:pairs"\n'
        '[[solver]]\nname = "auto"\nmax_evaluations = [5, 5000]\n[record]\nhistory = true',
    )
    project("run", "sweep.toml")
    ds = project.results()
    assert ds.status.squeeze().values.tolist() == ["max_evaluations", "stationary"]
    np.testing.assert_allclose(ds.f.squeeze(), [np.nan, 150])
    assert wp.analysis.solved(ds, 1e-3).squeeze().values.tolist() == [False, True]
    assert cells.succeeded(ds, ~(ds.f > 200)).squeeze().values.tolist() == [False, True]
    store = Store(Path("sweep.zarr"))
    spent = Metric("evaluations").read(store, np.arange(2), store.read("status", np.arange(2)))
    assert np.isnan(spent).tolist() == [True, False]
    assert wp.replay("sweep.zarr", max_evaluations=5000).reproduced
    assert wp.replay("sweep.zarr", max_evaluations=5).reproduced


@pytest.mark.slow
def test_a_killed_sparse_run_goes_on_from_its_checkpoint(project):
    project.write("code.py", SPARSE)
    project.write("sweep.toml", '[[problem]]\nname = "code.py:pairs"\n[[solver]]\nname = "auto"')
    project.write("slow", "")
    driver = project.start("run", "sweep.toml")
    project.wait_for(lambda: [*Path("sweep.zarr/wolfepack/checkpoints").glob("*-0")])
    driver.kill()
    driver.wait()
    Path("slow").unlink()
    Path("calls").unlink()
    project("run", "sweep.toml")
    ds = project.results()
    assert ds.status.item() == "stationary"
    assert 0 < len(Path("calls").read_text()) < ds.evaluations.item() / 2
    assert wp.replay("sweep.zarr").reproduced
