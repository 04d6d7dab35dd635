"""The driver's CPU time for a batch and for a result, and the workers that it can therefore feed.

The driver's process holds the dask scheduler and the client, as it does on a cluster, and here the
dask workers too, so the figures are upper bounds. The same sweep is made in many tiny batches and
in few large ones, and the two costs are solved for, less that of an almost empty sweep.
"""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import wolfepack as wp
from wolfepack.sweeps.driving import backlog, dispatch

from .measure import print_table

WORKERS = 1000


def cost(folder: Path, runs: int, batch: int) -> tuple[int, int, float]:
    """Batches, results and CPU seconds."""
    sweep = {"problem": {"name": "ridge"}, "solver": {"name": "lbfgs"}, "start": {"count": runs}}
    submit = dispatch.Dispatcher._submit
    with (
        mock.patch.object(backlog, "_BATCH_RUNS", batch),
        mock.patch.object(dispatch.Dispatcher, "_submit", autospec=True, side_effect=submit) as spy,
        mock.patch("wolfepack.sweeps.handle._LOADED_BYTES", 0),
    ):
        began = time.process_time()
        wp.run(sweep, tempfile.mkdtemp(dir=folder), workers=2, progress=False)
        return spy.call_count, runs, time.process_time() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sizes = [(2, 1), (2, 1), (3000, 1), (4_000_000, 1 << 18)]
        _, empty, *others = (np.array(cost(Path(folder), *size)) for size in sizes)
    measured = np.array(others) - empty
    per_batch, per_result = np.linalg.solve(measured[:, :2], measured[:, 2])
    print(f"A batch costs {per_batch * 1e3:.1f} ms and a result {per_result * 1e6:.2f} µs.\n")

    seconds = max(dispatch.BATCH_SECONDS, WORKERS * dispatch.DRIVER_SECONDS)
    rows = []
    for run in (1e-5, 1e-4, 1e-3, 1e-2, 1.0):
        batch = min(seconds, run * backlog._BATCH_RUNS)
        load = WORKERS * (per_batch / batch + per_result / run)
        rows.append([f"{run:g} s", f"{batch:.3g} s", f"{load:.0%}", f"{0.9 * WORKERS / load:,.0f}"])
    header = [
        "A run takes",
        "A batch",
        f"Driver's load at {WORKERS} workers",
        "Workers at 90% load",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
