import shutil
from pathlib import Path

import numpy as np
import pytest

from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.prepare import prepared
from wolfepack.sweeps.store import failures, layout, schema
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.writable import Finished


@pytest.fixture
def released(project):
    shutil.copytree(Path(__file__).with_name("format-1"), project.folder, dirs_exist_ok=True)
    return project


class Filler:
    """Stands in for a driver and its workers, with a task whose outputs follow from `t`."""

    def __init__(self, store):
        self.store, self.told = store, []

    @staticmethod
    def plan(count):
        task = {"command": ["echo", "{t}"], "t": list(range(count))}
        return make_plan(load_sweep({"task": task}))

    def opened(self, plan, **choices):
        return prepared(plan, self.store, self.told.append, self.told.append, **choices)

    def fill(self, plan):
        with self.opened(plan) as (store, _):
            return self.commit(store)

    @staticmethod
    def commit(store, seconds=1.0, most=None):
        """Make the pending runs, of which the one at t = 1 fails, and return their values of t."""
        (pair,) = store.grid.combinations
        runs = np.arange(pair.runs)
        runs = runs[store.statuses(pair, runs) == 0][:most]
        good, text = np.flatnonzero(runs != 1), f"It failed after {seconds} s."
        scalars = {
            "status": np.where(runs == 1, 12, 14),
            "seconds": np.full(len(runs), seconds),
            schema.FAILURE: np.where(runs == 1, failures.number(text), 0),
        }
        t = runs[good].astype(float)
        outputs = {
            "number:f": (good, t**2),
            "number:unknown": (good, t * np.nan),
            "vector:v": (good, np.column_stack([t, -t])),
            "text:name": (good, t.astype(np.dtypes.StringDType())),
        }
        log = failures.FailureLog(store.writer)
        log.add({failures.number(text): text})
        log.close()
        if runs.size:
            store.commit(
                [Finished(pair, runs, Results(len(runs), scalars, outputs if good.size else {}))]
            )
        return runs.tolist()


@pytest.fixture
def filler(project, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 3)
    return Filler(project.folder / "sweep.zarr")
