"""Tiny runs share engines, are begun in groups and may go unseeded. None of that may show."""

import itertools
import random
import runpy

import cloudpickle
import numpy as np
import pytest

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.loop.engine import Observers
from wolfepack.solvers.starts import Starts
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.worker.messages import Batch, Setup, Stretches
from wolfepack.sweeps.worker.supervisor import Session, Supervisor, stop_runners

pytestmark = pytest.mark.lengthy

CODE = """
import ctypes
import functools
import random
import time
import weakref

import numpy as np
import wolfepack


def flat(noise="none", fault="none", beyond=3.0):
    def fun(x):
        if x[0] < beyond:
            return x[0], np.zeros(1)
        with open("met.log", "a") as log:
            log.write(f"{x[0]}\\n")
        if fault == "raise":
            raise ValueError("too far")
        if fault == "segfault":
            ctypes.string_at(0)
        if fault == "long":
            if x[0] < 1e6:  # its first evaluation outlasts a slice, and its second draws
                time.sleep(0.3)
                return x[0], np.array([-1e7])
            return -1e12 * np.random.rand(), np.zeros(1)
        return {"numpy": np.random.rand, "python": random.random}[noise](), np.zeros(1)

    return wolfepack.Problem(fun, n=1)


def drawn(k):
    level = np.random.rand() + random.random() if k % 400 == 0 else k
    return wolfepack.Problem(lambda x: (level, 0 * x), n=2)


@functools.cache
def data(size):
    return np.random.rand()


def keeping(k):
    level = data(k // 500)
    return wolfepack.Problem(lambda x: (level, 0 * x), n=2)


class Data:
    loaded = weakref.WeakSet()


def late(k):
    @functools.cache
    def load():
        time.sleep(0.1)
        Data.loaded.add(held := Data())
        return held

    return wolfepack.Problem(lambda x: (load() and len(Data.loaded), 0 * x), n=2)


def stay(fun, x0, k):
    return {"x": x0}


def late_start(k):
    np.random.rand()
    return wolfepack.Problem(lambda x: (x[0], 0 * x), x0=lambda: np.random.rand(1), n=1)


def meddling(k, given):
    given["sizes"].append(k)
    given["weights"] *= 2
    level = len(given["sizes"]) + given["weights"][0]
    return wolfepack.Problem(lambda x: (level, 0 * x), n=1)


def helped(k):
    return wolfepack.Problem(lambda x: (__import__("helpers").LEVEL, 0 * x), n=2)


def counting(fun, x0):
    return {"x": x0, "nit": __import__("helpers").LEVEL}


def shifted(shift, n, boxed):
    return wolfepack.Problem(
        lambda x: (np.abs(x - shift).sum(), np.sign(x - shift)),
        x0=np.full(n, 2.0 * shift) if shift % 2 else None,
        n=n,
        bounds=[(-5, shift / 2)] * n if boxed else None,
        f_min=-shift,
    )
"""
COUNT = 20_000
BEYOND_ALL_BUT_ONE = float(Starts(count=COUNT).draw(wp.Problem(abs, n=1), 0, COUNT).max())


@pytest.fixture
def flat(project):
    """Runs `flat` from many starts. Gives the results, the starts, their seeds and who met it."""
    project.write("tiny.py", CODE)

    def run(**options):
        sweep = {
            "problem": {"name": "tiny.py:flat", **options},
            "solver": {"name": "bfgs"},
            "start": {"count": COUNT},
            "record": {"history": True},
        }
        ds = wp.run(sweep, progress=False).squeeze()
        starts = Starts(count=COUNT)
        x = starts.draw(wp.Problem(abs, n=1), 0, COUNT)[:, 0]
        far = x >= options.get("beyond", 3.0)
        assert far.any() and np.array_equal(ds.f[~far], x[~far])
        assert (ds.history == ds.f).isel(start=~far).all()
        met = np.loadtxt(project.folder / "met.log", ndmin=1)
        return ds.isel(start=far), x[far], starts.seeds(0, COUNT)[far].tolist(), met

    return run


@pytest.mark.parametrize("noise", ["numpy", "python"])
def test_a_rare_draw_among_tiny_runs_is_seeded_from_its_start(flat, noise):
    ds, _, seeds, _ = flat(noise=noise)
    generators = {"numpy": lambda s: np.random.RandomState(s % 2**32), "python": random.Random}
    assert ds.f.values.tolist() == [generators[noise](seed).random() for seed in seeds]


