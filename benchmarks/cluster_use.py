"""How busy the workers are, in a sweep of two minutes on a private SLURM.

Four jobs of two slots each make runs of 10 to 90 ms. A run sleeps, so that eight slots fit on a
small machine. Busy time is the time inside runs; the whole is eight slots from the end of the first
run to the end of the last.
"""

import tempfile
import time

import numpy as np

import wolfepack as wp
from tests.slurm import obstacle, private_slurm

from .measure import print_table

JOBS, CORES, SECONDS = 4, 2, 120


def main() -> None:
    if reason := obstacle():
        print(f"Not run: {reason}")
        return

    def problem(pause):
        def fun(x):
            time.sleep(pause)
            return 0.0, x

        return wp.Problem(fun, n=1, record={"ended": lambda x: time.time()})

    pauses = [0.01, 0.05, 0.09]
    sweep = {
        "problem": {"name": problem, "pause": pauses},
        "solver": {"name": lambda fun, x0: {"x": x0}},
        "start": {"count": round(JOBS * CORES * SECONDS / sum(pauses))},
        "record": {"ended": True},
    }
    profile = {"scheduler": "slurm", "cores": CORES, "memory": "1GiB", "walltime": "10min"}
    profile |= {"max_jobs": JOBS, "host": "127.0.0.1"}
    with private_slurm(), tempfile.TemporaryDirectory() as folder:
        ds = wp.run(sweep, folder, cluster=profile, progress=False)
    first, last = ds.ended.min(), ds.ended.max()
    busy = float(np.minimum(ds.seconds, ds.ended - first).sum() / (JOBS * CORES * (last - first)))
    print_table(
        ["Runs", "First result to last", "Busy"],
        [[f"{ds.f.size:,}", f"{last - first:.0f} s", f"{busy:.1%}"]],
    )


if __name__ == "__main__":
    main()
