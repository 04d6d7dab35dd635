from types import SimpleNamespace

import numpy as np
import pytest

from wolfepack.base.status import Status
from wolfepack.sweeps.monitoring import progress
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.schema import FAILURE
from wolfepack.sweeps.store.writable import Finished
from wolfepack.sweeps.wording import progress_line


class Pair:
    labels = "problem", "solver"


@pytest.mark.parametrize("runs", [1, 2, 30])
def test_the_rate_of_long_runs_counts_their_time_and_not_the_queues(monkeypatch, runs):
    now, pair, counts = [0.0], Pair(), np.zeros(len(Status), int)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    counts[Status.pending] = 100
    grid = SimpleNamespace(manifest=SimpleNamespace(name="long", refinement={}), sides=pair.labels)
    account = progress.Progress(grid, {pair: counts}, {})
    scalars = {"status": np.array([Status.target]), FAILURE: np.zeros(1, int)}
    for second in range(1, 5001 + 600 * runs):
        now[0] = second
        account.update(slots=int(second > 5000))
        if second > 5000 and (second - 5000) % 600 == 0:
            account.add(Finished(pair, np.zeros(1, int), Results(1, scalars)))
        rate = account.snapshot()["rate"]
    assert rate == pytest.approx(1 / 600)

    left = 100 - runs
    account.update(state="running", seconds_left=600 * left)
    assert progress_line(account.snapshot()).endswith(" h left")
    account.update(seconds_left=60 * left)
    assert ", 6 an hour, " in (line := progress_line(account.snapshot()))
    assert line.endswith(" left at 60 an hour")
