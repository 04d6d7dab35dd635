"""The stores of version 0.2.0 open whole, replay, and grow with nothing recomputed.

These tests use only the public interface, so they hold however the source is arranged.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp

needs_python_3_11 = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11),
    reason="the stores hold functions as the bytecode of Python 3.11",
)


def copy_fixture(name):
    shutil.copytree(Path(__file__).with_name(f"format-2-{name}"), ".", dirs_exist_ok=True)


def count_new_runs():
    """Return how many runs the fixture's code has logged since the last call."""
    log = Path("runs.log")
    log.touch()
    count = len(log.read_text().split())
    log.unlink()
    return count


def assert_close(actual, expected):
    """Compare two arrays along their named dimensions. NaN must stand at the same places."""
    expected = xr.DataArray(expected).broadcast_like(actual).transpose(*actual.dims)
    np.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-12)


def assert_nothing_recomputed(before, after):
    """Check that every stored run has all its old values, of which `seconds` would not repeat."""
    stored = ~before.status.isin(["pending", "skipped"])
    assert (before.seconds.notnull() | ~stored | (before.status == "error")).all()
    old_part = after.sel({name: before[name].values for name in before.indexes})
    old_part = old_part.isel({name: slice(size) for name, size in before.sizes.items()})
    for name in before:
        xr.testing.assert_equal(old_part[name].where(stored), before[name].where(stored))


def assert_one_in_each_slice(values, width):
    """Check that a sample of the range from 0 to `width` is even, as Latin and Sobol ones are."""
    count = values.size
    assert sorted(np.floor(values.values / width * count)) == list(range(count))


def assert_solver_replays(store, **labels):
    """Check f and x. The rest of the result may differ once the solver's revision has risen."""
    trace = wp.replay(store, **labels)
    stored = wp.open_results(store).sel(labels).squeeze()
    np.testing.assert_allclose(trace.attrs["f"], stored.f, rtol=1e-9)
    np.testing.assert_allclose(trace.final_x, stored.x, rtol=1e-9)
    if not trace.earlier_revision:
        assert trace.reproduced == 1


def assert_true_to_the_functions(ds):
    """Check the runs of format-2-functions. None of those in `ds` may be pending."""
    powers = ds.sel(task="powers")
    failed = powers.sign * powers.base == -3
    assert (powers.status == xr.where(failed, "error", "finished")).all()
    geometric_sum = powers.sign * (1 - powers.base**powers.n) / (1 - powers.base)
    assert_close(powers.f, geometric_sum.where(~failed))
    assert_close(powers.positive, (powers.sign > 0).where(~failed))

    exponent = powers.vector_index
    vector = (powers.sign * powers.base**exponent).where((exponent < powers.n) & ~failed)
    assert_close(powers.vector, vector)
    matrix = (powers.matrix_row + 1) * vector.rename(vector_index="matrix_column")
    assert_close(powers.matrix, matrix)
    assert ds.nothing.isnull().all()

    words = zip(powers.word.values, powers.n.values, strict=True)
    texts = xr.DataArray([f"{word} × {n}" for word, n in words], dims="case")
    assert (powers.text == texts.where(~failed, "")).all()
    assert_close(powers.given_seed, powers.given_seed.sel(case=0, sign=1).where(~failed))

    negated = ds.sel(task="negated")
    assert (negated.status == "finished").all()
    assert_close(negated.f, -negated.sign)
    assert negated.vector.isnull().all() and (negated.text == "").all()


def test_a_store_of_functions_opens(project):
    copy_fixture("functions")
    ds = project.results()
    assert ds.status.dims == ("task", "case", "sign", "start")
    np.testing.assert_array_equal([ds.n, ds.base], [[2, 3, 1], [0.5, 2, 3]])
    assert ds.word.values.tolist() == ["half", "café", "three"]
    assert_true_to_the_functions(ds.sel(start=[0]))
    assert (ds.status.sel(task=["powers", "negated"], start=1) == "pending").all()
    assert (ds.status.sel(task="never") == "skipped").all()
    assert "ValueError: minus three is unlucky" in project("logs", "sweep.zarr").out
    status = json.loads(project("status", "sweep.zarr", "--json").out)
    assert (status["done"], status["total"], status["failed"]) == (8, 16, 1)


