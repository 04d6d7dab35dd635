"""Whole sweeps on a real SLURM, through sbatch and through its qsub."""

import json
import os
import signal

import psutil
import pytest
import xarray as xr

from wolfepack.cluster.jobs.terms import latest_term

pytestmark = pytest.mark.cluster

AWKWARD = "a 'b' \"c\" $(touch oops) é"


@pytest.fixture
def site(mine, slurm):
    def profile(scheduler="slurm", **changes):
        keys = {"scheduler": scheduler, "cores": 2, "memory": "1GiB", "walltime": "10min"}
        keys |= {"max_jobs": 2, "host": "127.0.0.1"} | changes
        mine.write("site.toml", "\n".join(f"{k} = {json.dumps(v)}" for k, v in keys.items()))

    def status(store="sweep.zarr"):
        return json.loads(mine("status", store, "--json").out)

    def until(condition, store="sweep.zarr"):
        return mine.wait_for(lambda: condition(found := status(store)) and found, 600, pause=0.4)

    def local_result():
        mine.edit("code.py", "time.sleep(pause)", "pass")
        mine("run", "sweep.toml", "--store", "local.zarr")
        mine.edit("code.py", "pass", "time.sleep(pause)")
        return mine.outcomes("local.zarr")

    mine.profile, mine.status, mine.until, mine.local_result = profile, status, until, local_result
    yield mine
    left = slurm.queue()
    slurm.clear()
    assert left == []


def running(status, role):
    return [job["id"] for job in status["jobs"] if (job["role"], job["state"]) == (role, "running")]


@pytest.mark.parametrize("scheduler", ["slurm", pytest.param("torque", marks=pytest.mark.slow)])
def test_a_sweep_survives_lost_workers_and_a_killed_driver(site, slurm, scheduler):
    site.sweep("a = [1, 2]\npause = 0.05", rest="[start]\ncount = 500\n[record]\nx = true")
    site.write(
        "sweep.toml", f"name = {json.dumps(AWKWARD)}\n" + (site.folder / "sweep.toml").read_text()
    )
    site.profile(scheduler, max_jobs=3)
    local, store = site.local_result(), f"{AWKWARD}.zarr"
    site("submit", "sweep.toml", "--cluster", "site.toml")
    assert (
        "already has a driver"
        in site("submit", "sweep.toml", "--cluster", "site.toml", expect=2).err
    )

    first = site.until(lambda s: s["done"] and len(running(s, "worker")) == 2, store)
    cancelled, timed_out = (job.partition(".")[0] for job in running(first, "worker"))
    assert "ssh -N -L" in site("dashboard", store).out
    slurm.run("scancel", cancelled)
    slurm.run("scontrol", "update", f"JobId={timed_out}", "EndTime=now+1")
    old = set(running(first, "worker"))
    later = site.until(lambda s: (new := set(running(s, "worker"))) and not new & old, store)
    assert later["done"] < later["total"]

    driver = json.loads((site.folder / store / "wolfepack/state.json").read_text())["pid"]
    assert "wolfepack.sweeps.submission" in psutil.Process(driver).cmdline()
    os.kill(driver, signal.SIGKILL)
    site.until(lambda s: s["state"] in ("finished", "stopped") and not s["jobs"], store)
    xr.testing.assert_equal(site.outcomes(store), local)
    assert not list(site.folder.rglob("oops")) + list(site.folder.rglob("*.pem"))


def test_a_run_longer_than_any_job_ends_as_it_would_have_unbroken(site, slurm):
    """The driver hands over to a successor, and the run goes on from its checkpoint."""
    site.edit("code.py", "n=2", "n=100")
    site.write(
        "sweep.toml",
        """
        problem = { name = "code.py:bowl", pause = 0.05 }
        solver = { name = "bfgs", max_evaluations = 700, stationarity_tol = 0 }
        record = { x = true, history = true }
        """,
    )
    site.profile(walltime="40s", mail="me@example.org")
    local, mails = site.local_result(), len(slurm.mails())
    assert local.evaluations == 700
    site("submit", "sweep.toml", "--cluster", "site.toml")
    site.until(lambda s: s["state"] == "finished" and not s["jobs"])
    xr.testing.assert_equal(site.outcomes(), local)
    assert "Handing over to the next driver" in site("logs", "sweep.zarr", "--all").out
    assert latest_term(site.folder / "sweep.zarr/wolfepack").progress > 0  # from a checkpoint
    assert len(site.wait_for(lambda: slurm.mails()[mails:])) == 1


def test_status_gives_the_reason_for_waiting_and_cancel_clears_a_killed_drivers_jobs(site):
    site.sweep(rest="[start]\ncount = 9")
    site.profile(queue="closed", driver="login")
    site("submit", "sweep.toml", "--cluster", "site.toml")
    waiting = site.until(lambda s: sum(bool(job["reason"]) for job in s["jobs"]) == 2)
    assert (waiting["state"], waiting["done"], waiting["total"]) == ("queued", 0, 9)
    (driver,) = running(waiting, "driver")
    os.killpg(int(driver.partition("@")[0]), signal.SIGKILL)
    assert len(site.until(lambda s: s["state"] == "stopped")["jobs"]) == 2
    assert "Cleared from the queue" in site("cancel", "sweep.zarr").out


def test_a_job_never_holds_more_runs_than_fit_in_its_memory(site):
    site.edit("code.py", "n=2", "n=400_000")
    site.edit(
        "code.py",
        'log.write("run\\n")',
        'log.write("in "), log.flush(), time.sleep(2), log.write("out ")',
    )
    site.sweep(solver="steps = 0", rest="[start]\ncount = 3")
    site.profile(memory="700MiB", max_jobs=1)
    site("run", "sweep.toml", "--cluster", "site.toml")
    assert (site.folder / "runs.log").read_text().split() == ["in", "out"] * 3

    site.profile(memory="500MiB")
    said = site("plan", "sweep.toml", "--cluster", "site.toml", expect=2).err
    assert "a job of this profile holds" in said


def test_jobs_that_keep_dying_stop_the_sweep_with_their_log(site):
    import wolfepack as wp

    site.sweep()
    site.profile(setup=["echo no such module: gcc/99; exit 1"])
    with pytest.raises(wp.SweepError, match="no such module: gcc/99"):
        wp.run("sweep.toml", cluster="site.toml")


def test_a_sweep_finishes_where_only_one_job_can_run(site, slurm):
    site.sweep("a = [1, 2]", rest="[start]\ncount = 20")
    site.profile(cores=8)
    site("submit", "sweep.toml", "--cluster", "site.toml")
    ended = site.until(lambda s: s["state"] in ("finished", "stopped") and not s["jobs"])
    assert (ended["state"], ended["done"]) == ("finished", 40)
