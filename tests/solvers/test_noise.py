"""Objectives that give only values, with noise, rounding or a region of NaN."""

import io
import math

import numpy as np
import pytest
from scipy import optimize

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers

CENTRE, START = np.array([3.0, -40, 0.5]), [1.0, -20, 1]
CALLS = {"max_evaluations": 2000}


def bowl(x):
    return 1 + float((((x - CENTRE) / CENTRE) ** 2).sum())


def noisy(deviation, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: bowl(x) + deviation * random.normal()


def repeatable(x):
    return bowl(x) * (1 + 1e-6 * math.sin(1e13 * x.sum()))


@pytest.mark.parametrize("method", ["auto", "cma_es"])
@pytest.mark.parametrize("deviation", [1e-2, 1e-7])
def test_the_noise_is_measured_and_x_is_better_than_it_allows_one_value_to_tell(method, deviation):
    result = wp.minimize(noisy(deviation), START, method=method, options=CALLS)
    assert deviation / 10 < result.noise < 4 * deviation
    assert bowl(result.x) - 1 < deviation / 2
    assert result.fun > 1 - 3 * deviation  # The luckiest of the values is lower than this.
    assert not result.success and "f has noise" in result.message and result.nfev <= 2000


@pytest.mark.parametrize("form", [".4e", ".3f"])
def test_a_value_that_is_read_from_a_few_digits_is_minimised(form):
    result = wp.minimize(lambda x: float(format(bowl(x), form)), START)
    assert bowl(result.x) - 1 < 1e-3 and result.status == wp.Status.stalled


def test_a_minimiser_on_the_edge_of_a_region_of_nan_is_reached():
    result = wp.minimize(lambda x: x.sum() if x @ x <= 1 else math.nan, [0.1, 0.2], options=CALLS)
    assert result.fun == pytest.approx(-math.sqrt(2), abs=1e-7) and result.noise == 0


@pytest.mark.parametrize(
    "fun", [bowl, lambda x: np.abs(x - START).sum(), lambda x: np.cosh(1e4 * (x - START)).sum()]
)
def test_an_exact_function_has_no_noise_even_at_a_kink_or_a_sharp_bend(fun):
    result = wp.minimize(fun, START)
    assert result.noise == 0 and result.nit < 100


@pytest.mark.parametrize("method", ["auto", "cma_es"])
def test_every_call_is_counted_and_inside_the_box(method):
    calls, box = [], np.array([(0, 2), (-20, -20), (0.7, 9)])

    def fun(x):
        calls.append(x.copy())
        return repeatable(x)

    result = wp.minimize(fun, START, method=method, bounds=box, options={"max_evaluations": 901})
    assert result.nfev == len(calls) <= 901 and np.array_equal(calls, np.clip(calls, *box.T))
    assert result.x == pytest.approx([2, -20, 0.7], abs=1e-3)


def test_a_run_resumes_bit_for_bit_in_each_of_its_stages():
    def begun(values):
        solver = SOLVERS["auto"].parse({"max_evaluations": 700})
        engine = engine_for(
            solver, wp.Problem(repeatable, START, jac=None), Observers(values.extend)
        )
        engine.begin(np.array([START]), np.array([5]))
        return engine

    whole, pieces, stages = [], [], set()
    assert begun(whole).advance(math.inf) and len(whole) == 700
    engine = begun(pieces)
    while not engine.advance(0):
        stages.add(engine._stage)
        engine.save(file := io.BytesIO())
        (engine := begun(pieces)).load(io.BytesIO(file.getvalue()))
    assert pieces == whole and len(stages) == 3


@pytest.mark.lengthy
def test_a_sweep_records_the_noise_and_replays(project):
    def problem():
        return wp.Problem(lambda x: x @ x + 1e-3 * np.random.normal(), [1.0, 2.0], jac=None)

    solvers = [{"name": "auto"}, {"name": "cma_es"}]
    sweep = {"problem": {"name": problem}, "solver": solvers, "stop": {"max_evaluations": 500}}
    ds = wp.run(sweep | {"record": {"noise": True, "history": "all"}}, "s.zarr", progress=False)
    assert ((ds.noise > 1e-4) & (ds.noise < 4e-3)).all() and (ds.evaluations == 500).all()
    assert all(wp.replay("s.zarr", solver=s["name"]).attrs["reproduced"] for s in solvers)


@pytest.mark.parametrize(
    "given",
    [
        {"method": "lbfgsb_ns"},
        {"constraints": optimize.LinearConstraint([1, 1], 1, 1)},
        {"method": "lbfgsb_ns", "options": {"eps": 1e-8}},
        {"options": {"eps": 1e-8, "max_evaluations": 3000}},
    ],
    ids=["lbfgsb_ns", "constrained", "lbfgsb_ns with eps", "auto with eps"],
)
def test_differences_of_noise_certify_nothing(given):
    def solve(deviation, seed):
        random = np.random.default_rng(seed)
        return wp.minimize(
            lambda x: (x - 1) @ (x - 1) + deviation * random.normal(), [3.0, -2], **given
        )

    results = [solve(1e-8, seed) for seed in range(8)]
    assert not any(result.success for result in results)
    assert any("noise in f hides" in result.message for result in results)
    assert solve(0, 0).success


def test_a_long_step_is_certified_in_spite_of_faint_noise():
    result = wp.minimize(noisy(1e-10), START, method="bfgs", options={"eps": 1e-2})
    assert result.success and bowl(result.x) - 1 < 1e-8


@pytest.mark.parametrize("method", ["auto", "bfgs_sqp"])
def test_differences_of_a_noisy_constraint_certify_nothing(method):
    def solve(deviation, seed):
        random = np.random.default_rng(seed)
        return wp.minimize(
            lambda x: ((x - 1) @ (x - 1), 2 * (x - 1)),
            [3.0, -2],
            method=method,
            jac=True,
            constraints={"type": "eq", "fun": lambda x: 1 - x.sum() + deviation * random.normal()},
            options={"max_evaluations": 300},
        )

    results = [solve(1e-8, seed) for seed in range(12)]
    assert not any(result.success for result in results)
    assert any("constraints[0] is too noisy" in result.message for result in results)
    assert solve(1e-13, 0).success
