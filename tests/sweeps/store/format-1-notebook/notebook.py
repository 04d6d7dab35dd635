# With sweep.zarr, a fixture that every release must open, replay and grow. Commit 64fb47b made the
# store on Python 3.11, by `python - 1 2 < notebook.py`. Never change them or make them again.
# As in a notebook, the functions belong to __main__, so the store holds their pickles and hashes.
import sys

import numpy as np

import wolfepack
from wolfepack import InputError, Problem, Status, minimize, problem

base = problem("les_houches", n=3)


def by_module(a):
    return wolfepack.Problem(lambda x: (a * abs(x).sum(), a * np.sign(x)), n=3, f_min=0)


def by_name(a, wrap):
    if a < 0:
        raise InputError("a should not be negative.")
    return wrap(Problem(lambda x: (a * abs(x - 1).sum(), a * np.sign(x - 1)), n=3))


def lifted(inner):
    return Problem(lambda x: (inner.fun(x)[0] + 1, inner.fun(x)[1]), n=inner.n)


def on_a_built_in(a):
    return Problem(lambda x: (a * base.fun(x)[0], a * base.fun(x)[1]), n=3)


def on_its_parts(a, fun=base.fun, smooth=base.smoothing(0.5)):
    return Problem(lambda x: (fun(x)[0] + a * smooth(x)[0], fun(x)[1] + a * smooth(x)[1]), n=3)


def halving(fun, x0, jac, unused=(minimize, Status.target)):
    with open("runs.log", "a") as log:
        log.write("run\n")
    x = x0
    for k in range(4):
        x = x - 0.5**k * jac(x)
    return {"x": x, "nit": 4}


def taxicab(x):
    return abs(x).sum(), np.sign(x)


inspected = problem("modified_rosenbrock", n=4)
inspected.bounds, inspected.f_min

values = [float(text) for text in sys.argv[1:]]
sweep = {
    "name": "sweep",
    "problem": [
        {"name": by_module, "a": values},
        {"name": by_name, "a": values, "wrap": lifted},
        {"name": on_a_built_in, "a": values},
        {"name": on_its_parts, "a": values},
        {"name": Problem(taxicab, [1, 2, 3], f_min=0)},
        {"name": problem("chained_lq", n=3), "label": "built in"},
        {"name": inspected, "label": "inspected"},
    ],
    "solver": [
        {"name": halving},
        {"name": wolfepack.scipy_method("lbfgsb_ns"), "label": "wrapped", "max_iterations": 2},
        {"name": "lbfgsb_ns", "max_iterations": 3, "stationarity_tol": 0},
    ],
    "start": {"count": 2},
    "record": {"x": True},
}
wolfepack.run(sweep, workers=1, progress=False)
