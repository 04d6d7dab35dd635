"""The numbers that a store keeps of each run beyond those of format 1."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

BLACK_BOX = """
import numpy as np
import wolfepack as wp

def bowl(form):
    def f(x):
        return (x - 1) @ (x - 1) + 2

    def g(x):
        return 2 * (x - 1)

    fun, jac = {"values": (f, None), "apart": (f, g), "pair": (lambda x: (f(x), g(x)), True)}[form]
    return wp.Problem(fun, [3.0, -1, 0], jac=jac)

def elsewhere(fun, x0, **_):
    fun(x0 + 1)
    return {"x": x0 + 1}
"""


def test_a_solver_is_charged_for_what_it_used_and_judged_apart_from_what_it_says(project):
    project.write("box.py", BLACK_BOX)
    names = "scipy:Nelder-Mead", "scipy:BFGS", "bundle", "box.py:elsewhere"
    solvers = "".join(
        f'[[solver]]\nname = "{name}"\nlabel = "{i}"\n' for i, name in enumerate(names)
    )
    problem = '[[problem]]\nname = "box.py:bowl"\nform = ["values", "apart", "pair"]\n'
    project.write("sweep.toml", problem + solvers)
    project("run", "sweep.toml")
    ds = project.results().squeeze()
    simplex, bfgs, bundle, elsewhere = (ds.sel(solver=str(i)) for i in range(4))
    assert (ds.first_f == 11).all() and (ds.n_variables == 3).all()
    assert "violation" not in ds
    np.testing.assert_allclose(ds.f.sel(solver=["0", "1", "2"]), 2, atol=1e-6)

    assert (simplex.gradient_evaluations == 0).all() and np.ptp(simplex.evaluations.values) == 0
    assert (simplex.solver_success == 1).all() and (simplex.status == "stalled").all()
    assert elsewhere.solver_success.isnull().all()
    for solver in bfgs, bundle:
        values, pair = solver.sel(form="values"), solver.sel(form="pair")
        assert values.gradient_evaluations == 0 < pair.gradient_evaluations
        assert values.evaluations > 3 * pair.evaluations


@pytest.mark.lengthy
def test_a_measure_gives_way_to_the_users_names_whenever_they_come(mine):
    mine.edit("code.py", '{"norm"', '{"first_f": np.sum, "norm"')
    mine.edit("code.py", "pause=0.0)", "pause=0.0, n_variables=0)")
    mine.sweep()
    mine("run", "sweep.toml")
    before = mine.results()
    mine.sweep("n_variables = [0, 7]", rest="[record]\nfirst_f = true\nx = true")
    mine("run", "sweep.toml", "--keep")
    after = mine.results()
    assert after.run_first_f.measure == "first_f"
    assert (after.run_first_f == before.first_f).all() and (after.run_n_variables == 2).all()
    new = after.sel(n_variables=7)
    np.testing.assert_array_equal(new.first_f, new.x.sum("variable"))


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore:Object at first_f")
def test_a_released_store_gains_them_for_new_runs_and_keeps_the_users_folder(released):
    Path("sweep.zarr/first_f").mkdir()
    Path("sweep.zarr/first_f/notes.txt").write_text("mine")
    released("run", "sweep.toml", expect=1)
    ds = released.results().sel(problem="norm")
    assert ds.run_first_f.sel(start=0).isnull().all()
    xr.testing.assert_equal(ds.run_first_f.sel(start=1) > 0, ds.f.sel(start=1).notnull())
    assert [path.name for path in Path("sweep.zarr/first_f").iterdir()] == ["notes.txt"]
