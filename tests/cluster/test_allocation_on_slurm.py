"""`--cluster here` inside sbatch and salloc, on a SLURM of several hosts."""

import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import wolfepack as wp
from tests.cluster.sites import Site
from tests.cluster.test_mpi import notes, ranks_left, write_sweep
from tests.slurm import NODES

pytestmark = pytest.mark.cluster

RUN = f"{sys.executable} -m wolfepack run sweep.toml --cluster here"


@pytest.fixture
def binding():
    return "affinity"


@pytest.fixture
def slurm(several_hosts):
    return several_hosts


@pytest.fixture
def site(slurm):
    return Site(slurm.hosts, starts=100)


@pytest.fixture
def with_ranks(site, slurm):
    source = Path(__file__).with_name("ranks.c")
    subprocess.run(["mpicc", source, "-o", site.folder / "ranks"], check=True)
    slurm.hosts.environment |= {"NOTES": str(site.folder), "SAVING": "0"}


def sbatch(site, options, script=RUN):
    """Start a job that runs `script`, and then stays. Give a function that awaits what it said."""
    (site.folder / "ended").unlink(missing_ok=True)
    lines = f'{script}; echo "status $?"; touch ended; sleep 600'
    command = ["sbatch", "--output=said", *shlex.split(options), "--wrap", lines]
    site.hosts.user("login", *command, folder=site.folder)

    def said():
        site.until((site.folder / "ended").exists, 180)
        return (site.folder / "said").read_text()

    return said


def is_clean(site, slurm):
    steps = slurm.run("squeue", "--noheader", "--steps", "--format=%j").split()
    return set(steps) <= {"batch"} and not any(site.processes(n, "worker") for n in NODES)


def finish(site, slurm):
    assert is_clean(site, slurm)
    slurm.clear()
    site.finish(slurm.queue)


def test_a_batch_job_uses_unequal_nodes_and_replaces_a_killed_worker(site, slurm):
    said = sbatch(site, "--nodes=2 --ntasks=3 --mem=1500")
    site.until_working(3)
    (worker,) = [p for p in site.processes("n2", "worker") if "--slots=1" in p.cmdline()]
    worker.kill()
    site.until(lambda: any("worker on n2 was lost" in n for n in site.status()["notices"]), 60)
    site.until_working(3)
    (site.folder / "gate").touch()
    assert "with 3 cores on 2 nodes" in said()
    assert said().endswith("status 0\n")
    finish(site, slurm)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["cancel", signal.SIGINT, signal.SIGKILL])
def test_from_a_login_node_nothing_is_left_running(end, site, slurm):
    script = f'{RUN}; echo "status $?"; until [ -e gate ]; do sleep 0.2; done; {RUN}'
    command = ["salloc", "-Q", "-N2", "--ntasks-per-node=2", "sh", "-c", script]
    with ThreadPoolExecutor() as threads:
        said = threads.submit(slurm.hosts.user, "login", *command, folder=site.folder)
        try:
            assert site.until_working(4)["host"] == "login"
            assert "on login" in site("dashboard", "sweep.zarr")
            if end == "cancel":
                assert site("cancel", "sweep.zarr") == "Stopped the driver."
            else:
                slurm.hosts.processes("login", "here")[0].send_signal(end)
            site.until(lambda: is_clean(site, slurm), 60)
            assert not slurm.hosts.processes("login", "srun")
            assert len(slurm.queue()) == 1
        finally:
            (site.folder / "gate").touch()
    assert f"status {137 if end == signal.SIGKILL else 130}" in said.result()
    finish(site, slurm)


@pytest.mark.slow
def test_a_node_that_loses_power_costs_no_result(site, slurm):
    said = sbatch(site, "--no-kill --nodes=2 --ntasks-per-node=2 --mem=1500")
    site.until_working(4)
    slurm.hosts.cut_power("n2")
    (site.folder / "gate").touch()
    assert said().endswith("status 0\n")
    slurm.boot("n2")
    slurm.clear()
    site.finish(slurm.queue)


COUNTING = """
[[task]]
command = ["sh", "count.sh"]
files = { copy = ["count.sh"], restart = ["count"] }
k = [1, 2]
"""
COUNT = """
[ -e count ] && echo "resumed = 1" && exit
trap 'echo saved > count; exit 0' TERM
while :; do sleep 0.2; done
"""


@pytest.mark.slow
def test_it_stops_before_the_walltime_and_goes_on_from_restart_files(site, slurm):
    (site.folder / "sweep.toml").write_text(
        COUNTING.replace('"count.sh"]\nf', '"count.sh", "{k}"]\nf')
    )
    (site.folder / "count.sh").write_text(COUNT)
    said = sbatch(site, "--nodes=2 --mem=1500 --time=2")()
    assert "walltime is nearly over" in said
    assert said.endswith("status 75\n")
    assert is_clean(site, slurm)
    assert site.status()["reason"] == "its job's walltime was nearly over"
    slurm.clear()
    assert sbatch(site, "--nodes=2 --mem=1500")().endswith("status 0\n")
    assert wp.open_results(site.store).resumed.squeeze().values.tolist() == [1, 1]


@pytest.mark.slow
@pytest.mark.usefixtures("with_ranks")
def test_ranks_have_their_own_cores_and_may_span_nodes(site, slurm):
    write_sweep(site, a=(1, 1, 60), b=(1, 1, 60), c=(3, 1, 60))
    said = sbatch(site, "--nodes=3 --ntasks-per-node=2 --mem=1500")
    site.until(lambda: sum(bool(note) for run in "abc" for note in notes(site, run)) == 5, 90)
    (a,), (b,), c = (notes(site, run) for run in "abc")
    assert a[0] == b[0]
    assert len({note[0] for note in c} - {a[0]}) == 2
    assert len({(note[0], note[1]) for note in (a, b, *c)}) == 5
    assert {int(note[1]).bit_count() for note in (a, b, *c)} == {1}
    site("cancel", "sweep.zarr")
    assert said().endswith("status 130\n")
    assert is_clean(site, slurm)
    assert not ranks_left(slurm)


@pytest.mark.slow
@pytest.mark.usefixtures("with_ranks")
def test_a_run_that_loses_one_of_its_nodes_is_made_again(site, slurm):
    write_sweep(site, a=(2, 2, 20))
    command = ["salloc", "-Q", "--no-kill", "-N3", "-c2", "--mem=1500", *RUN.split()]
    with ThreadPoolExecutor() as threads:
        said = threads.submit(slurm.hosts.user, "login", *command, folder=site.folder)
        site.until(lambda: sum(map(bool, notes(site, "a"))) == 2, 90)
        slurm.hosts.cut_power(lost := notes(site, "a")[1][0])
    assert f"worker on {lost} was lost" in said.result()
    assert wp.open_results(site.store)["size"].values.item() == 2
