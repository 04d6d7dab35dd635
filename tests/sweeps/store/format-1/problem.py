import os

import wolfepack


def line(slope, shape):
    def fun(x):
        if shape == "broken" and slope < 0:
            os._exit(7)
        return slope * x[0], [slope]

    record = {"first": lambda x: x[0], "pair": lambda x: [x[0], -x[0]]}
    return wolfepack.Problem(fun, n=1, f_min=-100, record=record)


def stay(fun, x0, twice):
    fun(x0)
    return {"x": 2 * x0 if twice else x0}