@pytest.mark.lengthy
def test_a_store_of_functions_replays(project):
    copy_fixture("functions")
    trace = wp.replay("sweep.zarr", task="powers", word="café", sign=-1, start=0)
    assert trace.reproduced == 1
    np.testing.assert_array_equal(trace.matrix, [[-1, -2, -4], [-2, -4, -8]])
    failed = wp.replay("sweep.zarr", task="powers", base=3, sign=-1, start=0)
    assert failed.reproduced == 1
    assert "minus three is unlucky" in failed.traceback


@pytest.mark.lengthy
def test_a_store_of_functions_resumes_and_grows(project):
    copy_fixture("functions")
    before = project.results()
    project("run", "sweep.toml", expect=1)
    assert count_new_runs() == 8  # The second start has six runs of powers and two of negated.
    resumed = project.results()
    assert_nothing_recomputed(before, resumed)
    assert_true_to_the_functions(resumed)

    project.edit("cases.csv", "word\n", "word\n4,0.25,quarter\n")
    project.edit("sweep.toml", "sign > 5", "sign > 0")
    project("run", "sweep.toml", expect=1)
    assert count_new_runs() == 2 * (2 + 1)  # Each start has two of the new case and one of never.
    grown = project.results()
    assert grown.n.values.tolist() == [2, 3, 1, 4]
    assert_nothing_recomputed(resumed, grown)
    assert_true_to_the_functions(grown)
    assert_close(grown.f.sel(task="never"), -grown.sign.where(grown.sign > 0))


def assert_true_to_the_program(ds):
    assert_one_in_each_slice(ds.weight, width=1)
    sampled = ds.sel(task="sampled")
    assert (sampled.status == xr.DataArray(["error", "finished", "skipped"], dims="k")).all()
    finished = sampled.sel(k=2)
    assert_close(finished.f, 2 * finished.slope + 7)
    assert_close(finished.given_weight, finished.weight)
    assert_close(finished.pair, xr.where(finished.pair_index == 0, finished.slope, 2))
    assert_close(finished.given_seed, finished.given_seed.sel(case=0))
    assert (finished.message == "done").all()

    matched = ds.sel(task="matched")
    assert (matched.status == xr.where(matched.k > 0, "finished", "skipped")).all()
    assert_close(matched.f, (10 * matched.k + 7).where(matched.k > 0))
    assert matched.pair.isnull().all()


@pytest.mark.lengthy
def test_a_store_of_a_program_opens_and_replays(project):
    copy_fixture("program")
    ds = project.results()
    assert dict(ds.status.sizes) == {"task": 2, "case": 4, "k": 3, "start": 2}
    assert_true_to_the_program(ds)
    assert "k is negative" in project("logs", "sweep.zarr").out
    assert wp.replay("sweep.zarr", task="sampled", case=2, k=2, start=1).reproduced == 1
    trace = wp.replay("sweep.zarr", task="matched", k=5, start=0)
    assert trace.reproduced == 1
    assert "f = 57\n" in trace.printed


@pytest.mark.lengthy
def test_a_store_of_a_program_grows_and_its_sample_stays_latin(project, monkeypatch):
    copy_fixture("program")
    monkeypatch.setenv("RUNS_LOG", str(project.folder / "runs.log"))
    before = project.results()
    project.edit("sweep.toml", "count = 4", "count = 8")
    project("run", "sweep.toml", expect=1)
    assert count_new_runs() == 4 * 2 * 2  # Each new case has two values of k and two starts.
    after = project.results()
    assert_nothing_recomputed(before, after)
    assert_true_to_the_program(after)


def assert_true_to_the_solvers(ds):
    assert_one_in_each_slice(ds.step, width=0.5)
    bowl = ds.sel(problem="bowl")
    assert_close(bowl.f, bowl.a * ((bowl.x - bowl["shift"]) ** 2).sum("variable", skipna=False))
    assert_close(bowl.gap, bowl.f)

    x0 = bowl.x.sel(solver="stay (kept)", problem_case=0, drop=True)
    assert x0.notnull().all()
    assert_close(bowl.x.sel(solver="stay"), x0)
    assert_close(bowl.history.sel(solver="stay"), bowl.f.sel(solver="stay"))

    stride = bowl.sel(solver="stride")
    allowed = stride.a * stride.step < 1
    assert ((stride.status != "skipped") == allowed).all()
    gradient = 2 * stride.a * (x0 - stride["shift"])
    assert_close(stride.x, (x0 - stride.step * gradient).where(allowed))

    assert (abs(bowl.x.sel(solver="slsqp") - bowl["shift"]) < 1e-6).all()
    fenced = ds.sel(problem="fenced", solver="slsqp")
    assert (fenced.status == "stationary").all()
    np.testing.assert_allclose(fenced.x, 1, rtol=1e-6)
    np.testing.assert_allclose(fenced.f, 2, rtol=1e-6)
    np.testing.assert_allclose(fenced.violation, 0, atol=1e-6)
    refused = ds.status.sel(problem="fenced", solver=["stay", "stay (kept)", "stride"])
    assert (refused == "skipped").all()


