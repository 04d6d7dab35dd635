"""A run that begins in Python has the bits of a compiled one, wherever it changes over."""

import os
import subprocess
import sys
import time
from functools import partial
from itertools import count

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.kernels.compiler.cache import NotCompiled
from wolfepack.kernels.ordered import as_compiled
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop import loop_solver, machine_code, main_loop

NAMES = ["bfgs", "lbfgs", "lbfgsb_ns", "smoothed_lbfgs", "r_algorithm"]


def drawn(name, seed):
    """A problem and options, often awkward ones."""
    random = np.random.default_rng(seed)

    def pick(*values):
        return values[random.integers(len(values))]

    n, unit = pick(1, 2, 3, 7, 13, 30, 47), pick(1, 1, 1, 1e-170, 1e-9, 1e170, 0)
    A, b = random.normal(size=(pick(1, n, 2 * n), n)), random.normal()
    wall, beyond = pick(np.inf, np.inf, 2.0), pick(np.nan, np.inf, -np.inf, 1e300)
    kind, spoilt = pick("kinks", "smooth", "linear", "wavy"), pick(1, 1, 1, 1, 1, -1)

    def smoothing(mu):
        def fun(x):
            r = A @ x - b
            size = np.hypot(r, mu)
            f, slope = {
                "kinks": (size, r / np.where(size, size, 1)),
                "smooth": (r * r, 2 * r),
                "linear": (r, 1 + 0 * r),
                "wavy": (np.cos(r) + size / 9, np.sign(r) / 9 - np.sin(r)),
            }[kind]
            return beyond if x[0] > wall else unit * f.sum(), spoilt * unit * slope @ A

        return np.errstate(all="ignore")(fun)

    box = pick(None, [(-1, 1)] * n, [pick((0, None), (None, 3), (1, 1)) for _ in range(n)])
    choices = {
        "line_search": pick("weak_wolfe", "weak_wolfe", "strong_wolfe", "exact"),
        "scaling": pick(True, False),
        "memory": pick(1, 5, 11),
        "recovery": pick(True, False),
        "stationarity_tol": pick(0, 1e-6, 1e-6, 1e-2),
        "max_evaluations": pick(1, 40, 150, 150),
    }
    solver, start = SOLVERS[name], pick(0, 1, 1, 1) * random.normal(size=n)
    options = {key: value for key, value in choices.items() if key in solver.model_fields}
    bounds = box if solver.takes_bounds else None
    return wp.Problem(smoothing(0), start, bounds=bounds, smoothing=smoothing), options


def changing_after(steps, solver, state):
    compiled, calls = machine_code.compiled_loop(solver, state), count()

    def proceed(state, f, deadline):
        if next(calls) >= steps:
            return compiled(state, f, deadline)
        return as_compiled(main_loop.proceed, state, np.float64(f), deadline)

    return proceed


def test_these_are_the_solvers_that_begin_in_python():
    assert {name for name in SOLVERS if getattr(SOLVERS[name], "is_same_in_python", 0)} == {*NAMES}


@pytest.mark.parametrize(
    ("name", "seeds"),
    [(name, range(12)) for name in NAMES if name != "smoothed_lbfgs"]
    + [pytest.param(name, range(12, 500), marks=pytest.mark.slow) for name in NAMES],
)
def test_the_bits_are_the_same(name, seeds, monkeypatch):
    for seed in seeds:
        (problem, options), outcomes = drawn(name, seed), []
        for steps in 0, 20, np.inf:
            monkeypatch.setattr(loop_solver, "loop_at_once", partial(changing_after, steps))
            r = wp.minimize(problem, method=name, options=options)
            numbers = [*r.x, *r.jac, r.fun, r.stationarity, r.nit, r.nfev, r.status]
            outcomes.append([float(number).hex() for number in numbers])
        assert outcomes[0] == outcomes[1] == outcomes[2], seed


SCRIPT = """
import sys, numpy as np, wolfepack as wp
from wolfepack.solvers.loop import machine_code
machine_code._BEFORE_LOADING, machine_code._BEFORE_COMPILING = map(float, sys.argv[1:])
result = wp.minimize(lambda x: (abs(x - 1).sum(), np.sign(x - 1)), np.zeros(9), (), "lbfgs", True)
print(result.fun.hex(), result.nfev, "numba" in sys.modules, len(machine_code._LOOPS))
"""


@pytest.mark.lengthy
def test_a_process_compiles_only_what_is_worth_it_and_loads_what_is_there(tmp_path):
    def run(*seconds):
        command, cache = [sys.executable, "-c", SCRIPT, *seconds], {"WOLFEPACK_CACHE": tmp_path}
        done = subprocess.run(command, env=os.environ | cache, capture_output=True, text=True)
        *answer, imported, loops = done.stdout.split()
        answers.add(tuple(answer))
        return imported, loops, done.stderr.partition(".")[0]

    answers = set()
    assert run("inf", "inf") == ("False", "0", "")
    assert run("1e-9", "inf") == ("True", "0", "")
    assert run("0", "1e-9") == ("True", "0", "")  # It ends while another process compiles.
    while not list(tmp_path.glob("*/ready")):
        time.sleep(0.2)
    assert run("1e-9", "inf") == ("True", "1", "")
    assert len(answers) == 1


@pytest.mark.parametrize("program", ["/bin/false", "/no/such/python"])
def test_a_loop_is_compiled_in_place_if_no_other_process_can(program, monkeypatch):
    def fun(x):
        time.sleep(0.01)
        return abs(x - 1).sum(), np.sign(x - 1)

    def compiled_loop(solver, state, may_compile=True):
        if not may_compile:
            raise NotCompiled
        asked.append(solver)
        return real(solver, state)

    expected, real, asked = (
        wp.minimize(fun, np.zeros(3), (), "bfgs", True),
        machine_code.compiled_loop,
        [],
    )
    changes = {"compiled_loop": compiled_loop, "_LOOPS": {}, "_COMPILERS": {}}
    for name, value in (changes | {"_BEFORE_LOADING": 0, "_BEFORE_COMPILING": 0}).items():
        monkeypatch.setattr(machine_code, name, value)
    monkeypatch.setattr(sys, "executable", program)
    assert wp.minimize(fun, np.zeros(3), (), "bfgs", True).x.tolist() == expected.x.tolist()
    assert len(asked) == 1
