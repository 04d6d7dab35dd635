"""Seeded random faults on the SLURM of several hosts, with no command from a person."""

import random
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest

from tests.cluster.sites import Site
from tests.slurm import NODES
from wolfepack.cluster.jobs.job_records import read_records

pytestmark = [pytest.mark.cluster, pytest.mark.slow]

FAULTS = 26  # for each sweep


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

        self._site.until(lambda: killed() or time.sleep(1))

    def killed_driver(self):
        self._kill("driver")

    def killed_worker(self):
        self._kill("worker")

    def killed_job(self):
        def has_successor():
            waiting = self._slurm.hosts.user("login", "squeue", "-ht", "PD", "-o%i", expect=None)
            drivers = read_records(self._site.store / "wolfepack", ["driver"])
            return {record.id for record in drivers} & set(waiting.split()) or time.sleep(1)

        # Killing a sweep's last job is how a person ends it.
        self._site.until(has_successor)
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


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_ends_as_a_local_one_whatever_befalls_it(seed, several_hosts, capsys):
    slurm, chance = several_hosts, random.Random(seed)
    shapes = """{ threads = "a", memory = "a * 1e9" }""" if seed % 2 else ""
    site = Site(slurm.hosts, starts=2000, resources=shapes, pause=2)
    faults, struck = Faults(site, slurm, chance), Counter()
    kinds = [name for name in vars(Faults) if not name.startswith("_")]
    order = random.Random(seed)  # apart from `chance`, whose use depends on timing
    site.submit(max_jobs=3, walltime="4min")
    done = 0
    while struck.total() < FAULTS:
        # Faults come in bursts. Without any pause, the sweep would be right to give up.
        site.until(lambda before=done: site.told()["done"] > before, 400)
        time.sleep(order.uniform(0, 10))
        for kind in order.choices(kinds, k=order.randint(1, 3)):
            print(time.strftime("%X"), kind, flush=True)
            getattr(faults, kind)()
            struck[kind] += 1
            time.sleep(order.uniform(0, 4))
        done = site.told()["done"]
    site.until(lambda: site.told()["done"] > done)
    under_faults = (site.folder / "runs.log").stat().st_size
    begun, total = site.finish(slurm.queue)
    drivers = len(list(site.store.glob("wolfepack/drivers/[0-9]*")))
    with capsys.disabled():
        print(
            f"\nSeed {seed}: {struck.total()} faults {dict(struck)}, {drivers} drivers. "
            f"{under_faults} runs were begun meanwhile. In all, {begun - total} were made again, "
            f"for a sweep of {total}."
        )
