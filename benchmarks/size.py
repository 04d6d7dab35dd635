"""Time and memory from a million variables to ten million, against `plan`'s estimate.

Each row is one run of a sweep: Henao's `modified_rosenbrock` with p = 1 under `lbfgsb_ns`, or
`chained_lq` under `lbfgs`, with memory 5 and the default stationarity test, cut off after 12
iterations. The first time is the run's own, with the objective and the first use of its memory. The
second is that of a run in memory that has been used, so it leaves out the system's work of mapping
pages. The peak is the most resident memory of any of the command's processes, which is the runner,
sampled fifty times a second. With ``--largest`` there is one row, Henao's n = 10^8, which needs
20 GiB free.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import wolfepack as wp
from wolfepack.problems.interface import traits
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop.engine import Observers
from wolfepack.sweeps.planning.plan import RUNNER_BYTES

from .measure import print_table

CASES = {"lbfgsb_ns": ("modified_rosenbrock", {"p": 1}), "lbfgs": ("chained_lq", {})}
OPTIONS = {"memory": 5, "max_iterations": 12}


def table(side: str, **keys: object) -> str:
    return f"[{side}]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def peak_bytes(sweep: Path, store: Path) -> int:
    command = [sys.executable, "-m", "wolfepack", "run", sweep, "--store", store, "--workers", "1"]
    peak = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max([peak, *(p.memory_info().rss for p in process.children(recursive=True))])
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return peak


def seconds_again(solver: str, problem: wp.Problem) -> float:
    with threadpool_limits(1):
        engine = SOLVERS[solver].parse(OPTIONS).engine(problem, Observers())
        for _ in range(2):
            engine.begin(problem.x0[None], np.zeros(1, int))
            engine.advance(np.inf)
    return float(engine.results["seconds"][0])


def row(solver: str, n: int) -> list[object]:
    name, options = CASES[solver]
    problem = wp.problem(name, n=n, **options)
    estimate = (
        SOLVERS[solver].parse(OPTIONS).footprint(problem)
        + traits.data_bytes(problem)
        + RUNNER_BYTES
    )
    with tempfile.TemporaryDirectory() as folder:
        sweep, store = Path(folder, "size.toml"), Path(folder, "size.zarr")
        problems = table("problem", name=name, n=n, **options)
        sweep.write_text(problems + table("solver", name=solver, **OPTIONS))
        peak = peak_bytes(sweep, store)
        result = wp.open_results(store).squeeze().load()
    seconds, iterations = float(result.seconds), int(result.iterations)
    return [
        f"`{solver}`",
        f"{n:,}",
        iterations,
        int(result.evaluations),
        f"{seconds:.3g} s",
        f"{1e9 * seconds / iterations / n:.0f} ns",
        f"{1e9 * seconds_again(solver, problem) / iterations / n:.0f} ns",
        f"{peak / 2**30:.2f} GiB",
        f"{estimate / 2**30:.2f} GiB",
        f"{estimate / peak - 1:+.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", action="store_true", help="run n = 10^8 instead")
    cases = [(solver, n) for solver in CASES for n in (10**6, 3 * 10**6, 10**7)]
    if parser.parse_args().largest:
        cases = [("lbfgsb_ns", 10**8)]
    for solver, (name, options) in CASES.items():  # compiling would count towards the peak
        problem = wp.problem(name, n=10**6, **options)
        wp.minimize(problem, method=solver, options={"max_iterations": 0})
    counts = ["Solver", "n", "Iterations", "Evaluations"]
    print_table(
        [*counts, "Time", "An iteration, over n", "In used memory", "Peak", "Estimate", "Error"],
        (row(*case) for case in cases),
    )


if __name__ == "__main__":
    main()
