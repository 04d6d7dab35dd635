import numpy as np
import pytest

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers


@pytest.mark.parametrize("name", ["lbfgs", "auto", "Powell"])
@pytest.mark.parametrize("jac", [True, None])
def test_the_current_f_is_one_that_this_run_has_seen(name, jac):
    def fun(x):
        told.append(engine.current_f())
        seen.append(np.abs(x - [1, 2]).sum())
        return (seen[-1], np.sign(x - [1, 2])) if jac else seen[-1]

    options = {"max_evaluations": 60}
    solver = SOLVERS[name].parse(options) if name in SOLVERS else Foreign.of(name, options)
    engine = engine_for(solver, wp.Problem(fun, n=2, jac=jac), Observers())
    for start in (5.3, -70.1):
        told, seen = [], []
        engine.begin(np.full((1, 2), start), np.zeros(1, int))
        engine.advance(np.inf)
        assert np.isnan(told[0]) and told[-1] < seen[0]
        assert all(np.isnan(f) or f in seen[:k] for k, f in enumerate(told))
