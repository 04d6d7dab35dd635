"""--only and --redo."""

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.driving.backlog import Backlog
from wolfepack.sweeps.planning.prepare import prepared
from wolfepack.sweeps.planning.steering import Steering
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.writable import Finished
from wolfepack.sweeps.store.writer import Writer

# The environment says which version of its results the task gives, so that is no change.
TASK = """
import os, signal, time
import psutil

def task(n, host="a"):
    version = int(os.environ.get("VERSION", 1))
    if str(n) == os.environ.get("STOP_AT"):
        os.kill(psutil.Process().parent().ppid(), signal.SIGINT)
        time.sleep(60)
    if str(n) in os.environ.get("FAIL_AT", "").split():
        raise ValueError(n)
    with open("note.txt", "w") as file:
        file.write(str(version))
    return {"f": n / 2, "version": version, "host": "b", "row": [n, n]}
"""
SWEEP = """
[[task]]
name = "code.py:task"
n = [1, 2, 3, 4]
files = { keep = ["note.txt"] }
[start]
count = 2
"""


@pytest.fixture
def sweep(project):
    project.write("code.py", TASK)
    project.write("sweep.toml", SWEEP)
    return project


def versions(project):
    return np.nan_to_num(project.results().version.squeeze().values).tolist()


@pytest.mark.lengthy
def test_a_pilot_leaves_the_others_pending_and_is_finished(sweep):
    assert "8, of which 2 to do" in sweep("plan", "sweep.toml", "--only", "n > 2 and start < 1").out
    handle = wp.submit("sweep.toml", only="n > 2 and start < 1")
    assert int((handle.wait(progress=False).status == "pending").sum()) == 6
    assert versions(sweep) == [[0, 0], [0, 0], [1, 0], [1, 0]]
    said = sweep("status", "sweep.zarr").out
    assert "finished, 2 of 8 runs done" in said
    assert "Only the runs with n > 2 and start < 1 were asked for" in said
    assert "going by the stored runs" in sweep("plan", "sweep.toml").out
    sweep("run", "sweep.toml")
    assert versions(sweep) == [[1, 1]] * 4
    assert "Only the runs" not in sweep("status", "sweep.zarr").out


@pytest.mark.lengthy
def test_a_redo_keeps_the_old_results_and_goes_on_after_an_interruption(sweep, monkeypatch):
    sweep("run", "sweep.toml")
    redo = "run", "sweep.toml", "--redo", "f >= 1 and start == 0"
    assert "8, of which 3 to do" in sweep("plan", *redo[1:]).out
    monkeypatch.setenv("VERSION", "2")
    monkeypatch.setenv("STOP_AT", "4")
    assert "--redo replaces 3 runs." in (said := sweep(*redo, expect=130)).out + said.err
    stopped = versions(sweep)
    assert stopped[1] == [2, 1]
    assert stopped[3] == [1, 1]
    assert (wp.run_folder("sweep.zarr", n=4, start=0) / "note.txt").read_text() == "1"
    assert wp.attach("sweep.zarr").status()["state"] == "stopped"

    monkeypatch.setenv("VERSION", "3")
    monkeypatch.delenv("STOP_AT")
    sweep.edit("sweep.toml", "[1, 2, 3, 4]", "[1, 2, 3, 4, 5]")
    sweep(*redo)
    assert versions(sweep) == [[1, 1], [2, 1], [{1: 3, 2: 2}[stopped[2][0]], 1], [3, 1], [3, 3]]
    assert (wp.run_folder("sweep.zarr", n=4, start=0) / "note.txt").read_text() == "3"
    assert len(list((sweep.folder / "sweep.zarr/wolfepack/runs").iterdir())) == 10
    assert wp.open_usage("sweep.zarr").attempts.sel(n=4).squeeze().values.tolist() == [3, 1]
    # Once it has finished, the same words are a new request.
    assert "10, of which 4 to do" in sweep("plan", *redo[1:]).out


@pytest.mark.lengthy
def test_only_narrows_a_retry_and_a_redo(sweep, monkeypatch):
    monkeypatch.setenv("FAIL_AT", "1 2")
    sweep("run", "sweep.toml", expect=1)
    monkeypatch.setenv("FAIL_AT", "")
    monkeypatch.setenv("VERSION", "2")
    redo = "attempts == 1 and usage_host != '' and result_host == 'b' and began > '2000'"
    sweep("run", "sweep.toml", "--retry", "--only", "n in [1, 3]", "--redo", redo, expect=1)
    assert versions(sweep) == [[2, 2], [0, 0], [2, 2], [1, 1]]
    assert sweep.results().status.sel(n=2).values.tolist() == [["error", "error"]]


