import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import wolfepack as wp


def l1(x):
    return np.abs(x).sum(), np.sign(x)


def spoiled(fun, i, factor):
    def wrong(x):
        f, g = fun(x)
        g[i] *= factor
        return f, g

    return wrong


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("norm", {}),
        ("ridge", {}),
        ("les_houches", {}),
        ("chebyshev_rosenbrock", {"p": 1}),
        ("chebyshev_rosenbrock", {"p": 2, "box": 1}),
    ],
)
@pytest.mark.parametrize("n", [2, 9, 3000])
def test_a_right_gradient_passes_on_kinks_at_minimisers_and_at_random(name, options, n):
    problem, random = wp.problem(name, n=n, **options), np.random.default_rng(n)
    scattered = [scale * random.normal(size=n) for scale in (1e-6, 1e-3, 1, 1e4)]
    for x in [None, np.zeros(n), np.ones(n), *scattered]:
        check = wp.check_gradient(problem, x)
        assert check, check


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (np.float32(rosen(x)), rosen_der(x).astype(np.float32)),
        lambda x: (float(rosen(x.astype(np.float32))), rosen_der(x.astype(np.float32))),
        lambda x: (1e12 + rosen(x), rosen_der(x)),
        lambda x: ((1e6 + rosen(x)) - 1e6, rosen_der(x)),
        lambda x: (np.sin(1e4 * x).sum(), 1e4 * np.cos(1e4 * x)),
        lambda x: (3, [0, 0, 0]),
    ],
)
def test_rounding_and_fine_structure_raise_no_alarm(fun):
    for x in [np.ones(3), *np.random.default_rng(0).normal(size=(20, 3))]:
        assert wp.check_gradient(fun, x)


@pytest.mark.parametrize("factor", [-1, 0, 2, 1.001])
@pytest.mark.parametrize("x", [[0.3, -2, 5, 1], [0, 0, 0, 0]])
def test_a_wrong_component_is_named(factor, x):
    check = wp.check_gradient(spoiled(l1, 2, factor), x)
    assert not check
    assert check.component == 2
    assert str(check).startswith("gradient[2] is ")


def test_the_worst_of_several_is_named_with_both_values():
    check = wp.check_gradient(spoiled(spoiled(l1, 0, 1.1), 1, 3), [5, -7, 1])
    assert str(check) == "gradient[1] is -3 near x, but differences of f give -1."


def test_a_fault_on_one_side_of_a_kink_is_found():
    for sign in (1, -1):
        assert not wp.check_gradient(lambda x, g=sign: (abs(x[0]), [g]), [0])


def test_one_wrong_component_among_very_many_is_found_in_few_evaluations():
    calls, x = [], np.random.default_rng(0).normal(size=50_000)
    fun = spoiled(lambda x: calls.append(1) or l1(x), 31_415, 2)
    assert wp.check_gradient(fun, x).component == 31_415
    assert len(calls) < 1000


def test_it_stays_in_the_box():
    def inside_only(x):
        assert x[0] >= 0
        assert 1 <= x[1] <= 1 + 1e-6
        assert x[2] == 4
        return rosen(x), rosen_der(x)

    bounds = [(0, None), (1, 1 + 1e-6), (4, 4)]
    assert wp.check_gradient(inside_only, [-1, 0, 0], bounds=bounds)
    assert wp.check_gradient(spoiled(inside_only, 1, 2), [0, 1, 4], bounds=bounds).component == 1


def test_a_separate_jac_takes_args():
    assert wp.check_gradient(
        lambda x, a: a * rosen(x), [1, 2], 3, jac=lambda x, a: a * rosen_der(x)
    )
    assert not wp.check_gradient(
        lambda x, a: a * rosen(x), [1, 2], 3, jac=lambda x, a: rosen_der(x)
    )
    with pytest.raises(wp.InputError, match="no gradient to check"):
        wp.check_gradient(rosen, [1, 2], jac=None)


def test_values_that_are_not_finite_are_faults():
    assert "f is nan" in str(wp.check_gradient(lambda x: (np.nan, x), [1]))
    assert wp.check_gradient(lambda x: (0, [1, np.inf]), [1, 1]).component == 1
