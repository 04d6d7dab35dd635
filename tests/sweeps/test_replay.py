import numpy as np
import pytest

import wolfepack as wp


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "ridge.zarr"
    sweep = {
        "problem": {"name": "ridge", "n": 30, "a": [9.32, 9.33]},
        "solver": [{"name": "lbfgs", "memory": [1], "scaling": [True, False]}, {"name": "bfgs"}],
        "start": {"count": 20},
        "stop": {"stationarity_tol": 0},
    }
    wp.run(sweep, path, progress=False)
    return path


def test_a_replay_is_the_stored_run_with_every_step(store):
    where = {"solver": "lbfgs", "a": 9.33, "scaling": True, "start": 17}
    trace, cell = wp.replay(store, **where), wp.open_results(store).sel(where).squeeze().load()
    assert trace.reproduced == 1
    assert (trace.attrs["f"], trace.status, trace.sizes["evaluation"]) == (
        cell.f,
        cell.status,
        cell.evaluations,
    )
    assert trace.accepted.sum() == cell.iterations + 1
    problem = wp.problem("ridge", n=30, a=9.33)
    assert [problem.fun(x)[0] for x in trace.x.values] == trace.f.values.tolist()
    # The first direction is the negative gradient.
    first = trace.isel(evaluation=np.flatnonzero(trace.accepted)[1])
    np.testing.assert_array_equal(first.x, trace.x[0] - first.step * trace.gradient[0])


def test_the_command_takes_labels_as_text_and_writes_the_trace(project, store):
    said = project("replay", store, "solver=bfgs", "a=9.320", "start=3", "--out", "t.csv").out
    assert "identical to the stored result" in said
    written = np.genfromtxt("t.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(
        written["x30"], wp.replay(store, solver="bfgs", a=9.32, start=3).x[:, -1]
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("a=9.33 start=1", 'say which solver: it is one of "lbfgs", "bfgs"'),
        ("solver=lbfgs a=9.33 start=1", "say which scaling"),
        ("solver=bfgs a=9.4 start=1", "a = 9.4 is not in the store, which has 9.32, 9.33"),
        ("solver=bfgs a=9.33 start=20", "start = 20 is not in the store"),
        ("solver=bfgs a=9.33 strat=1", 'Did you mean "start"?'),
        ("bfgs", "KEY=VALUE"),
    ],
)
def test_an_unclear_run_is_bad_input(project, store, labels, message):
    assert message in project("replay", store, *labels.split(), expect=2).err


def test_a_run_that_time_cut_short_is_cut_at_the_same_place(project):
    sweep = {"problem": {"name": "chebyshev_rosenbrock", "n": 14}, "solver": {"name": "bfgs"}}
    ds = wp.run(sweep | {"stop": {"max_seconds": 0.002, "stationarity_tol": 0}}, progress=False)
    assert ds.status == "time_limit"
    assert wp.replay("sweep.zarr").reproduced == 1


@pytest.mark.lengthy
def test_a_noisy_objective_and_a_failing_run_replay_too(mine):
    mine.edit("code.py", "time.sleep(pause)", "assert a < 2 or abs(x[0]) > 0.4, 'too near'")
    mine.edit("code.py", ".sum(),", ".sum() + np.random.rand(),")
    mine.sweep("a = [1, 2]", "steps = 30", "[start]\ncount = 3")
    mine("run", "sweep.toml", expect=1)
    assert wp.replay("sweep.zarr", a=1, start=2).reproduced == 1
    failed = wp.replay("sweep.zarr", a=2, start=1)
    assert failed.reproduced == 1 and "AssertionError: too near" in failed.traceback
