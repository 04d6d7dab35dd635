"""Sweeps on a network file system, whose clients remember names for a minute."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cluster.simulations import Simulations
from tests.file_server import FileServer
from tests.slurm import NODES
from wolfepack.sweeps.store.lock import live_owner

pytestmark = pytest.mark.cluster


@pytest.fixture
def file_server():
    return FileServer(seconds=60)


@pytest.fixture
def slurm(several_hosts):
    return several_hosts


def counts(site):
    status = json.loads(site("status", "sweep.zarr", "--json"))
    return status["state"], status["done"]


def finish(site, slurm):
    site.gate.touch()
    site.until(lambda: not slurm.queue(), 300)
    assert site.status()["state"] == "finished", site.logs()
    site.assert_complete()


def submit_without_a_cluster(site, host, workers=1):
    script = f"import wolfepack; wolfepack.submit('sweep.toml', workers={workers})"
    site.hosts.user(host, sys.executable, "-Pc", script, folder=site.folder)


def test_a_sweep_is_seen_as_it_is_through_a_stall_and_a_frozen_driver(slurm, file_server):
    site = Simulations(slurm.hosts, 2, long=600)
    site.submit(max_jobs=1)
    site.status()  # The login node now remembers what the store lacks.
    site.until(lambda: len([*site.store.glob("wolfepack/checkpoints/*/*")]) > 1)
    with file_server.stalled():
        time.sleep(3)
    site.processes(site.told()["host"], "driver")[0].suspend()
    site.until(lambda: not live_owner(site.store) or time.sleep(1))
    assert "fallen silent. Another will take over" in "".join(site.status()["notices"])
    site.until(lambda: site.attempts("resumed"))
    site.gate.touch()
    site.until(lambda: not slurm.queue() or time.sleep(1))
    assert counts(site) == ("finished", 4), site.logs()
    assert "The driver was frozen" in site.logs()
    site.assert_complete()


@pytest.mark.slow
def test_a_node_that_made_runs_finds_their_kept_files_when_it_grows_the_store(slurm):
    site = Simulations(slurm.hosts, 4)
    site.gate.touch()
    site.submit(max_jobs=2)
    site.until(lambda: not slurm.queue())
    site.resize(5)
    site("run", "sweep.toml", "--workers", "1", on="n1")
    assert counts(site) == ("finished", 10)
    assert site.attempts("ended") == 10
    site.assert_complete()


@pytest.mark.slow
def test_a_finished_sweep_is_finished_on_a_host_that_saw_it_empty(slurm):
    site = Simulations(slurm.hosts, 1, long=600)
    submit_without_a_cluster(site, "n1")
    assert counts(site)[1] == 0
    site.gate.touch()
    site.until(lambda: not site.processes("n1", "driver"))
    assert counts(site) == ("finished", 2)
    script = "import wolfepack; print(wolfepack.open_results('sweep.zarr').f.count().values)"
    assert slurm.hosts.user("login", sys.executable, "-Pc", script, folder=site.folder) == "2"


@pytest.mark.slow
def test_hosts_take_turns_to_grow_a_store(slurm):
    site = Simulations(slurm.hosts, 1)
    site.gate.touch()
    for count, host in enumerate(["n1", "n2", "n1"], start=1):
        site.resize(count)
        site("run", "sweep.toml", "--workers", "1", on=host)
        folder = site("files", "sweep.zarr", "a=2", f"k={count - 1}")
        assert slurm.hosts.user("login", "ls", folder) == "result.txt"
    assert site.attempts("ended") == 6
    site.assert_complete()


@pytest.mark.slow
def test_a_job_starts_on_a_node_that_knew_the_store_before_it_grew(slurm):
    site = Simulations(slurm.hosts, 1)
    site.gate.touch()
    for count in (1, 2):
        site.resize(count)
        site.submit(max_jobs=1, directives=["--nodelist=n1"])
        site.until(lambda: not slurm.queue())
        assert site.told()["done"] == 2 * count, site.logs()


@pytest.mark.slow
def test_a_run_finds_its_restart_files_on_a_host_that_remembers_none(slurm):
    site = Simulations(slurm.hosts, 1, long=600)
    code = site.folder / "code.py"
    idle = 'if os.uname().nodename == "n1" and not done:\n        time.sleep(600)\n    for step'
    code.write_text(code.read_text().replace("for step", idle))

    def attempt(host, is_far_enough):
        submit_without_a_cluster(site, host, workers=2)
        site.until(is_far_enough, 100)
        site("cancel", "sweep.zarr", on=host)

    attempt("n1", lambda: site.attempts("begun") == 2)
    attempt("n2", lambda: len([*site.store.glob("wolfepack/checkpoints/*")]) == 2)
    attempt("n1", lambda: site.attempts("begun") + site.attempts("resumed") == 6)
    assert site.attempts("resumed") == 2


@pytest.mark.slow
def test_a_file_lock_that_outlives_a_power_cut_stops_nobody(slurm):
    site = Simulations(slurm.hosts, 2, long=600)
    submit_without_a_cluster(site, "n1")
    site.until(lambda: site.attempts("begun"))
    slurm.hosts.cut_power("n1")
    slurm.boot("n1")
    slurm.hosts.user("n1", "flock", "-n", site.store / "wolfepack/lock", "true", expect=1)
    site.until(lambda: not live_owner(site.store))
    assert "cancel the sweep and submit it again" in "".join(site.status()["notices"])
    site.gate.touch()
    site("run", "sweep.toml", "--workers", "1", on="n1")
    site.assert_complete()


@pytest.mark.slow
def test_a_sweep_that_ran_into_its_quota_says_so_even_once_there_is_room(slurm, file_server):
    site = Simulations(slurm.hosts, 20)
    site.submit(max_jobs=2)
    site.until(lambda: site.told().get("done"))
    with file_server.over_quota():
        site.until(lambda: not slurm.queue(), 300)
        status = site.status()
        assert status["state"] == "stopped" and "Disk quota exceeded" in status["reason"]
    assert "Disk quota exceeded" in site.status()["reason"]
    site.submit(max_jobs=2)
    finish(site, slurm)


AT_ONCE = """
import os, time
from wolfepack import cli
from wolfepack.sweeps.planning import prepare

def together(*arguments, create=prepare.create):
    os.mkdir("{folder}/" + os.uname().nodename)
    while len(os.listdir("{folder}")) < 3:
        time.sleep(0.01)
    create(*arguments)

prepare.create = together
cli.main()
"""


@pytest.mark.slow
def test_the_losers_of_simultaneous_submits_are_told_of_the_winner(slurm):
    site, meeting = Simulations(slurm.hosts, 2, long=600), slurm.hosts.folder / "meeting"
    meeting.mkdir()
    meeting.chmod(0o777)
    site.profile(max_jobs=1)
    words = [sys.executable, "-Pc", AT_ONCE.format(folder=meeting)]
    words += ["submit", "sweep.toml", "--cluster", "site.toml"]

    def submit(host):
        return slurm.hosts.user(host, *words, folder=site.folder, expect=None)

    with ThreadPoolExecutor() as threads:
        said = list(threads.map(submit, NODES))
    lost = [text for text in said if "another driver" in text or "already has a driver" in text]
    assert len(lost) == 2, said
    finish(site, slurm)
