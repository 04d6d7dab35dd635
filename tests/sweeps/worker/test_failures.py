import json
import os
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

import wolfepack as wp

FAULTY = """
import ctypes
import os
import signal
import time

import numpy as np
import wolfepack


def make(fault):
    if fault == "factory":
        raise KeyError("no such instance")

    def fun(x):
        if x[0] > 0.7 and not os.path.exists("mended"):
            if fault == "raise":
                raise ValueError("<b>out of range</b>")
            if fault == "sys.exit":
                raise SystemExit(0)
            if fault == "segfault":
                ctypes.string_at(0)
            if fault == "os._exit":
                os._exit(0)
            if fault == "memory":  # what the system does to a process that runs out
                os.kill(os.getpid(), signal.SIGKILL)
            if fault == "deaf":
                signal.signal(signal.SIGALRM, signal.SIG_IGN)
            if fault in ("sleep", "deaf"):
                time.sleep(600)
        return abs(x[0]), np.sign(x)

    return wolfepack.Problem(fun, n=1)


def twice(fun, x0):
    fun(-np.abs(x0))
    return {"x": x0, "fun": fun(x0)}
"""


def sweep(project, faults, count=8, rest=""):
    project.write("faulty.py", FAULTY)
    project.write(
        "sweep.toml",
        f'[problem]\nname = "faulty.py:make"\nfault = {json.dumps(faults)}\n'
        f'[solver]\nname = "faulty.py:twice"\n[start]\ncount = {count}\nseed = 3\n{rest}',
    )


def meeting_the_fault(project):
    """Which starts meet the fault, from the runs that have none."""
    x = project.results().sel(fault="none").squeeze().x
    assert 0 < (x > 0.7).sum() < x.size
    return x > 0.7


@pytest.mark.lengthy
def test_a_bad_run_costs_one_run(project):
    endings = {"raise": "error", "sys.exit": "error", "segfault": "crashed"}
    endings |= {"os._exit": "crashed", "memory": "crashed"}
    sweep(project, ["none", "factory", *endings], rest="[record]\nx = true")
    project("run", "sweep.toml", expect=1)
    ds, bad = project.results().squeeze(), meeting_the_fault(project)
    clean = ds.sel(fault="none")
    for fault, ending in endings.items():
        np.testing.assert_array_equal(ds.status.sel(fault=fault), clean.status.where(~bad, ending))
        np.testing.assert_array_equal(ds.f.sel(fault=fault), clean.f.where(~bad))
    assert (ds.status.sel(fault="factory") == "error").all()

    logs = project("logs", "sweep.zarr").out
    assert logs.count("ValueError: <b>out of range</b>") == 1
    assert "── 8 runs: error" in logs
    for cause in ("SIGSEGV", "exited with status 0", "out of memory", 'faulty.py", line'):
        assert cause in logs
    status = json.loads(project("status", "sweep.zarr", "--json").out)
    assert (status["state"], status["done"], status["total"]) == ("finished", 56, 56)
    assert status["failed"] == 8 + 5 * bad.sum()

    project.write("mended", "")
    project("run", "sweep.toml", expect=1)
    assert project.results().status.squeeze().equals(ds.status)
    project("run", "sweep.toml", "--retry", expect=1)
    again = project.results().squeeze()
    assert (again.f.sel(fault=list(endings)) == clean.f).all()
    assert again.seconds.sel(fault="none").equals(clean.seconds)
    assert "ValueError" not in project("logs", "sweep.zarr").out


@pytest.mark.lengthy
def test_max_seconds_ends_an_objective_that_hangs(project):
    sweep(project, ["none", "sleep", "deaf"], rest="[stop]\nmax_seconds = 0.3\n[record]\nx = true")
    project("run", "sweep.toml", "--workers", 4)
    ds, bad = project.results().squeeze(), meeting_the_fault(project)
    assert ((ds.status.sel(fault=["sleep", "deaf"]) == "time_limit") == bad).all()
    # One that can be interrupted keeps the best point that it had seen.
    assert (ds.f.sel(fault="sleep") == ds.f.sel(fault="none")).all()


@pytest.mark.lengthy
def test_a_sweep_stops_when_every_early_run_fails_alike(mine):
    mine.edit("code.py", "time.sleep(pause)", "tiem.sleep(pause)")
    mine.sweep("a = [1, 2, 3]", rest="[start]\ncount = 400")
    said = mine("run", "sweep.toml", expect=1).err
    assert "failed in the same way" in said and "NameError: name 'tiem'" in said
    assert (mine.results().status == "pending").sum() > 600
    assert json.loads(mine("status", "sweep.zarr", "--json").out)["state"] == "stopped"

    # There is no result to lose, so mending the code needs no flag.
    mine.edit("code.py", "tiem", "time")
    mine("run", "sweep.toml")
    assert mine.results().f.notnull().all()


def test_one_bad_corner_of_the_grid_does_not_stop_the_sweep(project):
    sweep(project, ["factory", "none"], count=200)
    with pytest.warns(UserWarning, match="200 of 400 runs failed"):
        ds = wp.run("sweep.toml", workers=1, progress=False)
    assert ds.f.sel(fault="none").notnull().all()


def test_a_crashed_run_leaves_no_processes_behind(project):
    def problem():
        def fun(x):
            child = subprocess.Popen(["sleep", "60"])
            with Path("children").open("a") as file:
                print(child.pid, file=file)
            os._exit(1)

        return wp.Problem(fun, [0])

    sweep = {"problem": {"name": problem}, "solver": {"name": lambda fun, x0: fun(x0)}}
    with pytest.warns(UserWarning, match="1 of 1 runs failed"):
        wp.run(sweep, progress=False)
    children = set(map(int, Path("children").read_text().split()))
    living = {p.pid for p in psutil.process_iter(["status"]) if p.info["status"] != "zombie"}
    assert children and not children & living
