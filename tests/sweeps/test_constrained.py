"""Constrained problems in a sweep."""

import numpy as np
import pytest

import wolfepack as wp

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
        assert (nowhere.status == "infeasible").all() and (nowhere.violation >= 1).all()
        assert nowhere.history.isnull().all()
    assert wp.replay("sweep.zarr", solver="sqp", radius=2, jac=False).reproduced
