"""wolfepack and its peers. Each takes a problem and its seconds, and gives an `Answer`."""

import io
import time
import warnings
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import optimize

import wolfepack as wp


class Answer(NamedTuple):
    x: np.ndarray
    status: str
    success: bool


def arguments(problem):
    return {"jac": True, "bounds": problem.bounds, "constraints": problem.constraints}


def wolfepack(problem, seconds, method="auto"):
    options = {"max_seconds": seconds}
    found = wp.minimize(
        problem.fun, problem.x0, method=method, options=options, **arguments(problem)
    )
    return Answer(found.x, found.status.name, bool(found.success))


def slsqp(problem, seconds, **options):
    def stop_in_time(x):
        if time.perf_counter() > deadline:
            raise StopIteration

    deadline = time.perf_counter() + seconds
    given = arguments(problem) | {"options": options, "callback": stop_in_time}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Equality and inequality constraints are specified")
        found = optimize.minimize(problem.fun, problem.x0, method="SLSQP", **given)
    return Answer(found.x, f"code {found.status}", bool(found.success))


tuned_slsqp = partial(slsqp, ftol=1e-12, maxiter=10_000)


def standard_form(limits, x):
    """c, its Jacobian, h and its Jacobian, where the constraints are c ≤ 0 and h = 0."""
    values, lower, upper = np.hstack([each.values(x) for each in limits])
    J, equal = np.vstack([each.jacobian(x) for each in limits]), lower == upper
    low, high = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    c = np.r_[(lower - values)[low], (values - upper)[high]]
    return c, np.r_[-J[low], J[high]], (values - lower)[equal], J[equal]


def granso(problem, seconds):
    """Its best feasible point if it has one, or else its most feasible. Code 0 is its success."""
    import torch
    from pygranso.pygranso import pygranso
    from pygranso.pygransoStruct import pygransoStruct

    def columns(array):
        return torch.tensor(np.atleast_2d(array).T.copy()) if array.size else None

    def combined(variables):
        x = variables.x.detach().numpy().ravel().copy()
        f, g = problem.fun(x)
        return [float(f), *map(columns, (g, *standard_form(limits, x)))]

    limits, options = problem.limits(), pygransoStruct()
    vars(options).update(
        torch_device=torch.device("cpu"),
        globalAD=False,
        print_level=0,
        quadprog_info_msg=False,
        x0=columns(problem.x0),
        maxit=10**9,
        maxclocktime=seconds,
    )
    with redirect_stdout(io.StringIO()):
        found = pygranso(
            var_spec={"x": [problem.x0.size, 1]}, combined_fn=combined, user_opts=options
        )
    point, code = getattr(found, "best", found.most_feasible), found.termination_code
    return Answer(point.x.numpy().ravel(), f"code {code}", code == 0)


def peers():
    known = {"SLSQP": slsqp, "tuned SLSQP": tuned_slsqp}
    if find_spec("pygranso"):
        import_module("numpy.core.numeric").Inf = np.inf  # which NumPy 2 no longer has
        import_module("pygranso.pygranso")
        import_module("torch").set_num_threads(1)
        known["PyGRANSO"] = granso
    return known
