"""Accuracy and verdicts on constrained problems, of which half are held out from tuning.

The error, (f − f*)/max(1, |f*|), and the largest violation are computed at the point returned. A
problem is solved if both are within 1e-6. A false success is not solved, and a false failure is
solved with no success. Evaluations are the distinct points at which f was called.

The peers have the same time. They are scipy's SLSQP, with its defaults and tuned (`ftol` 1e-12 and
10,000 iterations), and PyGRANSO if it is installed, with its defaults but no limit on iterations.
"""

import argparse
import sys
from functools import partial
from importlib import import_module

from threadpoolctl import threadpool_limits

from wolfepack.problems.interface.errors import InputError, unknown
from wolfepack.solvers import SOLVERS

from ..measure import print_table
from ..wide.__main__ import HALVES
from .scoring import ratios, solve, verdicts
from .solvers import peers, wolfepack

HEADER = ("Problem", "n", "Solver", "Status", "Error", "Violation", "Evaluations", "Seconds")


def report(problems, solvers, seconds):
    """The first solver is compared with the SLSQPs among the others."""
    outcomes = {label: {} for label in solvers}

    def rows():
        for name, problem in problems.items():
            for label, solver in solvers.items():
                outcomes[label][name] = run = solve(solver, problem, seconds)
                figures = f"{run.error:.0e}", f"{run.violation:.0e}", f"{run.evaluations:,}"
                yield (
                    f"`{name}`",
                    problem.x0.size,
                    label,
                    run.status,
                    *figures,
                    f"{run.seconds:.2f}",
                )

    print_table(HEADER, rows())
    print()
    print_table(
        ["Solver", "Solved to 1e-6", "False successes", "False failures"],
        ([label, *verdicts(runs)] for label, runs in outcomes.items()),
    )
    ours, *others = solvers
    smooth = {name: run for name, run in outcomes[ours].items() if problems[name].smooth}
    if smooth and others:
        print()
        print_table(
            ["Evaluations over those of", "Smooth problems that both solved", "Median", "Largest"],
            ([label, *ratios(smooth, outcomes[label])] for label in others if "SLSQP" in label),
        )


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.constrained", description=__doc__)
    parser.add_argument("--half", choices=[*HALVES, "both"], default="both")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these problems alone")
    parser.add_argument("--seed", type=int, default=0, help="chooses the random instances")
    parser.add_argument("--method", choices=list(SOLVERS), default="auto")
    parser.add_argument("--seconds", type=float, default=25, help="the time for each run")
    parser.add_argument("--peers", action="store_true", help="add SLSQP and PyGRANSO")
    given = parser.parse_args()
    halves = {
        half: import_module(f"{__package__}.{half}").PROBLEMS
        for half in (HALVES if given.half == "both" else [given.half])
    }
    known = [name for builders in halves.values() for name in builders]
    for name in given.only or ():
        if name not in known:
            parser.error(unknown("problem", name, known))
    solvers = {given.method: partial(wolfepack, method=given.method)}
    solvers |= peers() if given.peers else {}
    with threadpool_limits(1):
        for half, builders in halves.items():
            if names := [name for name in builders if name in (given.only or known)]:
                print(f"\n{half}: seed {given.seed}, {given.seconds:g} s\n")
                report({name: builders[name](given.seed) for name in names}, solvers, given.seconds)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