def test_a_store_of_solvers_opens(project):
    copy_fixture("solvers")
    ds = project.results()
    assert ds.status.shape == (2, 4, 2, 4, 2, 2)
    np.testing.assert_array_equal([ds.a, ds["shift"]], [[1, 4], [0.5, -1]])
    assert_true_to_the_solvers(ds)
    assert "max_evaluations was unset" in json.loads(ds.kept)[0]


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("problem", "solver"),
    [
        ("bowl", "stride"),
        ("bowl", "stay (kept)"),
        ("fenced", "slsqp"),
    ],
)
def test_a_store_of_solvers_replays(project, problem, solver):
    copy_fixture("solvers")
    cell = {"problem_case": 1, "solver_case": 3, "max_evaluations": 6, "start": 1}
    assert_solver_replays("sweep.zarr", problem=problem, solver=solver, **cell)


@pytest.mark.lengthy
def test_a_store_of_solvers_grows_by_cases_on_both_sides(project):
    copy_fixture("solvers")
    before = project.results()
    project.edit("sweep.toml", "cases = [", "cases = [{ a = 8, shift = 2 }, ")
    project.edit("sweep.toml", "count = 4", "count = 8")
    project("run", "sweep.toml")
    after = project.results()
    assert (after.sizes["problem_case"], after.sizes["solver_case"]) == (3, 8)

    # With one step in each sixteenth, a = 1, 4 and 8 allow 8, 4 and 2 steps. The store had 4 and 2.
    strides = (8 + 4 + 2) - (4 + 2)
    stays = 2  # The new problem is run with both values of max_evaluations.
    assert count_new_runs() == 2 * (strides + stays)
    assert_nothing_recomputed(before, after)
    assert_true_to_the_solvers(after)


def assert_true_to_the_notebook(tasks, problems):
    assert (tasks.status == "finished").all()
    scaled = tasks.sel(task="scaled")
    assert_close(scaled.f, 100 - 8 * scaled.a)
    assert_close(scaled.vector, scaled.a * xr.DataArray([1, -2], dims="vector_index"))
    assert_close(tasks.f.sel(task="tripled"), 3 * tasks.a)

    a, direction = problems.a, xr.DataArray([1, -1], dims="variable")
    assert_close(problems.x.sel(problem="by_module"), (8 - a / 4) * direction)
    assert_close(problems.f.sel(problem="by_module"), a * (13 - a / 2))
    assert_close(problems.x.sel(problem="taxicab"), 7.75 * direction)
    assert_close(problems.gap.sel(problem="taxicab"), 15.5)


@pytest.mark.lengthy
def test_the_stores_of_a_notebook_open(project):
    copy_fixture("notebook")
    assert_true_to_the_notebook(project.results("tasks.zarr"), project.results("problems.zarr"))


@pytest.mark.lengthy
@needs_python_3_11
def test_the_stores_of_a_notebook_replay_without_it(project):
    copy_fixture("notebook")
    Path("notebook.py").unlink()
    for task, f in {"scaled": 84, "tripled": 6}.items():
        trace = wp.replay("tasks.zarr", task=task, a=2)
        assert (trace.reproduced, trace.f.item()) == (1, f)
    for problem in ("by_module", "taxicab"):
        assert_solver_replays("problems.zarr", problem=problem, a=2)


@pytest.mark.lengthy
@needs_python_3_11
def test_the_stores_of_a_notebook_grow(project):
    copy_fixture("notebook")
    tasks, problems = project.results("tasks.zarr"), project.results("problems.zarr")
    code = Path("notebook.py").read_text()
    subprocess.run([sys.executable, "-", "1", "2", "3"], input=code, text=True, check=True)
    assert count_new_runs() == 3  # Both tasks take `a`, and so does one of the problems.
    grown_tasks, grown_problems = project.results("tasks.zarr"), project.results("problems.zarr")
    assert_nothing_recomputed(tasks, grown_tasks)
    assert_nothing_recomputed(problems, grown_problems)
    assert_true_to_the_notebook(grown_tasks, grown_problems)