class Driver:
    """Stores made-up results for the runs that are due, with no worker."""

    def __init__(self, project):
        self.plan, self.path = make_plan(load_sweep("sweep.toml")), project.folder / "sweep.zarr"

    def __call__(self, version, most=None, **conditions):
        steering = Steering(**conditions)
        with prepared(self.plan, self.path, print, print, steering=steering) as (store, _):
            segments = Backlog(self.plan, store).segments
            due = sorted(run for each in segments for run in each.take(each.waiting).tolist())
            if runs := due[:most]:
                count, every = len(runs), np.arange(len(runs))
                scalars = {"status": np.array([wp.Status.finished], "i1"), "seconds": np.ones(1)}
                records = {
                    "number:version": (every, np.full(count, float(version))),
                    "vector:row": (every, np.full((count, version), float(version))),
                    f"number:only_{version}": (every, np.ones(count)),
                    "text:host": (every, np.array([f"v{version}"] * count, "T")),
                }
                results = Results(count, scalars, records)
                store.commit([Finished(store.grid.combinations[0], np.array(runs), results)])
            return due


def test_another_redo_takes_the_place_of_an_unfinished_one(sweep):
    (drive := Driver(sweep))(1)
    assert drive(2, most=1, redo="n >= 3") == [4, 5, 6, 7]
    assert drive(2, most=0, redo="n  >= 3") == [5, 6, 7]
    assert drive(2, most=0) == [5, 6, 7]
    assert drive(2, most=0, only="start == 0") == [6]
    assert drive(2, most=0, redo="version == 2") == [4]
    assert drive(2, most=0, redo="false") == []


class Killed(BaseException):
    pass


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_commit_that_is_broken_off_neither_mixes_nor_loses_results(sweep, monkeypatch, stride):
    drive, put = Driver(sweep), Writer.put
    for step in range(1, 1000, stride):
        drive.path = sweep.folder / f"{step}.zarr"
        drive(1)
        drive(2, most=0, redo="n >= 3")
        left = iter(range(step, 0, -1))

        def dying(*arguments, left=left, **keywords):
            if not next(left, 0):
                raise Killed
            put(*arguments, **keywords)

        with monkeypatch.context() as patch:
            patch.setattr(Writer, "put", dying)
            try:
                drive(2)
                break
            except Killed:
                pass
        seen = sweep.results(drive.path).squeeze()
        assert ((seen.version == seen.row[..., 0]) | (seen.status == "pending")).all()
        assert drive(2, most=0) == [4, 5, 6, 7]
        back = sweep.results(drive.path)
        assert (back.version == 1).all()
        assert (back.host == "v1").all()
        assert (back.only_1 == 1).all()
        assert (back.row.sum("row_index") == 1).all()
        assert "only_2" not in back or back.only_2.isnull().all()
    assert step > 10
    assert sweep.results(drive.path).version.squeeze()[:, 0].values.tolist() == [1, 1, 2, 2]


def test_a_condition_that_is_wrong_or_ambiguous_is_refused(sweep):
    drive = Driver(sweep)
    for conditions, words in [
        ({"redo": "n == 1"}, "there is no store yet"),
        ({"only": "n == 7"}, "no run of the sweep meets it"),
        ({"only": "f > 1"}, "Only --redo can name results"),
        ({"only": "n"}, "should be true or false"),
        ({"only": "n = 1"}, "Compare with =="),
        ({"only": ""}, "not an expression"),
        ({"only": True}, "should be a condition"),
    ]:
        with pytest.raises(wp.InputError, match=words):
            drive(1, **conditions)
    assert not drive.path.exists()
    drive(1)
    for redo, words in [
        ("host == 'a'", "result_host for the result or task_host .* or usage_host for the usage"),
        ("status != 'finshed'", 'Did you mean "finished"'),
        ("status in ['error', 'timeout']", 'unknown status "timeout"'),
        ("row > 1", "is an array"),
        ("verison > 1", 'Did you mean "version"'),
    ]:
        with pytest.raises(wp.InputError, match=words):
            drive(2, redo=redo)
    assert drive(2) == []
    assert drive(2, redo="task_host == 'a' and result_host == 'v1' and n == 2") == [2, 3]


def test_conditions_name_the_options_of_problems_solvers_and_cases(project):
    project.write(
        "sweep.toml",
        """
        [[problem]]
        name = "ridge"
        cases = [{ n = 2, a = 3 }, { n = 4, a = 5 }]
        [[solver]]
        name = "lbfgs"
        memory = [1, 2, 3]
        scaling = [true, false]
        where = "memory < n"
        [[solver]]
        name = "bfgs"
        """,
    )
    for only, count in [
        ("a == 5", 7),
        ("solver == 'lbfgs' and memory > 1 and not scaling", 2),
        ("problem_n == 2 and memory == 1", 2),
    ]:
        plan, path = make_plan(load_sweep("sweep.toml")), project.folder / "sweep.zarr"
        with prepared(plan, path, print, print, steering=Steering(only)) as (store, _):
            assert Backlog(plan, store).waiting == count
    refusal = project("run", "sweep.toml", "--only", "memory < 2", expect=2).err
    assert "solver != 'bfgs'" in refusal
