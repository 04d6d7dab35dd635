"""What a table's `resources` mean, and the jobs that they lead to."""

import json

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.cluster import ClusterError, Shape
from wolfepack.sweeps import Backend, load_sweep, make_plan
from wolfepack.sweeps.driving import costs
from wolfepack.sweeps.driving.segments import Segments
from wolfepack.sweeps.planning.planner import assessments_to_keep
from wolfepack.sweeps.planning.prepare import planned_growth
from wolfepack.sweeps.store.grid import Grid

MiB, GiB, HOUR = 2**20, 2**30, 3600
PROFILE = {"scheduler": "slurm", "cores": 8, "memory": "16GiB", "walltime": "4h", "max_jobs": 2}
OWN = Shape(8, 16 * GiB, 4 * HOUR)
BESIDE = (512 + 192) * MiB  # a driver and a worker


def planned(resources=None, problem=(), solver=(), **more):
    given = {"name": "norm", "n": [10, 1000], **dict(problem)}
    given |= {} if resources is None else {"resources": resources}
    sweep = {"problem": given, "solver": {"name": "lbfgs", **dict(solver)}}
    return make_plan(load_sweep(sweep | more))


def shapes(plan, **profile):
    backend = Backend.of(None, PROFILE | profile)
    backend.check_jobs(plan)
    return list(dict.fromkeys(backend.shapes(plan).values()))


@pytest.mark.parametrize(
    ("resources", "expected"),
    [
        ({}, [OWN]),
        ({"memory": "n * 1e6", "walltime": "10min", "gpus": 0}, [OWN]),
        ({"threads": "1 if n < 100 else 4"}, [OWN, Shape(8, 16 * GiB, 4 * HOUR, threads=4)]),
        ({"threads": 12}, [Shape(12, 16 * GiB, 4 * HOUR, threads=12)]),
        ({"walltime": "n * 36"}, [OWN, Shape(8, 16 * GiB, 10 * HOUR)]),
        ({"queue": "gpu-a100,b", "gpus": 2}, [Shape(1, 16 * GiB, 4 * HOUR, "gpu-a100,b", 2)]),
        ({"queue": "short", "walltime": "n * 3.6"}, [Shape(8, 16 * GiB, HOUR, "short")]),
        ({"queue": "'big' if n > 10 else ''"}, [OWN, Shape(8, 16 * GiB, 4 * HOUR, "big")]),
        (
            {"memory": "'64GiB' if n > 10 else '1GiB'"},
            [OWN, Shape(1, 64 * GiB + BESIDE, 4 * HOUR)],
        ),
        ({"memory": "(40 + n / 50) * 2**30"}, [Shape(1, 60 * GiB + BESIDE, 4 * HOUR)]),
        (
            {"memory": "64GiB", "threads": 8, "walltime": "1-00:00:00", "queue": "big", "gpus": 1},
            [Shape(8, 64 * GiB + BESIDE, 24 * HOUR, "big", 1, 8)],
        ),
    ],
)
def test_the_profiles_job_is_changed_only_where_it_would_not_do(resources, expected):
    assert shapes(planned(resources)) == expected


def test_a_solver_names_the_problems_options_and_where_spares_it_the_largest():
    solver = {"where": "n < 1e6", "resources": {"memory": "n * memory * 2**22"}, "memory": 8}
    plan = planned({"threads": 2}, {"n": [10, 1000, 10**6]}, solver)
    large = Shape(2, 32_000 * MiB + BESIDE, 4 * HOUR, threads=2)
    assert shapes(plan) == [Shape(8, 16 * GiB, 4 * HOUR, threads=2), large]


def test_a_job_holds_our_own_estimate_if_that_is_more():
    problem, solver = {"n": 100_000}, {"name": "bfgs"}
    with pytest.raises(wp.InputError, match="there or in resources"):
        shapes(planned(None, problem, solver))
    (shape,) = shapes(planned({"memory": "1GiB"}, problem, solver))
    assert shape.memory > 4 * 100_000**2  # half of a matrix of doubles


@pytest.mark.parametrize(
    ("resources", "words"),
    [
        ("64GiB", "should be a table"),
        ({"memroy": "1GiB"}, 'unknown resource "memroy". Did you mean "memory"?'),
        ({"memory": 64}, "memory = 64: 64 has no unit"),
        ({"memory": "64 gigs"}, "is not an amount of memory"),
        ({"memory": ["1GiB", "2GiB"]}, "should be a positive number of bytes"),
        ({"memory": "64GiB if n > 10 else 1GiB"}, "an amount goes in quotes"),
        ({"memory": "100 - n"}, "gives -900 for n = 1000: should be a positive"),
        ({"memory": "nn * 8"}, 'unknown option "nn". Did you mean "n"?'),
        ({"walltime": "12:00"}, "is ambiguous"),
        ({"threads": "n / 4"}, "gives 2.5 for n = 10: should be a whole number"),
        ({"threads": 0}, "at least 1"),
        ({"gpus": True}, "should be a whole number"),
        ({"queue": "a\n#SBATCH --hold"}, "a scheduler would misread"),
        ({"queue": "'a b' if n else ''"}, "a scheduler would misread"),
    ],
)
def test_a_mistake_is_named_with_its_place(resources, words):
    with pytest.raises(wp.InputError) as raised:
        planned(resources)
    (message,) = raised.value.messages
    assert message.startswith("the sweep, problem 1 (norm): resources: ") and words in message


