"""Accuracy and verdicts on a wide set of problems, of which half are held out from tuning.

The error is (f − f*)/max(1, |f*|) at the point returned. "To 1e-6" is the evaluation at which the
lowest f first had that error, and the ratio is all evaluations over those. A false success has an
error above 1e-6, and a false failure is within 1e-6 with no success.
"""

import sys

from threadpoolctl import threadpool_limits

from wolfepack.base.errors import InputError
from wolfepack.solvers import SOLVERS

from ..halves import chosen, without_compiling
from ..measure import print_table
from .scoring import scipy_error, solve, summary

HEADER = ("Problem", "n", "Status", "Error", "Evaluations", "To 1e-6", "Ratio", "Seconds")


def report(builders, given):
    outcomes = {}

    def rows():
        for name, build in builders.items():
            problem = build(given.seed)
            if reason := SOLVERS[given.method]().refusal(problem):
                yield [f"`{name}`", problem.n, f"refused: {reason}", *[""] * (5 + given.peers)]
                continue
            solve(problem, given.method, 0.01)  # loads what was compiled before
            outcomes[name] = outcome = without_compiling(
                solve, problem, given.method, given.seconds
            )
            yield [
                f"`{name}`",
                problem.n,
                outcome.status,
                f"{outcome.error:.0e}",
                f"{outcome.evaluations:,}",
                *(
                    [f"{outcome.reached:,}", f"{outcome.ratio:.1f}"]
                    if outcome.reached
                    else ["", ""]
                ),
                f"{outcome.seconds:.2f}",
                *([f"{scipy_error(problem, given.seconds):.0e}"] if given.peers else []),
            ]

    print_table([*HEADER, *["scipy's error"] * given.peers], rows())
    if outcomes:
        print()
        print_table(["Measure", "Value"], summary(outcomes))


def main(package=__package__):
    given, halves = chosen(package, __doc__, "scipy's minimize, as it comes")
    with threadpool_limits(1):
        for half, builders in halves.items():
            print(f"\n{half}: {given.method}, seed {given.seed}, {given.seconds:g} s\n")
            report(builders, given)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
