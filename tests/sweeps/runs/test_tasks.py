"""Sweeps of functions and of programs, with real processes."""

import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import wolfepack as wp

FUNCTION = """
import os, time
import numpy as np

def work(x, seed, p=2):
    with open("runs.log", "a") as log:
        log.write("run\\n")
    if x == -1:
        raise ValueError("negative")
    if x == -2:
        os._exit(3)
    if x == -3:
        time.sleep(1000)
    return {
        "f": x**p, "p": p, "odd": x % 2 == 1, "word": "=" * x, "eye": np.eye(x), "seed": seed,
        "status": "mine", "../up": np.random.rand(), "mixed": 1.5 if x == 1 else "text",
    }
"""


def script(project, text, name="solve"):
    project.write(name, f"#!/bin/sh\n{text}\n").chmod(0o755)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_function_runs_grows_replays_and_exports(mine):
    mine.write("task.py", FUNCTION)
    mine.write("sweep.toml", '[[task]]\nname = "task.py:work"\nx = [1]\n[start]\ncount = 2')
    mine("run", "sweep.toml")
    assert mine.runs() == 2 and mine.results().p.values.tolist() == [[[2, 2]]]
    mine.edit("sweep.toml", "x = [1]", "x = [1, 3, -1]\np = [2, 3]")
    mine("run", "sweep.toml", expect=1)
    assert mine.runs() == 10

    whole = mine.results()
    assert whole.status.dims == ("task", "p", "x", "start")
    assert (whole.status == np.array(["error", "finished", "finished"])[:, None]).all()
    ds = whole.squeeze(drop=True).sel(x=[1, 3])
    assert (ds.f == ds.x**ds.p).all() and (ds.output_p == ds.p).all() and (ds.odd == 1).all()
    assert (ds.output_status == "mine").all() and (whole.word.sel(x=-1) == "").all()
    for drawn in (ds.seed, ds.up):  # the same in every setting, and another for each start
        assert (drawn == drawn[0, 0]).all() and len(np.unique(drawn)) == 2
    one, three = (ds.sel(x=x, p=2, start=1) for x in (1, 3))
    assert (one.mixed, three.mixed_text, one.eye.count(), three.word) == (1.5, "text", 1, "===")
    np.testing.assert_array_equal(three.eye, np.eye(3))

    again = wp.replay("sweep.zarr", x=1, p=2, start=1)
    assert again.reproduced == 1 and again.up == one.up
    mine("export", "sweep.zarr", "out.csv")
    assert set(pd.read_csv("out.csv").word.dropna()) == {"'=", "'==="}


@pytest.mark.lengthy
def test_a_function_that_crashes_or_hangs_costs_one_run(mine):
    mine.write("task.py", FUNCTION)
    mine.write("sweep.toml", '[[task]]\nname = "task.py:work"\nx = [-3, -2, 2]\nmax_seconds = 1')
    mine("run", "sweep.toml", expect=1)
    assert mine.results().status.values.ravel().tolist() == ["time_limit", "crashed", "finished"]


@pytest.mark.lengthy
def test_a_program_gets_text_and_a_folder_and_each_failure_costs_one_run(project):
    script(
        project,
        f"""read size; files=$(ls); touch mine
        case "$1" in
          exit) echo "f = 1"; echo "out of luck" >&2; exit 3;;
          mute) echo nothing;;
          segv) kill -s SEGV $$;;
          hang) setsid sleep 1000 & echo $! > {project.folder}/child; sleep 1000;;
          loud) yes "final f = 1" | head -c 40000000; echo; echo "final f = 2 [] [loud]";;
          *) echo "final f = $size.5D-03 [$files] [$1]";;
        esac""",
    )
    hostile = "$(touch x); 'a' {n}"
    task = {
        "command": ["./solve", "{mode}"],
        "input": "{n}\n",
        "outputs": {"f": r"final f\s*=\s*(\S+)", "echo": r"(\[.*\])"},
        "mode": [hostile, "exit", "hang", "loud", "mute", "segv"],
        "n": 1e1,
        "max_seconds": 4,
    }
    with pytest.warns(UserWarning, match="3 of 6 runs failed"):
        ds = wp.run({"task": task}, progress=False).squeeze(drop=True)
    ended = ["finished", "error", "time_limit", "finished", "error", "crashed"]
    assert ds.status.values.tolist() == ended
    np.testing.assert_array_equal(ds.f, [0.0105, np.nan, np.nan, 2, np.nan, np.nan])
    assert ds.echo[0] == f"[] [{hostile}]"
    project.wait_for(lambda: has_ended(int(Path("child").read_text())))
    logs = project("logs", "sweep.zarr").out
    for said in ("exited with status 3", "out of luck", "f is missing", "nothing", "SIGSEGV"):
        assert said in logs


@pytest.mark.lengthy
def test_a_rebuilt_program_or_a_changed_file_is_noticed(project, monkeypatch):
    script(project, 'echo "f = $(cat "$1")"; echo spoilt > "$1"', "old/solve")
    monkeypatch.setenv("PATH", str(project.folder / "old"), prepend=":")
    project.write("a.txt", "1"), project.write("data/b.txt", "2")
    cases = 'cases = [{ file = "a.txt" }, { file = "data/b.txt" }]'
    project.write("sweep.toml", f'[[task]]\ncommand = ["solve", "{{file}}"]\n{cases}')
    project("run", "sweep.toml")
    before = project.results().squeeze()
    assert before.f.values.tolist() == [1, 2] and Path("a.txt").read_text() == "1"

    project.write("data/b.txt", "3")
    assert "data/b.txt has changed" in project("run", "sweep.toml", expect=2).err
    project("run", "sweep.toml", "--recompute")
    after = project.results().squeeze()
    assert after.f.values.tolist() == [1, 3] and after.seconds[0] == before.seconds[0]

    script(project, "echo g = 7", "new/solve")
    monkeypatch.setenv("PATH", str(project.folder / "new"), prepend=":")
    assert "the program has changed" in project("run", "sweep.toml", expect=2).err
    assert "differs in f, g" in project("replay", "sweep.zarr", "file=a.txt", expect=1).err
    project("run", "sweep.toml", "--recompute")
    assert set(project.results().data_vars) == {"status", "seconds", "g"}


