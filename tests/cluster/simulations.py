"""A sweep whose runs keep files and go on from restart files, for a cluster of several hosts."""

import xarray as xr

import wolfepack as wp
from tests.cluster.sites import Site

BROKEN = "/tmp/broken"
"""On a host that has this file, every run fails at once, until the time of the file's date."""
CODE = """
import os, time
from pathlib import Path


def note(*words):
    with open("{log}", "a") as log:
        print(os.uname().nodename, *words, file=log)


def simulate(a, k):
    if os.path.exists("{broken}") and os.path.getmtime("{broken}") > time.time():
        note("failed", a, k)
        raise ImportError("libheat.so: cannot open shared object file")
    state = Path("state")
    done = state.read_text().split() if state.exists() else []
    note("resumed" if done else "begun", a, k)
    for step in range(len(done), {long} if k % 50 == 0 else 2):
        time.sleep(0 if os.path.exists("{gate}") else 1)
        done.append(str(a * k + step))
        Path("draft").write_text(" ".join(done))
        os.replace("draft", state)
    Path("result.txt").write_text(" ".join(done))
    note("ended", a, k)
    return sum(map(int, done))


def first(simulation, a, k):
    return int(Path(simulation["folder"], "result.txt").read_text().split()[0])
"""
SWEEP = """
[[task]]
name = "code.py:simulate"
a = [1, 2]
k = {ks}
files = {{ keep = ["result.txt"], restart = ["state"] }}
"""
QUESTION = """
[[task]]
name = "code.py:first"
a = [1, 2]
k = [0, 10_000_000]
needs = { simulation = "code.py:simulate" }

[refine]
goal = "threshold"
metric = "f"
along = "k"
level = 3_141_592.5
width = 1
min_round = 24
max_runs = 1000
"""


class Simulations(Site):
    """Runs take two steps of a second, and one in fifty takes `long` steps."""

    def __init__(self, hosts, count, resources="", long=20):
        super().__init__(hosts)
        # These two are the test's own, so they are not on the file system that it tries.
        self.gate, self._log = hosts.folder / "gate", hosts.folder / "runs.log"
        self._log.touch()
        self._log.chmod(0o666)
        code = CODE.format(log=self._log, gate=self.gate, broken=BROKEN, long=long)
        (self.folder / "code.py").write_text(code)
        self._resources = resources and f"resources = {resources}"
        self.resize(count)

    def resize(self, count):
        sweep = SWEEP.format(ks=list(range(count))) + self._resources
        (self.folder / "sweep.toml").write_text(sweep)

    def attempts(self, word):
        """How many attempts at runs have "begun" afresh, "resumed", "ended" or "failed"."""
        return self._log.read_text().split().count(word)

    def simulations(self):
        """How many different simulations have been begun."""
        return len({tuple(line.split()[2:]) for line in self._log.read_text().splitlines()})

    def as_a_local_run(self):
        """Return the results, which must equal those of a local run."""
        self.gate.touch()
        self("run", "sweep.toml", "--store", "local.zarr", "--workers", "1")
        stores = (self.store, self.folder / "local.zarr")
        ours, local = (wp.open_results(store).drop_vars("seconds").load() for store in stores)
        xr.testing.assert_equal(ours, local)
        return ours

    def assert_complete(self):
        """The store must have a local run's results, and each run's kept file."""
        ours = self.as_a_local_run()
        assert (ours.status == "finished").all()
        for (a, k), f in ours.f.isel(task=0, start=0).to_series().items():
            text = (wp.run_folder(self.store, a=a, k=k) / "result.txt").read_text()
            assert sum(map(int, text.split())) == f


class Questions(Simulations):
    """A second task needs the simulations, and [refine] adds both to find a threshold."""

    def resize(self, count):
        (self.folder / "sweep.toml").write_text(SWEEP.format(ks=[0, 10**7]) + QUESTION)

    def assert_complete(self):
        table = wp.analysis.answer(self.as_a_local_run())
        assert table.settled.all() and table.low.tolist() == [3_141_592, 1_570_796]
