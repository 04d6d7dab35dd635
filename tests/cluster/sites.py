"""A sweep that an ordinary user submits on a cluster of several hosts."""

import json
import os
import sys
from contextlib import suppress

import xarray as xr

import wolfepack as wp
from tests.hosts import give_to_user
from tests.slurm import Slurm

CODE = """
import json, os, time
import numpy as np
import wolfepack


def bowl(a=1.0):
    if job := os.environ.get("SLURM_JOB_ID"):
        names = "SLURM_JOB_PARTITION SLURM_MEM_PER_NODE OMP_NUM_THREADS CUDA_VISIBLE_DEVICES"
        with open("built.log", "a") as log:
            print(json.dumps([job, a, *map(os.environ.get, names.split())]), file=log)
    return wolfepack.Problem(lambda x: (a * np.abs(x).sum(), a * np.sign(x)), n=2, f_min=0)


def halving(fun, x0, jac):
    with open("runs.log", "a") as log:
        log.write("\\n")
    # The runs are slow, and so the sweep lasts, until the gate opens.
    if not os.path.exists("gate"):
        time.sleep({pause})
    return dict(x=x0 - jac(x0) / 2)
"""
SWEEP = """
problem = {{ name = "code.py:bowl", a = {values}{more} }}
solver = {{ name = "code.py:halving" }}
start = {{ count = {starts} }}
record = {{ x = true }}
"""
PROGRAMS = {
    "driver": "wolfepack.sweeps.submission",
    "worker": "wolfepack.cluster.node",
    "job": "wolfepack.cluster.jobs.main",
}


class Site:
    """The user's folder, and what they and a test can do there."""

    def __init__(
        self, hosts, scheduler="slurm", starts=4000, values=(1, 2), resources="", pause=0.5
    ):
        self.hosts, self.scheduler, self.folder = hosts, scheduler, hosts.home / "project"
        self.store = self.folder / "sweep.zarr"
        self.folder.mkdir()
        give_to_user(self.folder)
        (self.folder / "code.py").write_text(CODE.format(pause=pause))
        more = resources and f", resources = {resources}"
        sweep = SWEEP.format(starts=starts, values=list(values), more=more)
        (self.folder / "sweep.toml").write_text(sweep)

    def __call__(self, *arguments, expect=0, on="login"):
        command = [sys.executable, "-m", "wolfepack", *arguments]
        return self.hosts.user(on, *command, folder=self.folder, expect=expect)

    def profile(self, **changes):
        keys = {"scheduler": self.scheduler, "cores": 2, "memory": "2GiB", "walltime": "1h"}
        lines = (f"{key} = {json.dumps(value)}" for key, value in (keys | changes).items())
        (self.folder / "site.toml").write_text("\n".join(lines))

    def submit(self, **profile):
        self.profile(**profile)
        self("submit", "sweep.toml", "--cluster", "site.toml")

    def status(self):
        return json.loads(self("status", "sweep.zarr", "--json"))

    def told(self):
        """The driver's latest word, which is cheaper to get than `status`."""
        with suppress(OSError):
            return json.loads((self.store / "wolfepack/state.json").read_text())
        return {}

    def logs(self):
        files = [*self.store.glob("wolfepack/logs/*"), *self.hosts.folder.glob("slurmctld.log")]
        files.sort(key=os.path.getmtime)
        return "\n".join(f"── {file.name}\n{file.read_text()[-4000:]}" for file in files)

    def until(self, condition, seconds=600):
        try:
            return Slurm.wait_until(condition, seconds)
        except AssertionError:
            print(self.logs(), self.told())
            raise

    def until_working(self, slots, after=None):
        """Wait for results from a driver with `slots`, other than the one that told `after`."""

        def working():
            told = self.told()
            is_new = not after or any(told.get(key) != after[key] for key in ("host", "pid"))
            return told.get("slots") == slots and told["rate"] and is_new and told

        return self.until(working)

    def processes(self, host, kind):
        return self.hosts.processes(host, PROGRAMS[kind])

    def finish(self, queue):
        """Let the sweep end, which must be with an empty `queue()` and a local run's results."""
        (self.folder / "gate").touch()
        self.until(lambda: not queue() and not self.processes("login", "job"))
        status = self.status()
        assert (status["state"], status["jobs"]) == ("finished", []), (status, self.logs())
        begun = (self.folder / "runs.log").stat().st_size
        self("run", "sweep.toml", "--store", "local.zarr", "--workers", "1")
        stores = (self.store, self.folder / "local.zarr")
        xr.testing.assert_equal(*(wp.open_results(store).drop_vars("seconds") for store in stores))
        assert not list(self.store.rglob("*.pem"))
        return begun, status["total"]
