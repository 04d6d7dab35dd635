"""Problems that give f alone, or f and its gradient apart."""

import io

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import rosen, rosen_der

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers

START = np.array([-1.2, 1.0])


def begun(solver, problem, values=None):
    engine = engine_for(solver, problem, Observers(values=values))
    engine.begin(START[None], np.zeros(1, int))
    return engine


def outcome(engine):
    while not engine.advance(1):
        pass
    row = engine.results[0]
    return {key: row[key] for key in row.dtype.names if key != "seconds"}


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell", "BFGS", "L-BFGS-B"])
@pytest.mark.parametrize("jac", [None, rosen_der])
def test_scipy_is_charged_for_what_it_used(method, jac):
    takes_it = jac and method.endswith(("BFGS", "-B"))
    alone = optimize.minimize(rosen, START, method=method, jac=jac if takes_it else None)
    found = outcome(begun(Foreign.of(method, {}), wp.Problem(rosen, START, jac=jac)))
    assert found["f"] == alone.fun
    assert 0.9 * alone.nfev <= found["evaluations"] <= alone.nfev  # a repeated point is free
    assert found["gradient_evaluations"] == (alone.njev if takes_it else 0)


@pytest.mark.parametrize("solver", [SOLVERS["bfgs"](), Foreign.of("Nelder-Mead", {})])
def test_a_gradient_given_apart_gives_the_same_run(solver):
    together = wp.Problem(lambda x: (rosen(x), rosen_der(x)), START)
    apart = wp.Problem(rosen, START, jac=rosen_der)
    assert outcome(begun(solver, apart)) == outcome(begun(solver, together))
    assert wp.check_gradient(apart)


@pytest.mark.parametrize("name", ["bfgs", "auto"])
def test_differences_are_counted_and_recorded_and_resume_bit_for_bit(name):
    calls, history, solver = [], [], SOLVERS[name]()
    problem = wp.Problem(lambda x: calls.append(f := rosen(x)) or f, START, jac=None)
    expected = outcome(engine := begun(solver, problem, history.extend))
    assert expected["status"] == wp.Status.stationary
    assert (expected["evaluations"], expected["gradient_evaluations"]) == (len(calls), 0)
    assert history == calls

    engine.begin(START[None], np.zeros(1, int))
    while not engine.advance(0):
        file = io.BytesIO()
        assert engine.save(file)
        (engine := begun(solver, problem)).load(io.BytesIO(file.getvalue()))
    assert outcome(engine) == expected


def test_mistakes_about_the_gradient_are_named():
    with pytest.raises(wp.InputError, match="pass jac=None"):
        wp.minimize(wp.Problem(rosen, START))
    with pytest.raises(wp.InputError, match="pass jac=True"):
        wp.minimize(wp.Problem(lambda x: (rosen(x), rosen_der(x)), START, jac=None))
    with pytest.raises(wp.InputError, match="jac = 'yes'"):
        wp.Problem(rosen, jac="yes")
    with pytest.raises(wp.InputError, match="no gradient to check"):
        wp.check_gradient(wp.Problem(rosen, START, jac=None))
