"""Tiny runs are made with less work than others, and must give just the same."""

import random

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps.runs import outputs
from wolfepack.sweeps.runs.task import seed_of

TASK = """
import numpy as np

BUFFER = np.zeros(3)

def draw(a, word, seed, rng):
    BUFFER[:] = a, len(word), seed
    if a == 150 and word == "two":
        return {"f": "no number"}
    extra = {"rare": [1, 2], "said": word} if a % 50 == 7 else {}
    return {"u": rng.random(), "count": seed, "row": BUFFER, **extra}
"""


def test_seeds_texts_and_an_array_that_is_used_again_reach_the_store(project):
    project.write("task.py", TASK)
    task = {"name": "task.py:draw", "a": range(200), "word": ["two", "three"]}
    with pytest.warns(UserWarning, match="10 of 4,000 runs failed"):
        ds = wp.run({"task": task, "start": {"count": 10}}, progress=False, workers=1).squeeze()
    assert (ds.status.sel(a=150, word="two") == "error").all()
    ds, seeds = ds.drop_sel(a=150), [seed_of(0, start) for start in range(10)]
    assert (ds["count"] == seeds).all()
    assert (ds.u == [np.random.default_rng(seed).random() for seed in seeds]).all()
    for place, expected in enumerate([ds.a, ds.word.str.len(), ds["count"]]):
        assert (ds.row[..., place] == expected).all()
    assert (ds.rare.sum(ds.rare.dims[-1]) == 3 * (ds.a % 50 == 7)).all()
    assert (ds.said.sel(a=107) == ds.word).all()


@pytest.mark.parametrize(
    "value",
    [1.5, np.float64(2), True, 2**53, np.int32(-4), [], [[1, 2.5]], np.eye(2).T, np.array(3.0)],
    ids=repr,
)
def test_the_quick_way_to_records_agrees_with_the_general_one(value, monkeypatch):
    quick = outputs._usual(given := {"a": value, "b": 1.0})
    monkeypatch.setattr(outputs, "_usual", lambda _: {})
    general = outputs.as_records(given)
    assert list(quick) == list(general)
    for key, array in general.items():
        np.testing.assert_array_equal(quick[key], array, strict=True)


def test_names_that_are_equal_but_print_differently_stay_apart():
    assert list(outputs.as_records({(1, 2): 0.0})) != list(outputs.as_records({(1.0, 2.0): 0.0}))


def test_a_process_that_a_run_has_left_behind_cannot_write_in_the_next_folder(project):
    stray = f"until [ -e {project.folder}/go ]; do sleep 0.02; done; echo f = 9 > out"
    script = f"""if [ $0 = 1 ]; then
        setsid sh -c 'touch {project.folder}/left; {stray}; touch {project.folder}/done' >&- 2>&- &
        until [ -e {project.folder}/left ]; do sleep 0.02; done; echo f = 1
    else
        echo f = 2 > out; touch {project.folder}/go
        until [ -e {project.folder}/done ]; do sleep 0.02; done; cat out
    fi"""
    task = {"command": ["sh", "-c", script, "{k}"], "k": [1, 2]}
    assert wp.run({"task": task}, progress=False, workers=1).f.squeeze().values.tolist() == [1, 2]


def test_each_program_begins_in_an_empty_folder_with_a_name_of_its_own(project):
    script = 'echo "found = $(ls -A | wc -l)"; echo "place = $PWD"; [ "$0" != 2 ] || touch .left'
    task = {"command": ["sh", "-c", script, "{k}"], "k": range(6)}
    ds = wp.run({"task": task}, progress=False, workers=1).squeeze()
    assert (ds.found == 0).all()
    assert len(set(ds.place.values.tolist())) == 6


SLY = """
import os, random
import numpy as np

def restoring(seed):
    state, drawn = random.getstate(), random.random()
    random.setstate(state)
    return drawn

def reading(seed):
    return float(np.random.get_state()[1][0])

def forking(seed):
    if seed % 200:
        return 0.0
    if not (child := os.fork()):
        os._exit(np.random.randint(256))
    return float(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("restoring", lambda seed: random.Random(seed).random()),
        ("reading", float),
        ("forking", lambda seed: 0 if seed % 200 else np.random.RandomState(seed).randint(256)),
    ],
)
def test_a_run_that_leaves_no_trace_in_the_generators_is_seeded(project, name, expected):
    project.write("task.py", SLY)
    sweep = {"task": {"name": f"task.py:{name}"}, "start": {"count": 3000}}
    ds = wp.run(sweep, progress=False, workers=1).squeeze()
    assert ds.f.values.tolist() == [expected(seed_of(0, start)) for start in range(3000)]


WANDERING = """
import os, tempfile
import wolfepack as wp

def task(a):
    found = float(open("data.txt").read())
    if a % 3 == 0:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
    elif a % 3 == 1:
        os.chdir("other")
        assert a % 100
    return found

def problem(a):
    return wp.Problem(lambda x: (task(a), 0 * x), x0=[1.0])

def moving(a):
    if a % 2:
        os.chdir("other")
    return wp.Problem(lambda x: (float(open("data.txt").read()), 0 * x), x0=[1.0])
"""


@pytest.mark.parametrize("kind", ["task", "problem"])
def test_a_change_of_folder_ends_with_its_run(project, kind):
    project.write("code.py", WANDERING)
    project.write("data.txt", "1")
    project.write("other/data.txt", "2")
    sweep = {kind: {"name": f"code.py:{kind}", "a": range(600)}}
    if kind == "problem":
        sweep["solver"] = {"name": "bfgs", "max_evaluations": 1}
    with pytest.warns(UserWarning, match="2 of 600 runs failed"):
        ds = wp.run(sweep, progress=False, workers=1).squeeze()
    assert np.flatnonzero(ds.f != 1).tolist() == [100, 400]


def test_a_factorys_change_of_folder_holds_for_its_own_problem_alone(project):
    project.write("code.py", WANDERING)
    project.write("data.txt", "1")
    project.write("other/data.txt", "2")
    problem = {"name": "code.py:moving", "a": range(6)}
    sweep = {"problem": problem, "solver": {"name": "bfgs"}, "start": {"count": 2}}
    ds = wp.run(sweep, progress=False, workers=1).squeeze()
    assert (ds.f == 1 + ds.a % 2).all()
