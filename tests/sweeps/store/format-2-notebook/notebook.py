# With tasks.zarr and problems.zarr, a fixture that every release must open, replay and grow.
# Commit d934145 made the stores on Python 3.11, by `python - 1 2 < notebook.py`.
# Never change them or make them again.
# As in a notebook, the functions belong to __main__, so the stores hold their pickles and hashes.
import sys

import numpy as np

import wolfepack
from wolfepack import Problem

centre = np.array([1.0, -2.0])


def note_run():
    with open("runs.log", "a") as log:
        log.write("run\n")


def scaled(a, weights, transform):
    note_run()
    return {"f": transform(a * (weights * centre).sum()), "vector": a * centre}


def tripler(factor=3):
    def tripled(a):
        note_run()
        return factor * a

    return tripled


def by_module(a):
    return wolfepack.Problem(lambda x: (a * abs(x - centre).sum(), a * np.sign(x - centre)), n=2)


def taxicab(x):
    return abs(x).sum(), np.sign(x)


def stride(fun, x0, jac):
    note_run()
    return {"x": x0 - 0.25 * jac(x0), "nit": 1}


values = [float(text) for text in sys.argv[1:]]
weights = np.array([[1.0, 2.0], [3.0, 4.0]])
tasks = {
    "name": "tasks",
    "task": [
        {"name": scaled, "a": values, "weights": weights, "transform": lambda f: f + 100},
        {"name": tripler(), "label": "tripled", "a": values},
    ],
}
problems = {
    "name": "problems",
    "problem": [
        {"name": by_module, "a": values},
        {"name": Problem(taxicab, n=2, f_min=0), "label": "taxicab"},
    ],
    "solver": [{"name": stride}],
    "start": {"point": [8, -8]},
    "record": {"x": True},
}
wolfepack.run(tasks, workers=1, progress=False)
wolfepack.run(problems, workers=1, progress=False)
