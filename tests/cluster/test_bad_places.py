"""Bad nodes, and runs that want more memory or time than their jobs have, on a real SLURM."""

import json
import sys
from collections import Counter

import pytest

import wolfepack as wp
from tests.cluster.sites import Site

pytestmark = pytest.mark.cluster

CODE = """
import os, socket, time


def begin(i):
    with open("begun.log", "a") as log:
        print(i, socket.gethostname(), os.environ.get("SLURM_MEM_PER_NODE"), file=log)


def picky(i, bad):
    begin(i)
    if socket.gethostname() in bad:
        raise ImportError("libgfortran.so.5: cannot open shared object file")
    time.sleep(0.05)
    return 1 / (i % 50)


def greedy(i, mebibytes):
    begin(i)
    held = []
    while i == 3 and len(held) * 20 < mebibytes:
        held.append(b"x" * (20 << 20))
        time.sleep(0.03)
    time.sleep(3 if i == 3 else 0.2)
    return i


def lasting(i, seconds):
    begin(i)
    time.sleep(seconds)
    return i
"""


@pytest.fixture
def settings():
    return (
        "JobAcctGatherType=jobacct_gather/linux\n"
        "JobAcctGatherParams=OverMemoryKill\n"
        "JobAcctGatherFrequency=task=1\n"
    )


class Sweep(Site):
    def __init__(self, slurm, function, count, lines):
        super().__init__(slurm.hosts)
        self.slurm = slurm
        (self.folder / "code.py").write_text(CODE)
        table = f'[[task]]\nname = "code.py:{function}"\ni = {list(range(count))}\n{lines}\n'
        (self.folder / "sweep.toml").write_text(table)

    def results(self):
        self.until(lambda: not self.slurm.queue())
        assert self.status()["state"] == "finished", (self.status(), self.logs())
        return wp.open_results(self.store).squeeze().load()

    def begun(self):
        lines = (self.folder / "begun.log").read_text().splitlines()
        return [(int(i), node, memory) for i, node, memory in map(str.split, lines)]


def failed(results):
    return results.i[results.status != "finished"].values.tolist()


@pytest.mark.parametrize(
    "profile",
    [
        {"max_jobs": 2},
        # Both jobs fit the bad node, so one must be given back before another node can be tried.
        pytest.param({"max_jobs": 2, "cores": 1, "memory": "1GiB"}, marks=pytest.mark.slow),
    ],
)
def test_a_node_where_every_run_fails_is_avoided_and_named(several_hosts, profile):
    sweep = Sweep(several_hosts, "picky", 150, 'bad = "n1"')
    sweep.submit(**profile)
    assert failed(sweep.results()) == [0, 50, 100]
    (notice,) = sweep.status()["notices"]
    assert "on n1 " in notice
    assert "libgfortran.so.5" in notice
    assert notice in " ".join(sweep("status", "sweep.zarr").split())
    assert 0 < Counter(node for _, node, _ in sweep.begun())["n1"] < 60
    assert "ImportError" not in sweep("logs", "sweep.zarr").partition("──")[0]


@pytest.mark.slow
def test_a_bad_node_of_an_allocation_is_avoided(several_hosts):
    sweep = Sweep(several_hosts, "picky", 150, 'bad = "n2"')
    run = [sys.executable, "-m", "wolfepack", "run", "sweep.toml", "--cluster", "here"]
    command = ["sbatch", "--nodes=2", "--ntasks=4", "--mem=2000", "--wrap", " ".join(run)]
    sweep.hosts.user("login", *command, folder=sweep.folder)
    assert failed(sweep.results()) == [0, 50, 100]
    assert "on n2 " in sweep.status()["notices"][0]


@pytest.mark.slow
def test_runs_that_fail_on_every_node_stop_the_sweep_after_a_few_tries(several_hosts):
    sweep = Sweep(several_hosts, "picky", 2, 'bad = "n1 n2 n3"\n[start]\ncount = 500')
    sweep.submit(max_jobs=2)
    sweep.until(lambda: not several_hosts.queue())
    status = sweep.status()
    assert "failed in the same way" in status["reason"]
    assert status["notices"] == []
    assert len(sweep.begun()) < 200


@pytest.mark.slow
def test_a_run_that_leaks_costs_that_run_and_one_job(several_hosts):
    sweep = Sweep(several_hosts, "greedy", 20, "mebibytes = 3000")
    sweep.submit(max_jobs=1, memory="1200MiB")
    assert failed(sweep.results()) == [3]
    assert "ran out of memory" in sweep("logs", "sweep.zarr")
    assert sweep.logs().count("This job runs driver") == 2, sweep.logs()


@pytest.mark.slow
def test_a_run_gets_twice_the_memory_until_that_is_enough(several_hosts):
    lines = 'mebibytes = 1300\nresources = { memory = "200MiB", max_memory = "3GiB" }'
    sweep = Sweep(several_hosts, "greedy", 20, lines)
    sweep.submit(max_jobs=2, memory="1200MiB")
    assert failed(sweep.results()) == []
    # 1600 MiB for the run, and 704 for a worker and a driver.
    assert [memory for i, _, memory in sweep.begun() if i == 3][-1] == "2304"
    assert {memory for i, _, memory in sweep.begun() if i != 3} == {"1200"}


def test_a_most_that_no_node_has_is_refused_beforehand(several_hosts):
    sweep = Sweep(several_hosts, "greedy", 2, 'mebibytes = 1\nresources = { max_memory = "9GiB" }')
    sweep.profile()
    said = sweep("submit", "sweep.toml", "--cluster", "site.toml", expect=2)
    assert "may need a job of 1 core, 9.7 GiB" in " ".join(said.split())


@pytest.mark.slow
def test_no_run_is_begun_that_its_job_would_break_off(several_hosts):
    sweep = Sweep(several_hosts, "lasting", 8, "seconds = 35")
    sweep.submit(max_jobs=1, walltime="2min")
    assert failed(sweep.results()) == []
    assert sorted(i for i, _, _ in sweep.begun()) == list(range(8))


@pytest.mark.slow
def test_a_run_gets_twice_the_walltime_and_one_that_outlasts_the_most_is_marked(several_hosts):
    lines = 'seconds = [1, 55, 1000]\nresources = { max_walltime = "2min" }'
    sweep = Sweep(several_hosts, "lasting", 1, lines)
    sweep.submit(max_jobs=1, walltime="1min")
    sweep.until(lambda: not several_hosts.queue(), 900)
    statuses = sweep.results().status.values.tolist()
    assert statuses == ["finished", "finished", "crashed"], json.dumps(sweep.status())
    assert "ran out of walltime" in sweep("logs", "sweep.zarr")
