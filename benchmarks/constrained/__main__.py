"""Accuracy and verdicts on constrained problems, of which half are held out from tuning.

The error, (f − f*)/max(1, |f*|), and the largest violation are computed at the point returned. A
problem is solved if both are within 1e-6. A false success is not solved, and a false failure is
solved with no success. Evaluations are the distinct points at which f was called.

The peers have the same time. They are scipy's SLSQP, with its defaults and tuned (`ftol` 1e-12 and
10,000 iterations), and PyGRANSO if it is installed, with its defaults but no limit on iterations.
"""

import sys
from functools import partial

from threadpoolctl import threadpool_limits

from wolfepack.base.errors import InputError

from ..halves import chosen, without_compiling
from ..measure import print_table
from .scoring import ratios, solve, verdicts
from .solvers import peers, wolfepack

HEADER = ("Problem", "n", "Solver", "Status", "Error", "Violation", "Evaluations", "Seconds")


def report(problems, solvers, seconds):
    """The first solver is compared with the SLSQPs among the others."""
    outcomes = {label: {} for label in solvers}

    def rows():
        for name, problem in problems.items():
            for label, solver in solvers.items():
                outcomes[label][name] = run = without_compiling(solve, solver, problem, seconds)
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
    given, halves = chosen(__package__, __doc__, "SLSQP and PyGRANSO")
    solvers = {given.method: partial(wolfepack, method=given.method)}
    solvers |= peers() if given.peers else {}
    with threadpool_limits(1):
        for half, builders in halves.items():
            print(f"\n{half}: seed {given.seed}, {given.seconds:g} s\n")
            problems = {name: build(given.seed) for name, build in builders.items()}
            report(problems, solvers, given.seconds)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
