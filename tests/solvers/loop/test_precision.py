import io
import sys
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

import wolfepack as wp
from wolfepack.problems import PROBLEMS
from wolfepack.problems.interface.formula import Formula
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop.engine import Observers
from wolfepack.solvers.loop.precision import ExtendedStorage

EXTENDED = [name for name in SOLVERS if "precision" in SOLVERS[name].model_fields]
START = np.array([[-0.7, 0.4]])


def begun(name, problem, start=START, observers=None, **options):
    options = {"precision": 212, "stationarity_tol": 0} | options
    engine = SOLVERS[name].parse(options).engine(problem, observers or Observers())
    engine.begin(start, [0])
    return engine


def finish(engine):
    while not engine.advance(1):
        pass
    return engine.results[0]


@pytest.mark.parametrize("name", ["bfgs", "lbfgs", "lbfgsb_ns", "sr1", "shor"])
def test_more_bits_give_more_digits(name):
    # The minimiser is (1, 1), near which doubles cannot tell apart values of f below 1e-33.
    engine = begun(name, wp.problem("chebyshev_rosenbrock", n=2), target=1e-90)
    assert finish(engine)["status"] == wp.Status.target
    assert max(abs(engine.run.x - 1)) < 1e-44
    assert {x.precision for x in engine.run.x} == {212}


def test_bfgs_follows_a_kink_far_beyond_double_precision():
    options = {"precision": 212, "stationarity_tol": 0, "target": 1e-40}
    result = wp.minimize(wp.problem("nonsmooth_rosenbrock"), START[0], (), "bfgs", options=options)
    assert result.status == wp.Status.target
    assert (type(result.fun), result.x.dtype, result.jac.dtype) == (float, float, float)
    assert gmpy2.get_context().precision == 53


@pytest.mark.parametrize("name", EXTENDED)
@pytest.mark.parametrize("box", [1, np.inf])
def test_it_begins_like_the_run_in_doubles(trace, name, box):
    problem = wp.problem("chebyshev_rosenbrock", n=4, p=1.5, box=box)
    if SOLVERS[name]().refusal(problem):
        assert SOLVERS[name](precision=106).refusal(problem)
        return
    x0, options = [-0.7, 0.4, 0.1, -0.9], {"max_iterations": 8, "stationarity_radius": 10}
    doubles, extended = (trace(problem, x0, name, precision=p, **options) for p in (53, 106))
    assert extended.iterates == pytest.approx(doubles.iterates, rel=1e-8)
    assert extended.result["stationarity"] == pytest.approx(
        doubles.result["stationarity"], abs=1e-8
    )
    for record in doubles.solver.records:
        assert extended.engine.recorded(record) == pytest.approx(doubles.engine.recorded(record))


@pytest.mark.parametrize("name", EXTENDED)
def test_a_checkpoint_keeps_every_bit_and_values_are_logged(name):
    problem, values = wp.problem("nonsmooth_rosenbrock"), []
    whole = begun(name, problem, observers=Observers(values=values.extend), max_evaluations=25)
    assert finish(whole)["f"] == min(values)
    engine = begun(name, problem, max_evaluations=25)
    while not engine.advance(0):
        engine.save(file := io.BytesIO())
        engine = begun(name, problem, -START, max_evaluations=25)
        engine.load(io.BytesIO(file.getvalue()))
    assert engine.run.x.tolist() == whole.run.x.tolist()
    assert engine.results[0]["evaluations"] == len(values)
    with pytest.raises(EOFError):
        begun(name, problem).load(io.BytesIO(file.getvalue()[:-1]))
    with pytest.raises(ValueError, match="another solver"):
        begun(name, problem, precision=106).load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("name", list(PROBLEMS))
def test_every_problem_that_is_accepted_keeps_all_the_bits(name):
    family = PROBLEMS[name]
    if any(field.is_required() for field in family.model_fields.values()):
        pytest.skip("it has no default instance")
    problem = wp.problem(name, **({"n": 4} if "n" in family.model_fields else {}))
    if not isinstance(problem.fun, Formula):
        assert "closed-form" in SOLVERS["lbfgsb_ns"](precision=400).refusal(problem)
        return
    storage, random = ExtendedStorage(400), np.random.default_rng(0)
    x, g, data = (storage.reals(n) for n in (problem.n, problem.n, problem.fun.data.size))
    x[...], data[...], d = random.normal(size=x.size), problem.fun.data, random.normal(size=x.size)
    with storage.context():
        h = gmpy2.mpfr("1e-40")
        rise = problem.fun.kernel(x + h * d, g, data) - problem.fun.kernel(x - h * d, g, data)
        problem.fun.kernel(x, g, data)
        assert abs(rise / (2 * h) - sum(g * d)) < 1e-70


@pytest.mark.parametrize(
    "h0", ["1/3", "0." + "3" * 70, Fraction(1, 3), gmpy2.mpfr("." + "3" * 70, 240)]
)
def test_h0_carries_more_than_53_bits(h0):
    engine = begun("bfgs", wp.problem("norm"), h0=h0, max_iterations=0)
    finish(engine)
    assert abs(Fraction(*engine.method.rule.H[0, 0].as_integer_ratio()) - Fraction(1, 3)) < 1e-63


def test_an_objective_in_doubles_is_refused_with_the_reason():
    with pytest.raises(wp.InputError, match="precision = 106 needs a built-in closed-form"):
        wp.minimize(lambda x: x @ x, [1], method="bfgs", options={"precision": 106})


def test_a_missing_gmpy2_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmpy2", None)
    with pytest.raises(wp.InputError, match=r"pip install 'wolfepack\[precision\]'"):
        wp.minimize(wp.problem("norm"), method="bfgs", options={"precision": 106})
