"""Seeded random faults on the SLURM of several hosts, with no command from a person."""

import itertools
import random
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest

from tests.cluster.simulations import BROKEN, Questions, Simulations
from tests.file_server import FileServer
from tests.slurm import NODES
from wolfepack.cluster.jobs.job_records import read_records
from wolfepack.cluster.jobs.terms import launch_file

pytestmark = [pytest.mark.cluster, pytest.mark.slow]

RUNS = 400  # for each sweep
SHAPES = """{ threads = "a", memory = "a * 1e9" }"""
SWEEPS = {
    "shared-locks": (0, FileServer(seconds=30), ""),
    "host-locks": (1, FileServer(seconds=30, shares_locks=False), SHAPES),
    "local-disk": (2, None, SHAPES),
    "needs-and-refine": (3, FileServer(seconds=30), None),
}


def until(site, condition):
    """Wait for `condition`, or for the sweep's end. Return whether the sweep goes on."""
    launch = launch_file(site.store / "wolfepack")
    site.until(lambda: not launch.exists() or condition() or time.sleep(1))
    return launch.exists()


class Faults:
    """Each method is a fault."""

    def __init__(self, site, slurm, chance):
        self._site, self._slurm, self._hosts, self._chance = site, slurm, slurm.hosts, chance

    def _last(self):
        time.sleep(self._chance.uniform(3, 40))

    def _kill(self, kind):
        def killed():
            found = [process for node in NODES for process in self._site.processes(node, kind)]
            with suppress(psutil.NoSuchProcess):
                return found and not self._chance.choice(found).kill()
            return False

        until(self._site, killed)

    def killed_driver(self):
        self._kill("driver")

    def frozen_driver(self):
        def frozen():
            host = self._site.told().get("host")
            for driver in self._site.processes(host, "driver") if host else ():
                with suppress(psutil.NoSuchProcess):
                    # One that has not yet started would be given ten minutes.
                    if driver.num_threads() > 2:
                        return not driver.suspend()
            return False

        until(self._site, frozen)

    def stalled_file_server(self):
        with self._hosts.file_server.stalled():
            self._last()

    def bad_node(self):
        """The node stays bad through the next faults, unless one of them is its power cut."""
        node, seconds = self._chance.choice(NODES[1:]), self._chance.randint(60, 120)
        self._hosts.root(node, f"touch --date='{seconds} seconds' {BROKEN}")

    def killed_worker(self):
        self._kill("worker")

    def killed_job(self):
        def has_successor():
            waiting = self._slurm.hosts.user("login", "squeue", "-ht", "PD", "-o%i", expect=None)
            drivers = read_records(self._site.store / "wolfepack", ["driver"])
            return {record.id for record in drivers} & set(waiting.split())

        # Killing a sweep's last job is how a person ends it.
        until(self._site, has_successor)
        self._kill("job")

    def power_cut(self):
        self._hosts.cut_power(node := self._chance.choice(NODES))
        self._last()
        self._slurm.boot(node)

    def partition(self):
        pair = self._chance.sample(["login", *NODES], 2)
        self._hosts.part(*pair)
        self._last()
        for name in pair:
            self._hosts.heal(name)

    def outage(self):
        with self._slurm.outage():
            self._last()

    def submit_limit(self):
        self.killed_job()  # so that there is something to submit
        with self._slurm.refusing("QOSMaxSubmitJobPerUserLimit"):
            self._last()

    def preemption(self):
        where = f"-p urgent -w {self._chance.choice(NODES)} -c 2 -o /dev/null"
        self._hosts.admin("login", f"sbatch {where} --wrap 'sleep 10'")


def each_in_turn(kinds, order):
    """Yield the kinds of fault without end, and each as often as the others."""
    while True:
        yield from order.sample(kinds, len(kinds))


@pytest.mark.parametrize(("seed", "file_server", "shapes"), SWEEPS.values(), ids=SWEEPS)
def test_a_sweep_ends_as_a_local_one_whatever_befalls_it(seed, file_server, shapes, several_hosts):
    sweep = Questions if shapes is None else Simulations
    slurm, site = several_hosts, sweep(several_hosts.hosts, RUNS // 2, shapes)
    faults, struck = Faults(site, slurm, random.Random(seed)), Counter()
    kinds = [name for name in vars(Faults) if not name.startswith("_")]
    if not file_server:
        kinds.remove("stalled_file_server")
    order = random.Random(seed)  # apart from the faults' own, whose use depends on timing
    coming, done, began = each_in_turn(kinds, order), 0, time.monotonic()
    site.submit(max_jobs=3, walltime="4min")
    # Faults come in bursts. Without any pause, the sweep would be right to give up.
    while until(site, lambda before=done: site.told().get("done", 0) > before):
        time.sleep(order.uniform(0, 10))
        for kind in itertools.islice(coming, order.randint(1, 3)):
            if until(site, lambda: True):
                done_at_last = site.told()["done"]
                print(time.strftime("%X"), kind, done_at_last, flush=True)
                getattr(faults, kind)()
                struck[kind] += 1
                time.sleep(order.uniform(0, 4))
        done = site.told()["done"]
    site.until(lambda: not slurm.queue())
    status = site.status()
    assert (status["state"], status["jobs"]) == ("finished", []), f"{status}\n{site.logs()}"
    drivers = len(list(site.store.glob("wolfepack/drivers/[0-9]*")))
    print(
        f"Seed {seed}, {(time.monotonic() - began) / 60:.0f} min: {struck.total()} faults "
        f"{dict(struck)}, the last with {done_at_last} of {status['total']} runs stored. "
        f"{drivers} drivers. "
        f"{site.attempts('resumed')} attempts went on from restart files, "
        f"{site.attempts('begun') - site.simulations()} began a run again, and "
        f"{site.attempts('failed')} failed on a bad node."
    )
    site.assert_complete()
