"""Max-Cut's relaxation on the Gset graphs G1 and G55, by `smoothed_lbfgs` with its defaults.

Each run goes from the standard start to a target: a relative 1e-6 above the optimum for G1, and
1e-4 for G55. Times are CPU times on one thread, after compiling. The unit is the median of five
full eigendecompositions (`numpy.linalg.eigh`) of G1's matrix. The last columns are what `minimize`
adds to its result, and the time that they take. The graphs are read from ../shared/data.
"""

import argparse
import time
import timeit
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import wolfepack as wp

from .measure import print_table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
GRAPHS = {"G1": (12083.19765, 1e-6), "G55": (11039.46, 1e-4)}


def dense_seconds(problem: wp.Problem) -> float:
    W = problem.fun.matrix(problem.x0).toarray()
    times = timeit.repeat(lambda: np.linalg.eigh(W), timer=time.process_time, number=1, repeat=5)
    return float(np.median(times))


def row(name: str) -> list[str]:
    (optimum, accuracy), problem = GRAPHS[name], wp.problem("max_cut", graph=DATA / f"{name}.txt")
    remarks, marks = problem._remarks, [time.process_time()]
    problem._remarks = lambda x: marks.append(time.process_time()) or remarks(x)
    options = {"target": optimum * (1 + accuracy), "max_seconds": 1e9}  # so, compiled at once
    result = wp.minimize(problem, method="smoothed_lbfgs", options=options)
    solving, bounding = np.diff([*marks, time.process_time()])
    return [
        name,
        f"{result.fun / optimum - 1:.1e}",
        str(result.nfev),
        f"{solving:.1f} s",
        f"{solving / dense_seconds(problem):.0f}" if problem.n <= 1000 else "",
        f"{result.upper_bound:.4f}",
        f"{result.primal_value:.4f}",
        f"{result.cut_value:.0f}",
        f"{bounding:.1f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, default=list(GRAPHS))
    names = parser.parse_args().graphs
    for name in [name for name in names if not (DATA / f"{name}.txt").exists()]:
        print(f"Not run: {name}.txt is public data that is not shipped; put it in {DATA}.\n")
        names.remove(name)
    header = ["Graph", "Error", "Evaluations", "Time", "In eigendecompositions"]
    # This compiles, and loads every BLAS to limit.
    wp.minimize(wp.problem("max_cut", n=5), method="smoothed_lbfgs", options={"max_seconds": 1e9})
    with threadpool_limits(1):
        print_table([*header, "Upper bound", "Primal", "Cut", "Time for those"], map(row, names))


if __name__ == "__main__":
    main()
