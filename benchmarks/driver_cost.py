"""The driver's CPU time, the workers that it can therefore feed, and a check with 64 real slots.

The workers are jobs of a private SLURM, so this process holds only what a cluster's driver does:
the dask scheduler, the client, and the thread that writes the store. Its CPU time is taken from the
first result to the last, in three sweeps: one that nearly idles, one of many tiny batches, and one
whose batches are as large as those of 10,000 slots at 10 ms a run. Those give the cost of a second,
of a batch and of a result.

The check has eight jobs of eight slots, whose runs sleep for 10 ms. Its driver's load is measured,
and is also worked out from those costs. On a small machine the slots compete with it for the cores.
"""

import tempfile
import time
from typing import NamedTuple
from unittest import mock

import numpy as np

import wolfepack as wp
from tests.slurm import obstacle, private_slurm
from wolfepack.sweeps.driving import backlog, batches, dispatch

from .measure import print_table

SLOTS, RUN, CHECKED_SLOTS, CHECKED_SECONDS = 10_000, 0.01, 64, 60


class Use(NamedTuple):
    seconds: float
    batches: int
    results: int
    cpu: float
    in_runs: float


def measure(sweep: dict, batch: int, jobs: int = 1, cores: int = 2) -> Use:
    """From when every slot has a batch until the last batch is handed out."""
    marks, take_in = [], dispatch.Dispatcher._take_in

    def noting(dispatcher, sent, report):
        results = (delivery.results for delivery in report.deliveries)
        columns = [(each.count, each.scalars["seconds"].mean()) for each in results]
        if dispatcher._backlog.waiting and (marks or dispatcher.busy == jobs * cores):
            made, in_runs = sum(n for n, _ in columns), sum(n * each for n, each in columns)
            marks.append((time.monotonic(), time.process_time(), made, in_runs))
        take_in(dispatcher, sent, report)

    profile = {"scheduler": "slurm", "cores": cores, "memory": "1900MiB", "walltime": "20min"}
    profile |= {"max_jobs": jobs, "host": "127.0.0.1"}
    with (
        mock.patch.object(backlog, "_BATCH_RUNS", batch),
        mock.patch.object(batches, "_WORTH_A_SLOT", 1e-3),
        mock.patch.object(dispatch.Dispatcher, "_take_in", noting),
        mock.patch("wolfepack.sweeps.handle._LOADED_BYTES", 0),
        tempfile.TemporaryDirectory() as folder,
    ):
        wp.run(sweep, folder, cluster=profile, progress=False)
    wall, cpu, made, in_runs = np.array(marks[len(marks) // 5 :]).T  # once all have warmed up
    return Use(np.ptp(wall), len(wall) - 1, made[1:].sum(), np.ptp(cpu), in_runs[1:].sum())


def sleeping(runs: int) -> dict:
    def problem():
        return wp.Problem(lambda x: (time.sleep(RUN) or x @ x, 2 * x), n=2)

    solver = {"name": "bfgs", "target": 1e9}  # so, one evaluation
    return {"problem": {"name": problem}, "solver": solver, "start": {"count": runs}}


def tiny(runs: int) -> dict:
    solver = {"name": "lbfgs", "memory": 1, "max_iterations": 1000, "stationarity_tol": 0}
    problem = {"name": "ridge", "n": 30, "a": 9.33}
    return {"problem": problem, "solver": solver, "start": {"count": runs}}


def batch_seconds(slots: int, run: float) -> float:
    seconds = max(dispatch.BATCH_SECONDS, slots * dispatch.DRIVER_SECONDS)
    return max(min(seconds, run * backlog._BATCH_RUNS), run)


def main() -> None:
    if reason := obstacle():
        print(f"Not run: {reason}")
        return
    large, usual = round(batch_seconds(SLOTS, RUN) / RUN), backlog._BATCH_RUNS
    with private_slurm(cores=CHECKED_SLOTS):
        uses = [
            measure(sleeping(3000), usual),
            measure(tiny(4000), 1),
            measure(tiny(6 * 10**6), large),
        ]
        runs = round(CHECKED_SLOTS * CHECKED_SECONDS / RUN)
        check = measure(sleeping(runs), usual, CHECKED_SLOTS // 8, 8)
    costs = np.linalg.solve([use[:3] for use in uses], [use.cpu for use in uses])
    second, batch, result = costs * [1e3, 1e3, 1e6]
    print(f"A second costs {second:.0f} ms, a batch {batch:.1f} ms, a result {result:.2f} µs.\n")

    def load(slots: int, run: float) -> float:
        return costs @ [1, slots / batch_seconds(slots, run), slots / run]

    def row(run: float) -> list[str]:
        most = max(slots for slots in range(10, 10**5 + 1, 10) if load(slots, run) <= 0.9)
        return [f"{run:g} s", f"{load(1000, run):.0%}", f"{load(SLOTS, run):.0%}", f"{most:,}"]

    header = ["A run takes", "Load with 1000 slots", f"With {SLOTS:,}", "Slots at a load of 90%"]
    print_table(header, map(row, (1, 0.01, 0.001, 0.0001)))
    print(
        f"\nWith {CHECKED_SLOTS} slots for {check.seconds:.0f} s, the driver's load was "
        f"{check.cpu / check.seconds:.1%}, where those costs give "
        f"{costs @ check[:3] / check.seconds:.1%}. The slots were inside runs for "
        f"{check.in_runs / check.seconds / CHECKED_SLOTS:.1%} of the time."
    )


if __name__ == "__main__":
    main()
