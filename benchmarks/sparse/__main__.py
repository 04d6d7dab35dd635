"""Large problems with sparse constraints, of which half are held out from tuning.

The minimum is IPOPT's, with exact second derivatives and with each ℓ₁ term written as inequalities.
A problem is solved if the error, (f − f*)/max(1, |f*|), and the violation are within 1e-6. The
seconds are CPU time. The memory is the process's peak so far, so it bounds that of each run above.

With --peers, IPOPT also runs with first derivatives only. It still has the ℓ₁ terms as
inequalities.
"""

import resource
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..constrained.scoring import Outcome, verdicts
from ..constrained.solvers import wolfepack
from ..halves import chosen
from ..measure import print_table
from ..wide.scoring import error

HEADER = ("Problem", "n", "Solver", "Status", "Error", "Violation", "Calls", "Seconds", "MB")


def violation(problem, x):
    sides = [(c.A @ x if hasattr(c, "A") else c.fun(x), c) for c in problem.constraints]
    return max(np.abs(v - v.clip(c.lb, c.ub)).max() for v, c in [*sides, (x, problem.bounds)])


def outcomes(model, given):
    """Each solver's label and `Outcome` on one problem, with the number of variables."""
    problem, calls, f_min = model.posed(), [], None
    counted = problem._replace(fun=lambda x: calls.append(None) or problem.fun(x))
    solvers = {"IPOPT, second derivatives": model.ipopt(600.0)}
    solvers[given.method] = partial(wolfepack, counted, given.seconds, given.method)
    if given.peers:
        first_only = model.ipopt(given.seconds, hessian_approximation="limited-memory", tol=1e-8)
        solvers["IPOPT, first derivatives"] = first_only
    for label, solve in solvers.items():
        calls.clear()
        began = time.process_time()
        x, status, success = solve()
        seconds, f = time.process_time() - began, problem.fun(x)[0]
        f_min = f if f_min is None else f_min
        figures = error(f, f_min), violation(problem, x), len(calls), seconds
        yield label, x.size, Outcome(status, bool(success), *figures)


def report(builders, given):
    runs = {}

    def rows():
        for name, build in builders.items():
            for label, n, run in outcomes(build(given.seed), given):
                runs.setdefault(label, {})[name] = run
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
                figures = f"{run.error:.0e}", f"{run.violation:.0e}", run.evaluations or ""
                yield f"`{name}`", n, label, run.status, *figures, f"{run.seconds:.1f}", peak

    print_table(HEADER, rows())
    print()
    print_table(
        ["Solver", "Solved to 1e-6", "False successes", "False failures"],
        ([label, *verdicts(each)] for label, each in runs.items()),
    )


def main():
    given, halves = chosen(__package__, __doc__, "IPOPT with first derivatives", seconds=60)
    with threadpool_limits(1):
        for half, builders in halves.items():
            print(f"\n{half}: seed {given.seed}, {given.seconds:g} s\n")
            report(builders, given)


if __name__ == "__main__":
    main()
