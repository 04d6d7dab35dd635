"""wolfepack and its peers. Each gives the point that it recommends, and any claim of success."""

import multiprocessing
from contextlib import suppress

import numpy as np
from scipy import optimize

import wolfepack as wp


def wolfepack(fun, x0, bounds, calls, seconds, method="auto"):
    found = wp.minimize(fun, x0, method=method, bounds=bounds, options={"max_evaluations": calls})
    return found.x, bool(found.success)


def sides(bounds, n):
    table = np.array(bounds or [(None, None)] * n, float)
    return np.nan_to_num(table[:, 0], nan=-np.inf), np.nan_to_num(table[:, 1], nan=np.inf)


def infinite_for_nan(fun):
    return lambda x: value if np.isfinite(value := float(fun(np.array(x)))) else np.inf


def pycma(fun, x0, bounds, calls, seconds):
    """It starts with deviations of 0.3|xᵢ|, and gives its mean unless that has no value."""
    import cma

    options = {"CMA_stds": np.where(x0 != 0, np.abs(x0), 1.0), "maxfevals": calls}
    options |= {"bounds": list(sides(bounds, x0.size))} if bounds else {}
    strategy = cma.CMAEvolutionStrategy(x0, 0.3, options | {"seed": 1, "verbose": -9})
    found = strategy.optimize(infinite_for_nan(fun)).result
    return found.xfavorite if np.isfinite(fun(found.xfavorite)) else found.xbest, False


def nomad(fun, x0, bounds, calls, seconds):
    """It alone is limited in time too, since its own work for a call is long.

    It can abort its process, so it gets one of its own. Its answer is the lowest point, as ever.
    """
    ours, theirs = multiprocessing.Pipe()
    arguments = theirs, x0, bounds, calls, seconds
    child = multiprocessing.get_context("fork").Process(target=_run_nomad, args=arguments)
    child.start()
    theirs.close()
    best = np.inf, x0
    with suppress(EOFError):
        while True:
            ours.send(value := float(fun(x := ours.recv())))
            best = (value, x) if value < best[0] else best
    child.join()
    return best[1], False


def _run_nomad(pipe, x0, bounds, calls, seconds):
    import PyNomad

    def blackbox(point):
        pipe.send(np.array([point.get_coord(i) for i in range(x0.size)]))
        point.setBBO(repr(value := pipe.recv()).encode())
        return int(np.isfinite(value))

    settings = ["BB_OUTPUT_TYPE OBJ", f"MAX_BB_EVAL {calls}", "DISPLAY_DEGREE 0"]
    settings.append(f"MAX_TIME {round(seconds)}")
    for name, side in zip(("LOWER", "UPPER"), sides(bounds, x0.size), strict=True):
        if np.isfinite(side).any():
            limits = " ".join(str(each) if np.isfinite(each) else "-" for each in side)
            settings.append(f"{name}_BOUND ( {limits} )")
    PyNomad.optimize(blackbox, x0.tolist(), [], [], [f"DIMENSION {x0.size}", *settings])


def scipys(method):
    def solve(fun, x0, bounds, calls, seconds):
        limit = {"maxfun" if method == "L-BFGS-B" else "maxfev": calls}
        found = optimize.minimize(
            infinite_for_nan(fun), x0, (), method, bounds=bounds, options=limit
        )
        return found.x, bool(found.success)

    return solve


PEERS = {"pycma": pycma, "NOMAD": nomad}
PEERS |= {method: scipys(method) for method in ("Nelder-Mead", "Powell", "L-BFGS-B")}
