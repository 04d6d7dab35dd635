"""The time of one iteration on a large problem, beside scipy's and the memory's bandwidth.

Both minimise the same Python function, a diagonal quadratic of condition number 10^4, on the same
number of threads. With bounds, half of them are active at the minimiser. Only the time between
calls of the objective counts, over the iterations after the first 15, when the memory is full. The
best of three of our runs is kept. wolfepack has its default stationarity test, which costs little
until steps fall within its radius; the last column shows an iteration when every step does.

The floor is the time of the passes over the method's matrices that no implementation can avoid:
S and Y read twice, or H read twice and written once. It is taken at the best bandwidth that BLAS
reaches, on the same threads, reading an array of the same size.
"""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import wolfepack as wp

from .measure import print_table

SETTLING, MEMORY, REPEATS = 15, 10, 3
clock = time.perf_counter


class Case(NamedTuple):
    ours: str
    theirs: str
    n: int
    rows: int
    """Of n numbers, in the method's matrices."""
    passes: int
    iterations: int
    bounded: bool = False


CASES = [
    Case("bfgs", "BFGS", 1000, 1000, 3, 100),
    Case("lbfgs", "L-BFGS-B", 10**6, 2 * MEMORY, 2, 20),
    Case("lbfgsb_ns", "L-BFGS-B", 10**6, 2 * MEMORY, 2, 20, bounded=True),
]


class Quadratic:
    """½ Σ wᵢ(xᵢ − cᵢ)², which notes the time that passes between its calls."""

    def __init__(self, n: int) -> None:
        random = np.random.default_rng(0)
        self.weights = 10 ** random.uniform(-2, 2, n)
        self.centre = random.choice([-1, 1], n) * random.uniform(1, 2, n)
        self.gaps, self.returned = [], 0.0

    def __call__(self, x):
        self.gaps.append(clock() - self.returned)
        r = x - self.centre
        g = self.weights * r
        f = np.einsum("i,i", r, g) / 2  # without BLAS, whose threads would spin on afterwards
        self.returned = clock()
        return f, g


def iteration(
    minimize: Callable, method: str, case: Case, count: int, repeats: int, **options
) -> float:
    """Seconds an iteration, over `count` of them."""
    fun, bounds = Quadratic(case.n), scipy.optimize.Bounds(0, np.inf) if case.bounded else None
    start = np.maximum(fun.centre, 0) + (fun.centre > 0) if case.bounded else np.zeros(case.n)

    def gaps(iterations: int) -> list[float]:
        fun.gaps, limited = [], options | {"maxiter": iterations}
        result = minimize(fun, start, jac=True, method=method, bounds=bounds, options=limited)
        if result.nit != iterations:
            raise RuntimeError(f"{method} ended early: {result.message}")
        return fun.gaps

    settling = len(gaps(SETTLING))
    return min(sum(gaps(SETTLING + count)[settling:]) for _ in range(repeats)) / count


def bandwidth(case: Case) -> float:
    """Bytes a second, by the faster of a matrix-vector product and a dot product."""
    A, v = np.ones((case.rows, case.n)), np.ones(case.n)
    best = np.inf
    for read in [partial(np.dot, A, v), partial(np.dot, *A.reshape(2, -1))] * 20:
        began = clock()
        read()
        best = min(best, clock() - began)
    return A.nbytes / best


def row(case: Case, threads: int) -> list[object]:
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    # With a limit on its time, a run is compiled from the start.
    ours = partial(iteration, wp.minimize, case.ours, case, case.iterations, max_seconds=1e9)
    with threadpool_limits(threads):
        usual, testing = ours(REPEATS), ours(1, stationarity_radius=1e30)
        theirs = iteration(scipy.optimize.minimize, case.theirs, case, 10, 1)
        speed = bandwidth(case)
    floor = 8 * case.rows * case.n * case.passes / speed
    return [
        f"`{case.ours}`, n = {case.n:,}",
        threads,
        f"{1e3 * usual:.3g} ms",
        f"{1e3 * theirs:.3g} ms",
        f"{theirs / usual:.1f}",
        f"{speed / 1e9:.0f} GB/s",
        f"{1e3 * floor:.3g} ms",
        f"{1e3 * testing:.3g} ms",
    ]


def main() -> None:
    print_table(
        ["Case", "Threads", "wolfepack", "scipy", "Ratio", "Bandwidth", "Floor", "All in radius"],
        (row(case, threads) for case in CASES for threads in (1, 2)),
    )


if __name__ == "__main__":
    main()
