"""A sweep that version 0.1.0 began, with wolfepack replaced under it by this version."""

import json
import os
import subprocess
from pathlib import Path

import pytest
import xarray as xr

ROOT = Path(__file__).parents[2]
RELEASED = "64fb47b"


@pytest.fixture
def old(mine, tmp_path):
    """Starts a command of the released version, whose folder `old.upgrade()` then replaces."""
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy has no git history")
    (source := tmp_path / "released").mkdir()
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    (installed := tmp_path / "installed").symlink_to(source / "src")

    def start(*arguments):
        return mine.start(*arguments, env=os.environ | {"PYTHONPATH": str(installed)})

    def upgrade():
        installed.unlink()
        installed.symlink_to(ROOT / "src")

    start.upgrade = upgrade
    return start


def submit_to_a_closed_queue(project, old, driver):
    project.sweep("a = [1, 2]", rest="[start]\ncount = 3")
    keys = {"scheduler": "slurm", "cores": 1, "memory": "1GiB", "walltime": "10min", "max_jobs": 1}
    keys |= {"host": "127.0.0.1", "queue": "closed", "driver": driver}
    project.write("site.toml", "\n".join(f"{k} = {json.dumps(v)}" for k, v in keys.items()))
    assert old("submit", "sweep.toml", "--cluster", "site.toml").wait() == 0


def until(project, condition):
    def status():
        found = json.loads(project("status", "sweep.zarr", "--json").out)
        return condition(found) and found

    return project.wait_for(status, 300, pause=0.4)


@pytest.fixture
def open_the_queue(slurm):
    """Only for the jobs that wait in it, until the condition holds: other tests need it closed."""

    def move(status):
        for job in status["jobs"]:
            if job["state"] == "queued":
                slurm.run("scontrol", "update", f"JobId={job['id']}", "Partition=main")
        return status["state"] in ("finished", "stopped") and not status["jobs"]

    yield move
    slurm.clear()


@pytest.mark.cluster
def test_a_driver_that_waits_in_the_queue_goes_on(mine, old, open_the_queue):
    submit_to_a_closed_queue(mine, old, "job")
    old.upgrade()
    assert until(mine, open_the_queue)["state"] == "finished"
    mine("run", "sweep.toml", "--store", "local.zarr")
    xr.testing.assert_equal(mine.outcomes(), mine.outcomes("local.zarr"))


@pytest.mark.cluster
def test_a_running_driver_whose_workers_wait_says_to_submit_again(mine, old, open_the_queue):
    submit_to_a_closed_queue(mine, old, "login")
    until(mine, lambda status: any(job["role"] == "worker" for job in status["jobs"]))
    old.upgrade()
    status = until(mine, open_the_queue)
    assert (status["state"], status["done"]) == ("stopped", 0)
    assert "Submit the sweep again" in status["reason"]
    assert "6 of 6 runs done" in mine("run", "sweep.toml").out


@pytest.mark.slow
def test_a_checkpoint_is_not_taken_up_by_other_code(mine, old):
    mine.edit("code.py", "n=2", "n=100")
    mine.write(
        "sweep.toml",
        """
        problem = { name = "code.py:bowl", pause = 0.02 }
        solver = { name = "bfgs", max_evaluations = 400, stationarity_tol = 0 }
        record = { x = true, history = true }
        """,
    )
    driver = old("run", "sweep.toml")
    mine.wait_for(lambda: list(mine.folder.glob("sweep.zarr/wolfepack/checkpoints/*-0")))
    driver.terminate()
    assert driver.wait() == 130
    mine("run", "sweep.toml")
    mine("run", "sweep.toml", "--store", "unbroken.zarr")
    xr.testing.assert_equal(mine.outcomes(), mine.outcomes("unbroken.zarr"))
