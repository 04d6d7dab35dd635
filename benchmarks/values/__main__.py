"""Objectives that give values only, often noisy ones, of which half are held out from tuning.

A solver has 500(n + 1) calls. The error is Moré and Wild's, (f − f*)/(f₀ − f*), of the objective
without its noise, at the point returned. f* is the lowest that Nelder-Mead finds on that objective,
when it is restarted from the two best answers. A false success has an error over 1e-6.

The peers are pycma, NOMAD, and scipy's Nelder-Mead, Powell and L-BFGS-B.
"""

import time
import warnings
from functools import partial

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from ..halves import chosen, without_compiling
from ..measure import print_table
from .solvers import PEERS, infinite_for_nan, wolfepack


def solve(solver, problem, seed, seconds):
    """The point that `solver` returns, its verdict, its calls and its CPU seconds."""
    random, calls, x0 = np.random.default_rng([seed, 1]), [], np.array(problem.x0, float)

    def fun(x):
        calls.append(None)
        return problem.seen(x, random) if problem.seen else problem.true(x)

    began = time.process_time()
    x, success = solver(fun, x0, problem.bounds, 500 * (x0.size + 1), seconds)
    return x, success, len(calls), time.process_time() - began


def minimum(problem, points):
    """Polish the two lowest of `points`, with restarts."""
    true, lowest = infinite_for_nan(problem.true), np.inf
    options = {"adaptive": True, "xatol": 1e-11, "fatol": 1e-14, "maxfev": 3000}
    for x in sorted(points, key=true)[:2]:
        for _ in range(3):
            x = optimize.minimize(
                true, x, (), "Nelder-Mead", bounds=problem.bounds, options=options
            ).x
        lowest = min(lowest, true(x))
    return lowest


def report(builders, solvers, given):
    verdicts = {label: [] for label in solvers}

    def rows():
        for name, build in builders.items():
            problem = build(np.random.default_rng(given.seed))
            runs = {
                label: without_compiling(solve, solver, problem, given.seed, given.seconds)
                for label, solver in solvers.items()
            }
            true, least = (
                infinite_for_nan(problem.true),
                minimum(problem, [r[0] for r in runs.values()]),
            )
            for label, (x, success, calls, seconds) in runs.items():
                error = (true(x) - least) / (true(np.array(problem.x0, float)) - least)
                verdicts[label].append((error <= 1e-3, error <= 1e-6, success and error > 1e-6))
                yield f"`{name}`", x.size, label, success, f"{error:.0e}", calls, f"{seconds:.1f}"

    print_table(("Problem", "n", "Solver", "Success", "Error", "Calls", "Seconds"), rows())
    print()
    print_table(
        [f"Of {len(builders)}", "To 1e-3", "To 1e-6", "False successes"],
        ([label, *np.sum(each, axis=0)] for label, each in verdicts.items()),
    )


def main():
    given, halves = chosen(__package__, __doc__, "cma_es, pycma, NOMAD and scipy")
    solvers = {given.method: partial(wolfepack, method=given.method)}
    if given.peers:
        solvers |= {"cma_es": partial(wolfepack, method="cma_es")} | PEERS
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for half, builders in halves.items():
            print(f"\n{half}: seed {given.seed}\n")
            report(builders, solvers, given)


if __name__ == "__main__":
    main()
