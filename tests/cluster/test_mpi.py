"""Programs with MPI ranks, under Debian's Open MPI, on hosts whose network is their own."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import wolfepack as wp
from tests.cluster.sites import Site
from tests.slurm import NODES

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="the ranks need two cores"),
]

SWEEP = """
[[task]]
command = ["./ranks", "{{run}}", "{{pause}}"]
input = "7\\n"
cases = [{cases}]
resources = {{ ranks = "p", threads = "t" }}
"""
# This runs one program as a runner does, and sends it a signal once all its ranks are there.
SIGNALLING = """
import json, os, queue, sys, threading, time
from pathlib import Path
from wolfepack.sweeps.runs.launcher import Launcher
from wolfepack.sweeps.runs.program import child

name, number, launcher = json.loads(sys.argv[1])
signals, here = queue.SimpleQueue(), Path.cwd()

def send():
    while len(list(here.glob(f"{name}.?"))) < launcher["ranks"]:
        time.sleep(0.1)
    signals.put(number) if number else os._exit(0)

threading.Thread(target=send, daemon=True).start()
variables = {"NOTES": str(here), "SAVING": "3" if number else "0"}
command = child.Command([str(here / "ranks"), name, "60"], b"", here, variables)
print(child.run(command, Launcher(**launcher), 50, signals).code)
"""


@pytest.fixture
def binding():
    return "affinity"


@pytest.fixture
def slurm(several_hosts):
    return several_hosts


@pytest.fixture
def site(slurm):
    site = Site(slurm.hosts)
    source = Path(__file__).with_name("ranks.c")
    subprocess.run(["mpicc", source, "-o", site.folder / "ranks"], check=True)
    slurm.hosts.environment |= {"NOTES": str(site.folder), "SAVING": "0"}
    return site


def write_sweep(site, **runs):
    """Each run has its ranks, its threads and the seconds that it lasts."""
    case = '{{ run = "{}", p = {}, t = {}, pause = {} }}'
    cases = ", ".join(case.format(run, *numbers) for run, numbers in runs.items())
    (site.folder / "sweep.toml").write_text(SWEEP.format(cases=cases))


def notes(site, run):
    """For each rank: its host, the mask of its cores, its threads, and any signal that it got."""
    return [path.read_text().split() for path in sorted(site.folder.glob(f"{run}.?"))]


def ranks_left(slurm):
    return [p for host in ("login", *NODES) for p in slurm.hosts.processes(host, "60")]


def test_small_runs_share_a_job_a_large_one_spans_nodes_and_cancel_ends_them_all(site, slurm):
    write_sweep(site, a=(1, 1, 60), b=(1, 1, 60), c=(2, 2, 60))
    # The driver stays on the login node, since the runs fill the three others.
    site.submit(driver="login", interface="ib0", setup=["export TMPDIR=$HOME"])
    site.until(lambda: sum(bool(note) for run in "abc" for note in notes(site, run)) == 4, 90)
    (a,), (b,), (first, second) = (notes(site, run) for run in "abc")
    assert a[0] == b[0]
    assert not int(a[1]) & int(b[1])
    sizes = [(int(note[1]).bit_count(), int(note[2])) for note in (a, b, first, second)]
    assert sizes == [(1, 1), (1, 1), (2, 2), (2, 2)]
    assert {a[0], first[0], second[0]} == set(NODES)
    assert sorted(slurm.run("squeue", "-h", "-o", "%D:%C").split()) == ["1:2", "2:4"]
    site("cancel", "sweep.zarr")
    site.until(lambda: not slurm.queue(), 60)
    assert [note[3:] for run in "abc" for note in notes(site, run)] == [["15"]] * 4
    assert not ranks_left(slurm)


def test_a_signal_reaches_remote_ranks_and_a_dead_runner_leaves_no_step(site, slurm):
    (site.folder / "signalling.py").write_text(SIGNALLING)

    def line(*arguments):
        return f"{sys.executable} signalling.py '{json.dumps(arguments)}'"

    script = [
        line("srun", signal.SIGTERM, {"ranks": 3}),
        line("dead", 0, {"ranks": 2, "threads": 2}),
        'for _ in $(seq 100); do [ -z "$(squeue -hs)" ] && echo gone && break; sleep 0.1; done',
    ]
    command = ["salloc", "-Q", "-N2", "--ntasks-per-node=2", "sh", "-c", "\n".join(script)]
    assert slurm.hosts.user("login", *command, folder=site.folder).split() == ["0", "gone"]
    for run, hosts in {"srun": ["n1", "n1", "n2"], "dead": ["n1", "n2"]}.items():
        assert [(note[0], note[3]) for note in notes(site, run)] == [(h, "15") for h in hosts]
    # Open MPI's mpirun would kill these ranks two seconds after a SIGTERM of its own.
    local = line("mpirun", signal.SIGTERM, {"ranks": 2})
    assert slurm.hosts.user("login", "sh", "-c", local, folder=site.folder) == "0"
    assert [note[3] for note in notes(site, "mpirun")] == ["15", "15"]
    assert not ranks_left(slurm)


def test_without_a_cluster_mpirun_gives_each_run_its_own_cores(site, slurm):
    write_sweep(site, a=(1, 1, 4), b=(1, 1, 4), c=(3, 1, 0))
    two = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    command = ["taskset", "-c", two, sys.executable, "-m", "wolfepack"]
    said = slurm.hosts.user("login", *command, "run", "sweep.toml", folder=site.folder)
    assert "Some runs need 3 cores for their ranks, and there are 2." in said
    results = wp.open_results(site.store).squeeze()
    assert results["size"].values.tolist() == [1, 1, 3]
    assert results["given"].values.tolist() == [7, 7, 7]
    (a,), (b,) = notes(site, "a"), notes(site, "b")
    assert not int(a[1]) & int(b[1])
    assert "identical to the stored result" in site("replay", "sweep.zarr", "run=c")
