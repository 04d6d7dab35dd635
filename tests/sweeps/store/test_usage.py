"""What each run cost, where it was made, and what the sweep's drivers held."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.cluster import parse_memory, parse_walltime
from wolfepack.sweeps.driving.accounting import commit_of
from wolfepack.sweeps.runs.meter import Meter
from wolfepack.sweeps.store.schema import CPU_SECONDS, PEAK_MEMORY

MIB = 2**20
HOG = """
import sys, time

def hog(mebibytes):
    held, began = b"x" * (mebibytes << 20), time.process_time()
    while mebibytes > 1 and time.process_time() < began + 0.2:
        pass
    time.sleep(1 if mebibytes > 1 else 0.01)  # A child's memory is only looked at now and then.
    return len(held)

def parent(mebibytes):
    import subprocess
    subprocess.run([sys.executable, "-I", __file__, str(mebibytes)], capture_output=True)
    return 0

if __name__ == "__main__":
    print("f =", hog(int(sys.argv[1])))
"""


def git(*words):
    command = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", *words]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


@pytest.mark.lengthy
def test_each_run_has_its_own_figures_whatever_came_before(project, monkeypatch):
    project.write("hog.py", HOG)
    git("init")
    git("add", ".")
    git("commit", "-m", "First")
    monkeypatch.setenv("PBS_JOBID", "12.server")
    tasks = [{"name": f"hog.py:{name}", "label": name} for name in ("hog", "parent")]
    tasks.append({"command": [sys.executable, "-I", "hog.py", "{mebibytes}"], "label": "program"})
    before = np.datetime64("now")
    sweep = {"task": [task | {"mebibytes": [300, 150, 1]} for task in tasks]}
    results, usage = wp.run(sweep, "a.zarr", progress=False), wp.open_usage("a.zarr").load()

    assert usage.coords.equals(results.coords)
    assert (usage.host == socket.gethostname()).all()
    assert (usage.job == "12.server").all()
    assert (usage.commit == git("rev-parse", "HEAD")).all()
    assert (usage.attempts == 1).all()
    assert ((before <= usage.began) & (usage.began <= np.datetime64("now") + 1)).all()
    beyond = usage.peak_memory / MIB - usage.mebibytes
    assert ((beyond > 0) & (beyond < 120)).all(), beyond
    assert (usage.cpu_seconds.sel(mebibytes=[150, 300]) >= 0.2).all()
    assert (usage.cpu_seconds.sel(mebibytes=1) < 0.2).all()

    hours = wp.attach("a.zarr").status()["core_hours"]
    assert hours["used"] * 3600 == pytest.approx(usage.cpu_seconds.sum().item(), rel=1e-4)
    assert hours["held"] >= results.seconds.sum().item() / 3600 / 2
    said = project("status", "a.zarr").out
    assert "Core-hours: " in said
    line = next(line for line in said.splitlines() if line.startswith("Runs of hog"))
    _, memory, _, walltime, _ = line.split('"')
    assert 1 < parse_memory(memory) / usage.peak_memory.sel(task="hog").max() < 1.5
    assert parse_walltime(walltime) == 600


def test_tiny_runs_do_not_get_the_figures_of_a_long_one_that_follows():
    (meter := Meter()).start()
    held = np.ones(100 * MIB // 8)
    meter.read(3)
    columns = meter.columns(0, np.array([1e-6, 1e-6, 1.0]))
    tiny, _, long = columns[PEAK_MEMORY]
    assert long - tiny > 0.9 * held.nbytes
    assert columns[CPU_SECONDS][:2].tolist() == pytest.approx([1e-6] * 2)


@pytest.mark.lengthy
def test_attempts_count_crashes_and_retries(project):
    def fragile(crashes):
        with Path(f"{crashes}.log").open("a") as log:
            log.write("x")
        if Path(f"{crashes}.log").stat().st_size <= crashes:
            os._exit(1)
        return 0

    sweep = {"task": {"name": fragile, "crashes": [0, 1, 2]}}
    with pytest.warns(UserWarning, match="1 of 3 runs failed"):
        wp.run(sweep, "a.zarr", progress=False)
    for expected in ([1, 2, 2], [1, 2, 3]):
        assert [Path(f"{n}.log").stat().st_size for n in range(3)] == expected
        assert wp.open_usage("a.zarr").attempts.squeeze().values.tolist() == expected
        wp.run(sweep, "a.zarr", retry=True, progress=False)


def test_a_commit_is_marked_if_the_folder_has_changes_or_new_code(project):
    folder = project.write("in/code.py", "a = 1").parent
    project.write("beside.txt", "")
    assert commit_of(folder, []) == ""
    git("init")
    git("add", ".")
    git("commit", "-m", "First")
    head = git("rev-parse", "HEAD")
    project.write("beside.txt", "changed")
    project.write("in/new/data.txt", "")
    assert commit_of(folder, ["code.py"]) == head
    assert commit_of(folder, ["new/data.txt"]) == f"{head}-dirty"
    project.write("in/code.py", "a = 2")
    assert commit_of(folder, []) == f"{head}-dirty"


@pytest.mark.filterwarnings("ignore:.*runs failed", "ignore:Found damage")
@pytest.mark.lengthy
def test_a_released_store_has_blank_usage_and_keeps_its_versions(project):
    shutil.copytree(Path(__file__).parent / "format-2-program", project.folder, dirs_exist_ok=True)
    old = project.results()
    assert wp.open_usage("sweep.zarr").attempts.isnull().all()
    assert (wp.open_usage("sweep.zarr").host == "").all()
    assert wp.open_usage("sweep.zarr").began.isnull().all()
    wp.run("sweep.toml", redo="start == 0 and status == 'finished'", progress=False)
    is_measured = wp.open_usage("sweep.zarr").peak_memory.notnull().load()
    assert (is_measured == ((old.start == 0) & (old.status == "finished"))).all()
    new = project.results()
    assert new.f.equals(old.f)
    versions = [json.loads(ds.attrs["versions"]) for ds in (old, new)]
    assert json.loads(new.attrs["all_versions"]) == versions

    # Usage that is lost or damaged costs no run.
    shutil.rmtree("sweep.zarr/wolfepack/peak_memory")
    for path in Path("sweep.zarr/wolfepack/drivers").iterdir():
        path.write_text("[")
    assert wp.attach("sweep.zarr").status()["state"] == "finished"
    assert wp.run("sweep.toml", progress=False).seconds.equals(new.seconds)
    usage = wp.open_usage("sweep.zarr")
    assert usage.peak_memory.isnull().all()
    assert (usage.host == "").all()
    assert usage.cpu_seconds.notnull().equals(is_measured)