def test_a_run_that_raises_among_tiny_ones_is_made_once_and_costs_one_run(flat):
    with pytest.warns(UserWarning, match="runs failed"):
        ds, x, _, met = flat(fault="raise")
    assert (ds.status == "error").all() and sorted(met) == sorted(x)


def test_a_crash_among_tiny_runs_costs_one_run(flat):
    with pytest.warns(UserWarning, match="1 of 20,000 runs failed"):
        ds, *_ = flat(fault="segfault", beyond=BEYOND_ALL_BUT_ONE)
    assert ds.status == "crashed"


def test_a_long_run_among_tiny_ones_goes_on_where_it_was_and_is_seeded(flat):
    ds, x, (seed,), met = flat(fault="long", beyond=BEYOND_ALL_BUT_ONE)
    assert ds.f == -1e12 * np.random.RandomState(seed % 2**32).random()
    assert (met == x).sum() == 1
    assert ds.history[0, 0] == x[0] and ds.history[0, -1] == ds.f


def test_histories_of_runs_in_groups_are_those_of_runs_one_by_one(project):
    sweep = {
        "problem": {"name": "ridge", "n": 30, "a": [3, 9.33]},
        "solver": [{"name": "lbfgs", "memory": 1}, {"name": "subgradient"}],
        "start": {"count": 500},
        "stop": {"max_evaluations": 700},
    }
    grouped = wp.run(sweep | {"record": {"history": True}}, "grouped", progress=False)
    singly = wp.run(sweep | {"record": {"history": True, "x": True}}, "singly", progress=False)
    assert grouped.history.equals(singly.history) and grouped.history.notnull().all()


TASK = """
import ctypes, random

def value(a, b, scale=2.0, count=3):
    assert type(scale) is float and type(count) is int
    if (a, b) == (70, 7):
        raise ValueError("seventy")
    if (a, b) == (80, 8):
        ctypes.string_at(0)
    if (a, b) == (90, 9):
        return {"f": -1.0, "other": 5}
    return random.random() if (a, b) == (95, 5) else scale * a + b / 1024
"""


def test_a_task_that_gives_floats_in_series_treats_each_exception_as_a_single_run_would(project):
    project.write("task.py", TASK)
    task = {"name": "task.py:value", "a": range(100), "b": range(300), "scale": 4, "count": 1e3}
    with pytest.warns(UserWarning, match="2 of 30,000 runs failed"):
        ds = wp.run({"name": "many", "task": task}, progress=False).squeeze()
    assert ds.status.sel(a=70, b=7) == "error" and ds.status.sel(a=80, b=8) == "crashed"
    assert ds.other.sum() == ds.other.sel(a=90, b=9) == 5
    expected = (4.0 * ds.a + ds.b / 1024).values
    expected[[70, 80, 90], [7, 8, 9]] = np.nan, np.nan, -1
    expected[95, 5] = wp.replay("many.zarr", a=95, b=5).f
    np.testing.assert_array_equal(ds.f, expected)
    assert (ds.seconds >= 0).sum() == 29_998


def test_a_factory_that_rarely_draws_draws_alike_at_every_setting(project):
    project.write("tiny.py", CODE)
    problem = {"name": "tiny.py:drawn", "k": list(range(1, 4001))}
    ds = wp.run({"problem": problem, "solver": {"name": "bfgs"}}, progress=False).squeeze()
    level = np.random.RandomState(0).random() + random.Random(0).random()
    assert np.array_equal(ds.f, np.where(ds.k % 400 == 0, level, ds.k))