@pytest.mark.lengthy
def test_a_killed_driver_leaves_no_program_and_no_folder_and_loses_no_result(project):
    here = project.folder
    script(
        project,
        f"""echo $1 >> $2
        if [ $1 = 2 ] && [ ! -e {here}/child ]; then
          sleep 1000 & echo $! $PWD > {here}/partial; mv {here}/partial {here}/child; wait
        fi; echo f = $1""",
    )
    command = ["./solve", "{n}", str(project.write("runs.log", ""))]  # which is output
    project.write("sweep.toml", f"[[task]]\ncommand = {command}\nn = [1, 2]")
    driver = project.start("run", "sweep.toml", "--workers", 2)
    project.wait_for(Path("child").exists)
    project.wait_for(lambda: (project.results().status == "finished").any())
    driver.send_signal(signal.SIGKILL)
    pid, folder = Path("child").read_text().split()
    project.wait_for(lambda: has_ended(int(pid)) and not Path(folder).exists())
    project("run", "sweep.toml")
    assert project.results().f.values.ravel().tolist() == [1, 2]
    assert sorted(Path("runs.log").read_text().split()) == ["1", "2", "2"]


@pytest.mark.lengthy
def test_an_endless_pattern_is_an_error_and_no_patterns_need_no_output(project):
    script(project, f"echo {'a' * 60}b")
    table = '[[task]]\nlabel = "{}"\ncommand = ["./solve"]\nmax_seconds = 2\noutputs = {}\n'
    endless = table.format("endless", "{ f = '(a+)+$' }")
    project.write("sweep.toml", endless + table.format("timed", "{}"))
    project("plan", "sweep.toml")
    project("run", "sweep.toml", expect=1)
    assert project.results().status.values.ravel().tolist() == ["error", "finished"]
    assert "still searching after 3 seconds" in project("logs", "sweep.zarr").out
    assert wp.replay("sweep.zarr", task="endless").status == "error"


@pytest.mark.cluster
def test_a_submitted_program_runs_its_cases_and_grows(project, slurm):
    script(project, 'echo "f = $(($1 * $2))"; echo "job = $SLURM_JOB_ID"')
    task = 'command = ["./solve", "{a}", "{b}"]\ncases = "s.csv"\nb = [2, 3]\nwhere = "a != b"'
    project.write("sweep.toml", f"[[task]]\n{task}")
    profile = 'scheduler = "slurm"\ncores = 1\nmemory = "1GiB"\nwalltime = "10min"\nmax_jobs = 1'
    project.write("site.toml", f'{profile}\nhost = "127.0.0.1"')
    for rows in ("a\n3\n4", "a\n5\n4\n3"):
        project.write("s.csv", rows)
        project("submit", "sweep.toml", "--cluster", "site.toml")
        project.wait_for(lambda: not slurm.queue(), 600, pause=0.5)
    ds = project.results().squeeze()
    np.testing.assert_array_equal(ds.f, [[6, np.nan], [8, 12], [10, 15]])
    assert ds.job[:2].max() < ds.job[2].min()


@pytest.mark.lengthy
def test_every_mistake_in_a_sweep_of_tasks_is_named(project):
    script(project, ""), project.write("plain", "")
    tables = {
        "no program": {"command": ["./none"]},
        "chmod +x": {"command": ["./plain"]},
        "no shell": {"command": "./solve {n}"},
        'unknown option "m"': {"command": ["./solve", "{m}"]},
        '"n" would never reach': {"command": ["./solve"], "n": [1, 2]},
        "write {opt_lr}": {"command": ["./solve", "{opt.lr}"], "opt_lr": 1},
        "at most 10000": {"command": ["./solve", "{n:9999999999d}"], "n": 1},
        "no regular expression": {"command": ["./solve"], "outputs": {"f": "("}},
        "input: there is no file": {"command": ["./solve"], "input": "deck.in"},
        "it needs a function": {"name": "ridge"},
    }
    tasks = [table | {"label": str(i)} for i, table in enumerate(tables.values())]
    sweep = {
        "task": tasks,
        "solver": {"name": "bfgs"},
        "start": {"scale": 2},
        "stop": {"target": 0},
    }
    with pytest.raises(wp.InputError) as caught:
        wp.run(sweep)
    for said in (*tables, "no solver table", "no starting point", 'unknown option "target"'):
        assert said in str(caught.value)


@pytest.mark.lengthy
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_example_gives_a_profile_and_a_report(project):
    shutil.copytree(Path(__file__).parents[3] / "examples/program", ".", dirs_exist_ok=True)
    subprocess.run(["cc", "-O2", "-o", "solve", "solve.c", "-lm"], check=True)
    project.edit("sweep.toml", "count = 10", "count = 2")
    project("run", "sweep.toml")
    ds = project.results("program.zarr")
    assert (ds.f.sel(task="bfgs", p=2) < 1e-10).all()
    project("report", "program.zarr")
    assert "Performance profile" in Path("program.html").read_text()
    subprocess.run(["cc", "-O0", "-o", "solve", "solve.c", "-lm"], check=True)
    assert "the file solve has changed" in project("run", "sweep.toml", expect=2).err
