"""Accuracy and verdicts on a wide set of problems, of which half are held out from tuning.

The error is (f − f*)/max(1, |f*|) at the point returned. "To 1e-6" is the evaluation at which the
lowest f first had that error, and the ratio is all evaluations over those. A false success has an
error above 1e-6, and a false failure is within 1e-6 with no success.
"""

import argparse
import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

from wolfepack.problems.interface.errors import InputError, unknown
from wolfepack.solvers import SOLVERS

from ..measure import print_table
from .scoring import scipy_error, solve, summary

HALVES = ("development", "held_out")
HEADER = ("Problem", "n", "Status", "Error", "Evaluations", "To 1e-6", "Ratio", "Seconds")


def solve_compiled(problem, method, seconds):
    """A run that had to compile is repeated, since no short run need reach each stage of `auto`."""
    from numba.core import event

    while True:
        with event.install_recorder("numba:compile") as compiled:
            outcome = solve(problem, method, seconds)
        if not compiled.buffer:
            return outcome


def report(builders, given):
    outcomes = {}

    def rows():
        for name, build in builders.items():
            problem = build(given.seed)
            if reason := SOLVERS[given.method]().refusal(problem):
                yield [f"`{name}`", problem.n, f"refused: {reason}", *[""] * (5 + given.peers)]
                continue
            solve(problem, given.method, 0.01)  # loads what was compiled before
            outcomes[name] = outcome = solve_compiled(problem, given.method, given.seconds)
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


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.wide", description=__doc__)
    parser.add_argument("--half", choices=[*HALVES, "both"], default="both")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these problems alone")
    parser.add_argument("--seed", type=int, default=0, help="chooses the random instances")
    parser.add_argument("--method", choices=list(SOLVERS), default="auto")
    parser.add_argument("--seconds", type=float, default=25, help="the time for each run")
    parser.add_argument("--peers", action="store_true", help="add scipy's minimize, as it comes")
    given = parser.parse_args()
    halves = {
        half: import_module(f"{__package__}.{half}").PROBLEMS
        for half in (HALVES if given.half == "both" else [given.half])
    }
    known = [name for builders in halves.values() for name in builders]
    for name in given.only or ():
        if name not in known:
            parser.error(unknown("problem", name, known))
    with threadpool_limits(1):
        for half, builders in halves.items():
            if chosen := {k: build for k, build in builders.items() if k in (given.only or known)}:
                print(f"\n{half}: {given.method}, seed {given.seed}, {given.seconds:g} s\n")
                report(chosen, given)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
