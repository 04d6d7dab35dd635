"""Runs that go on from their restart files, with real signals and real kills."""

import signal
import sys
import time
from pathlib import Path

import pytest

import wolfepack as wp
from wolfepack.sweeps.runs.folders import writing

# It adds the numbers up to `last`, and stands still at `pause_at` in its first attempt.
SUMMING = """
import os, signal, sys, time

def work(last, pause_at, marks, by):
    asked = []
    signal.signal(getattr(signal, by), lambda *_: asked.append(1))
    is_first = not os.path.exists("restart.a")
    k, total = (0, 0) if is_first else (int(open(f"restart.{e}").read()) for e in "ab")
    print("began at", k, flush=True)

    def save():
        for ending, value in (("a", k), ("b", total)):
            with open(f"restart.{ending}", "w") as file:
                file.write(str(value))

    while k < last and not asked:
        k += 1
        total += k
        with open("steps.log", "a") as log:
            print(k, file=log)
        if k == 2:
            save()
        if k == pause_at and is_first:
            open(marks + "/paused", "w").close()
            while not asked:
                time.sleep(0.02)
    time.sleep(float(os.environ.get("SAVING", 0)) if asked else 0)
    save()
    return total

if __name__ == "__main__":
    print("f =", work(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:]))
"""
PROGRAM = (
    f'command = ["{sys.executable}", "task.py", "{{last}}", "{{pause_at}}", "{{marks}}", "{{by}}"]'
)
SCRIPT = (
    f'command = ["sh", "-c", "{sys.executable} $0 $*; true", "task.py", '
    '"{last}", "{pause_at}", "{marks}", "{by}"]\nenv = { SAVING = "3" }'
)


def write_sweep(project, how, number, pause_at):
    project.write("task.py", SUMMING)
    options = f'last = 10\npause_at = {pause_at}\nmarks = "{project.folder}"\nby = "{number}"'
    files = f'restart = ["restart.*"], keep = ["steps.log"], signal = "{number}"'
    project.write("sweep.toml", f"[[task]]\n{how}\n{options}\nfiles = {{ {files} }}")


def check_resumed(project, step):
    assert project.results().status.item() == "pending"
    project("run", "sweep.toml")
    assert project.results().f.item() == 55
    folder = wp.run_folder("sweep.zarr")
    assert (folder / "steps.log").read_text().split() == [str(k) for k in range(1, 11)]
    lines = (folder / "stdout").read_text().splitlines()
    assert [line for line in lines if "began" in line] == ["began at 0", f"began at {step}"]
    assert not Path("sweep.zarr/wolfepack/checkpoints").exists()


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("how", "number"),
    [(PROGRAM, "SIGUSR1"), ('name = "task.py:work"', "SIGTERM"), (SCRIPT, "SIGTERM")],
    ids=["program", "function", "under a script"],
)
def test_an_interrupted_run_saves_itself_and_its_half_result_is_not_stored(project, how, number):
    write_sweep(project, how, number, pause_at=4)
    driver = project.start("run", "sweep.toml")
    project.wait_for(Path("paused").exists)
    driver.send_signal(signal.SIGINT)
    assert driver.wait() == 130
    check_resumed(project, 4)


@pytest.mark.lengthy
def test_a_killed_run_goes_on_from_the_save_that_was_made_meanwhile(project):
    write_sweep(project, PROGRAM, "SIGTERM", pause_at=2)
    driver = project.start("run", "sweep.toml")
    project.wait_for(lambda: [*Path("sweep.zarr/wolfepack/checkpoints").glob("*/*")])
    driver.kill()
    driver.wait()
    check_resumed(project, 2)


def follow(monkeypatch, looks):
    """Return the times at which the files are judged whole. `looks` has each change's time."""
    now, whole, state = [0.0], [], {}
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    judge = writing.Writing({})
    monkeypatch.setattr(judge, "is_any_open", lambda: False)
    for tick in range(1, 400):
        now[0] = tick / 10
        for name, size in looks.get(tick, {}).items():
            state = state | {Path(name): (size, tick)}
        judge.follow(state)
        if judge.is_whole and state:
            whole.append(tick)
    return whole


def test_files_are_not_whole_during_a_slow_writing(monkeypatch):
    one_by_one = {first + 2 * k: {f"rank{k}": 8} for first in (100, 250) for k in range(20)}
    in_pieces = {first + 3 * k: {"a": k + 1} for first in (100, 250) for k in range(13)}
    for looks in (one_by_one, in_pieces):
        whole = follow(monkeypatch, looks)
        assert {200, 399} <= {*whole} and {*whole}.isdisjoint([*range(139), *range(250, 289)])


def test_a_file_that_is_open_for_writing_is_not_whole(tmp_path):
    with (tmp_path / "restart").open("w"):
        judge = writing.Writing(state := {tmp_path / "restart": (0, 1)})
        judge.follow(state)
        assert not judge.is_whole
    with (tmp_path / "restart").open():
        judge.follow(state)
        assert judge.is_whole