@pytest.mark.parametrize("solver", ["auto", "bfgs", "scipy:L-BFGS-B"])
def test_an_engine_kept_from_the_last_setting_makes_the_run_of_a_new_one(project, solver):
    project.write("tiny.py", CODE)
    shifted = runpy.run_path("tiny.py")["shifted"]
    axes = {"boxed": [False, True], "n": [2, 3], "shift": [1, 2, 4, 5, 7]}
    tables = [{"name": "tiny.py:shifted", "label": "l1", **axes}, {"name": "ridge", "a": [1, 3, 9]}]
    stop = {"max_evaluations": 40}
    ds = wp.run({"problem": tables, "solver": {"name": solver}, "stop": stop}, progress=False)

    cases = [(ds.sel(problem="ridge", n=2, a=a), wp.problem("ridge", a=a)) for a in (1, 3, 9)]
    for values in itertools.product(*axes.values()):
        options = dict(zip(axes, values, strict=True))
        cases.append((ds.sel(problem="l1", **options), shifted(**options)))
    method = SOLVERS[solver].parse(stop) if solver in SOLVERS else Foreign.of("L-BFGS-B", stop)
    for runs, problem in (case for case in cases if not method.refusal(case[1])):
        engine = method.engine(problem, Observers())
        engine.begin(Starts().draw(problem, 0, 1), Starts().seeds(0, 1))
        engine.advance(np.inf)
        f, evaluations = engine.results[["f", "evaluations"]].item()
        assert (runs.f == f).all() and (runs.evaluations == evaluations).all()
        assert problem.f_min is None or (runs.gap == f - problem.f_min).all()


def test_data_that_a_factory_draws_once_and_keeps_is_seeded(project):
    project.write("tiny.py", CODE)
    problem = {"name": "tiny.py:keeping", "k": list(range(1, 12001))}
    ds = wp.run({"problem": problem, "solver": {"name": "bfgs"}}, progress=False).squeeze()
    assert (ds.f == np.random.RandomState(0).random()).all()


@pytest.fixture
def carry_out(project):
    """Has one runner make these batches in turn, each given by its labels. Gives their rows."""

    def run(sweep, *pairs):
        project.write("sweep.toml", sweep)
        made = make_plan(load_sweep("sweep.toml"))
        work = made.work(0)
        setup = Setup(project.folder, 1)
        session, found = Session(str(project.folder), setup, cloudpickle.dumps(work)), []
        try:
            for problem, solver in pairs:
                size = work.tables["problem", problem].size * work.tables["solver", solver].size
                tables = ("problem", problem), ("solver", solver)
                batch = Batch(tables, Stretches(np.arange(size * work.starts.count)), np.inf)
                report = Supervisor(session, batch, print).supervise()
                found.append(Results.joined([each.results for each in report.deliveries]).scalars)
        finally:
            stop_runners(session.name)
        return found

    return run


def test_a_problem_that_loads_its_data_late_is_freed_before_the_next_does(project, carry_out):
    project.write("tiny.py", CODE)
    sweep = """
        problem = {name = "tiny.py:late", label = "late", k = [1, 2, 3, 4]}
        solver = {name = "tiny.py:stay", label = "stay", k = [1, 2]}
    """
    assert carry_out(sweep, ("late", "stay"))[0]["f"].tolist() == [1] * 8


def test_code_imports_its_own_helpers_whatever_ran_before_it(project, carry_out):
    for folder, level in ("a", 1), ("b", 2):
        project.write(f"{folder}/helpers.py", f"LEVEL = {level}")
        project.write(f"{folder}/{folder}_code.py", CODE)
    sweep = """
        problem = [
            {name = "a/a_code.py:helped", label = "one", k = 1},
            {name = "a/a_code.py:helped", label = "two", k = [1, 2]},
            {name = "ridge"},
        ]
        solver = [{name = "b/b_code.py:counting", label = "b"}, {name = "scipy:BFGS", label = "s"}]
    """
    tables = carry_out(sweep, ("one", "b"), ("one", "s"), ("two", "b"), ("ridge", "b"))
    assert tables[1]["f"].tolist() == [1] and tables[3]["iterations"].tolist() == [2]


def test_a_factory_is_called_alike_at_the_first_setting_and_at_later_ones(project):
    project.write("tiny.py", CODE)
    given = {"value": {"sizes": [], "weights": np.full(2, 5.0)}}
    problems = [
        {"name": "tiny.py:late_start", "label": "late", "k": [1, 2, 3]},
        {"name": "tiny.py:meddling", "label": "meddling", "k": [1, 2, 3], "given": given},
    ]
    solver = {"name": "tiny.py:stay", "k": 1}
    f = wp.run({"problem": problems, "solver": solver}, progress=False).f
    assert (f.sel(problem="late") == np.random.RandomState(0).random(2)[1]).all()
    assert (f.sel(problem="meddling") == 11).all()