def test_a_run_is_in_one_queue():
    with pytest.raises(wp.InputError, match='both queues, "a" and "b"'):
        planned({"queue": "a"}, solver={"resources": {"queue": "b"}})


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"directives": ["--mem-per-cpu=2G"]}, "would override the memory"),
        ({"scheduler": "pbs", "directives": ["-l select=1:ncpus=8"]}, "would override the memory"),
        ({"request_memory": False}, "Name a queue"),
        ({"scheduler": "sge"}, "cannot ask sge for a job's memory"),
    ],
)
def test_a_job_that_would_not_be_given_its_shape_is_refused(profile, words):
    with pytest.raises(ClusterError, match=f"norm with lbfgs need a job of 1 core, 64.7.*{words}"):
        shapes(planned({"memory": "64GiB"}), **profile)


def test_every_run_is_in_one_segment_with_its_own_resources(tmp_path):
    problem = {"n": list(range(1, 101))}
    solver = {"memory": [1, 2, 3], "c1": [0.1, 0.2], "resources": {"threads": "memory + n % 2"}}
    plan = planned(None, problem, solver, start={"count": 2})
    (pair,) = Grid(planned_growth(plan, tmp_path).new).combinations
    segments, found = Segments(plan, pair, 40), []
    tables = plan.sides["problem"][0].table, plan.sides["solver"][0].table
    for segment in segments:
        for run in np.concatenate([*segments.windows(segment, 4)]).tolist():
            first, second = map(type(tables[0]).options, tables, divmod(run // 2, 6))
            assert segment.resources.threads == second["memory"] + first["n"] % 2
            found.append(run)
    assert sorted(found) == list(range(1200))


def test_the_estimate_allows_for_how_few_large_runs_fit_in_a_job(tmp_path, monkeypatch):
    def an_hour_each(plan, loads, keeps_files):
        for load in loads:
            load.each = HOUR
        return 0.0

    monkeypatch.setattr(costs, "_time", an_hour_each)
    memory = "'1GiB' if n == 10 else '7GiB' if n == 100 else '64GiB'"
    plan = planned({"memory": memory}, {"n": [10, 100, 1000]}, start={"count": 80})
    estimate = costs.estimate(plan, tmp_path, Backend.of(None, PROFILE))
    own, large = shapes(plan)
    # Eight, two and one to a job, so 10, 40 and 80 hours of jobs, of which two run at a time.
    assert estimate.elapsed() - estimate.start == pytest.approx(65 * HOUR)
    assert (estimate.core_hours(own), estimate.core_hours(large)) == (50 * 8, 80)


def test_a_later_plan_need_build_no_problem(monkeypatch, tmp_path):
    sweep = load_sweep({"problem": {"name": "norm", "n": [2, 3000]}, "solver": {"name": "bfgs"}})
    first = make_plan(sweep)
    monkeypatch.setattr("wolfepack.sweeps.runs.optimisation.kind.assess", None)
    later = make_plan(sweep, 1, tmp_path, json.loads(json.dumps(assessments_to_keep(first))))
    assert later.memory() == first.memory()
    assert planned_growth(later, tmp_path).new == planned_growth(first, tmp_path).new


THREADS = """
import os
import wolfepack

def counting(a, **others):
    threads = float(os.environ["OMP_NUM_THREADS"])
    return wolfepack.Problem(lambda x: (threads, 0 * x), n=1)

def claiming(resources):
    return wolfepack.Problem(lambda x: (resources, 0 * x), n=1)
"""


@pytest.mark.lengthy
def test_runs_and_their_replays_have_their_threads_and_a_factory_keeps_its_own_option(mine):
    mine.write("threads.py", THREADS)
    mine.write(
        "sweep.toml",
        """
        solver = { name = "code.py:halving" }
        [[problem]]
        name = "threads.py:counting"
        label = "counting"
        a = [1, 3, 2]
        resources = { threads = "a", memory = "1TiB", queue = "unused" }
        [[problem]]
        name = "threads.py:claiming"
        label = "claiming"
        resources = 7
        """,
    )
    ds = wp.run("sweep.toml", workers=2, progress=False).squeeze()
    assert ds.f.sel(problem="counting").values.tolist() == ds.a.values.tolist() == [1, 2, 3]
    assert (ds.f.sel(problem="claiming") == 7).all()
    assert wp.replay("sweep.zarr", problem="counting", a=3).attrs["reproduced"]

    mine.runs()
    mine.edit("sweep.toml", '"1TiB"', '"1GiB"')
    wp.run("sweep.toml", progress=False)
    assert mine.runs() == 0


@pytest.mark.lengthy
def test_plan_shows_each_shape_with_its_script(mine):
    mine.sweep("a = [1, 2]\nresources = { gpus = 'a - 1' }", rest="[start]\ncount = 5")
    mine.write("site.toml", "\n".join(f"{key} = {value!r}" for key, value in PROFILE.items()))
    said = mine("plan", "sweep.toml", "--cluster", "site.toml").out
    rows = [line.split("  ") for line in said.splitlines() if "for 04:00:00  " in line]
    small, large = ([cell.strip() for cell in row if cell] for row in rows)
    assert small[:4] == ["8 cores, 16.0 GiB for 04:00:00", "1", "5", "8"] and float(small[4]) > 0
    assert large == ["1 core, 16.0 GiB, 1 GPU for 04:00:00", "1", "5", "1", "unknown"]
    assert (said.count("#SBATCH -t "), said.count("#SBATCH --gres=gpu:1")) == (2, 1)
