import json
import os
import re
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.solvers.starts import Starts
from wolfepack.sweeps.driving import backlog
from wolfepack.sweeps.store import layout

EXAMPLES = Path(__file__).parents[3] / "examples"

MIXED = {
    "problem": [
        {"name": "max_affine", "n": [4, 2], "pieces": [20, 10], "zip": ["n", "pieces"]},
        {"name": "chebyshev_rosenbrock", "n": 3, "p": [1.000000000000001, 2]},
        {"name": "chebyshev_rosenbrock", "label": "boxed/../é", "n": 3, "box": 10},
    ],
    "solver": [{"name": "lbfgs", "memory": [5, 1]}, {"name": "bfgs"}],
    "start": {"count": 7, "seed": 3},
    "stop": {"max_evaluations": 100},
    "record": {"x": True, "history": True},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / "mixed.zarr"
    wp.run(MIXED, path, workers=2, progress=False)
    return path


@pytest.fixture(scope="module")
def mixed(store):
    return wp.open_results(store).load()


def test_the_demo_finds_the_threshold_of_asl(project):
    said = project("run", EXAMPLES / "memoryless-threshold.toml").out
    assert "Dashboard: http://127.0.0.1:" in said
    assert "210,000 of 210,000 runs done" in said
    assert re.findall(r" to 9\.337 +(\S+)", said) == ["60,000", "105,000"]
    ds = wp.open_results("memoryless-threshold.zarr").squeeze()
    failed = (ds.status == "line_search_failed").mean("start").compute()
    assert (failed.sel(scaling=True, a=slice(9.327, None)) == 1).all()
    assert failed.sel(scaling=True, a=slice(None, 9.3195)).max() < 0.002
    assert (ds.status.sel(scaling=False) == "unbounded").all()
    assert failed.sel(scaling=True, a=9.327) == 1


def test_a_cell_holds_what_minimize_gives_from_its_start(mixed):
    problem = wp.problem("max_affine", n=4, pieces=20)
    start = Starts(count=7, seed=3).draw(problem, 5, 1)[0]
    options = {"memory": 5, "max_evaluations": 100}
    alone = wp.minimize(problem, start, method="lbfgs", options=options)
    cell = mixed.sel(problem="max_affine", solver="lbfgs", n=4, pieces=20, memory=5, start=5, p=2)
    assert (cell.f, cell.iterations, cell.evaluations) == (alone.fun, alone.nit, alone.nfev)
    assert (cell.status, cell.stationarity) == (alone.status.name, alone.stationarity)
    assert cell.gap == alone.fun - problem.f_min
    np.testing.assert_array_equal(cell.x, alone.x)


def test_plain_xarray_opens_the_store_without_a_warning(store):
    with warnings.catch_warnings(action="error"):
        ds = xr.open_zarr(store, consolidated=False).load()
    assert ds.f.dims == ("problem", "solver", "n", "p", "pieces", "memory", "start")
    meanings = dict(zip(ds.status.flag_meanings.split(), ds.status.flag_values, strict=True))
    assert meanings == {status.name: status.value for status in wp.Status}
    assert ds.status.dtype == np.int8
    assert (ds.status.sel(problem="boxed/../é") == meanings["skipped"]).all()
    assert ds.format_version == 3
    assert json.loads(ds.sweep) == MIXED
    assert json.loads(ds.options)["solver"]["lbfgs"]["max_evaluations"] == 100
    assert json.loads(ds.versions)["numpy"] == np.__version__


def test_open_results_is_lazy_and_sorted(store):
    ds = wp.open_results(store)
    assert all(variable.chunks for variable in ds.data_vars.values())
    assert ds.n.values.tolist() == [2, 3, 4]
    assert ds.p.values.tolist() == [1.000000000000001, 2]
    assert ds.solver.values.tolist() == ["bfgs", "lbfgs"]


def test_a_run_appears_along_the_axes_it_does_not_depend_on(mixed):
    bfgs = mixed.sel(solver="bfgs", problem="chebyshev_rosenbrock", n=3, drop=True)
    assert bfgs.seconds.notnull().all()
    # Equal times show that it is one run, and not an equal one.
    assert (bfgs.seconds == bfgs.seconds.isel(memory=0, pieces=0)).all()


def test_cells_that_no_table_asks_for_are_skipped(mixed):
    made = (mixed.status != "skipped").all(["solver", "memory", "start", "p"])
    assert made.sel(problem="max_affine").values.tolist() == [[1, 0], [0, 0], [0, 1]]
    assert made.sel(problem="chebyshev_rosenbrock").values.tolist() == [[0, 0], [1, 1], [0, 0]]
    assert (mixed.evaluations.isnull() == (mixed.status == "skipped")).all()


def test_history_is_the_best_value_so_far(mixed, store):
    where = {"problem": "max_affine", "solver": "bfgs", "n": 4, "pieces": 20, "start": 2}
    best = np.minimum.accumulate(wp.replay(store, **where).f.values)
    history = mixed.history.sel(where).isel(p=0, memory=0)
    assert history.evaluation.values[[0, -1]].tolist() == [1, 100]
    np.testing.assert_array_equal(history, best[np.minimum(history.evaluation, len(best)) - 1])


def test_x_is_padded_to_the_largest_problem(mixed):
    x = mixed.x.sel(problem="max_affine", n=2, pieces=10)
    assert x.sizes["variable"] == 4
    assert x[..., :2].notnull().all() and x[..., 2:].isnull().all()


@pytest.mark.parametrize(
    ("workers", "batch", "chunk"), [(3, 4, 200), pytest.param(1, 1, 5, marks=pytest.mark.slow)]
)
def test_results_do_not_depend_on_batches_chunks_workers_or_order(
    mixed, tmp_path, monkeypatch, workers, batch, chunk
):
    monkeypatch.setattr(backlog, "_BATCH_RUNS", batch)
    monkeypatch.setattr(layout, "CHUNK_CELLS", chunk)
    turned = MIXED | {"problem": MIXED["problem"][::-1], "solver": MIXED["solver"][::-1]}
    again = wp.run(turned, tmp_path / "again.zarr", workers=workers, progress=False)
    xr.testing.assert_equal(again.drop_vars("seconds"), mixed.drop_vars("seconds"))


def test_runs_made_together_equal_runs_made_singly(tmp_path):
    sweep = {"problem": {"name": "les_houches", "n": 5}, "solver": {"name": "bfgs"}}
    sweep |= {"start": {"count": 1500}, "stop": {"max_evaluations": [40, 9]}}
    together = wp.run(sweep, tmp_path / "a.zarr", workers=1, progress=False)
    singly = wp.run(sweep | {"record": {"history": "all"}}, tmp_path / "b.zarr", progress=False)
    kept = ["status", "f", "stationarity", "iterations", "evaluations"]
    xr.testing.assert_equal(together[kept], singly[kept])
    assert (singly.history.count("evaluation") == singly.evaluations).all()
    assert singly.evaluation.values.tolist() == list(range(1, 41))


def test_plan_counts_runs_and_says_why_some_are_skipped(project):
    project.write(
        "sweep.toml",
        """
        problem = [{ name = "ridge", n = [2, 3] }, { name = "modified_rosenbrock", n = 4 }]
        solver = { name = "lbfgs", memory = { from = 1, to = 3, step = 1 } }
        start = { count = 10 }
        """,
    )
    said = project("plan", "sweep.toml").out
    assert "60, of which 60 to do" in said
    assert "Skipped: lbfgs on modified_rosenbrock, because the problem has bounds" in said
    assert "Skipped: 30 cells of the grid that no table asks for" in said
    assert [path.name for path in project.folder.iterdir()] == ["sweep.toml"]


def test_a_key_that_both_sides_sweep_gets_two_dimensions(project):
    def problem(n, method):
        return wp.Problem(lambda x: (x @ x, 2 * x), np.ones(n))

    def solver(fun, x0, n):
        return {"x": x0 / n}

    sweep = {
        "problem": {"name": problem, "n": range(1, 3), "method": ["a"]},
        "solver": {"name": solver, "n": np.array([1, 2, 4])},
    }
    ds = wp.run(sweep, workers=1, progress=False).sel(problem_method="a").squeeze()
    assert ds.f.dims == ("problem_n", "solver_n")
    np.testing.assert_array_equal(ds.f, ds.problem_n / ds.solver_n**2)


@pytest.mark.lengthy
def test_a_users_own_client_does_the_work_and_stays_open(project, mixed):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        ds = wp.run(MIXED, client=client, progress=False)
        assert client.submit(abs, -1).result() == 1
        assert client.run(lambda: len(psutil.Process().children())) == dict.fromkeys(
            client.nthreads(), 0
        )
    xr.testing.assert_equal(ds.drop_vars("seconds"), mixed.drop_vars("seconds"))


@pytest.mark.parametrize("threads", [1, 2])
def test_blas_has_one_thread_unless_asked(project, monkeypatch, threads):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")

    def problem():
        from threadpoolctl import threadpool_info

        return wp.Problem(
            lambda x: (max(pool["num_threads"] for pool in threadpool_info()), x), [0]
        )

    sweep = {"problem": {"name": problem}, "solver": {"name": lambda fun, x0: {"x": x0}}}
    more = {"threads": threads} if threads > 1 else {}
    assert wp.run(sweep, progress=False, **more).f.item() == min(threads, os.cpu_count())
