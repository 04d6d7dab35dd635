import numpy as np

import wolfepack


def note_run():
    with open("runs.log", "a") as log:
        log.write("run\n")


def bowl(a: float, shift: float):
    def fun(x):
        return a * ((x - shift) ** 2).sum(), 2 * a * (x - shift)

    return wolfepack.Problem(fun, n=2, f_min=0)


def fenced():
    fence = {"type": "ineq", "fun": lambda x: x.sum() - 2, "jac": lambda x: np.ones(2)}
    return wolfepack.Problem(lambda x: ((x**2).sum(), 2 * x), n=2, f_min=2, constraints=fence)


def stay(fun, x0):
    note_run()
    fun(x0)
    return {"x": x0}


def stride(fun, x0, jac, step: float):
    note_run()
    return {"x": x0 - step * jac(x0), "nit": 1}
