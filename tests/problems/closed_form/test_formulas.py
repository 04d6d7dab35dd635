"""Each kernel against its published formula, and the values that the papers give."""

import math

import gmpy2
import numpy as np
import pytest
from scipy.linalg import hilbert
from scipy.optimize import minimize
from scipy.special import logsumexp

import wolfepack
from wolfepack import problem
from wolfepack.base.errors import InputError


def formulas(x, mu):
    def top(*pieces):
        pieces = np.array(pieces)
        return mu * logsumexp(pieces / mu, 0, 1 / len(pieces)) if mu else pieces.max(axis=0)

    a, b = x[:-1], x[1:]
    q, r = a**2 + b**2 - 1, a**2 + (b - 1) ** 2
    cb3 = np.array([a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)])
    crescent = np.array([r + b - 1, -r + b + 1])
    rows, faces, steps = hilbert(x.size) @ x, np.r_[x, x.sum()], np.r_[x[0], b - 2 * a]
    maxima = {
        "les_houches": top(*steps, *-steps),
        "maxq": top(*x**2),
        "mxhilb": top(*rows, *-rows),
        "chained_lq": top(-a - b, -a - b + q).sum(),
        "chained_cb3_1": top(*cb3).sum(),
        "chained_cb3_2": top(*cb3.sum(axis=1)),
        "active_faces": np.log(1 + top(*faces, *-faces)),
        "chained_crescent_1": top(*crescent.sum(axis=1)),
        "chained_crescent_2": top(*crescent).sum(),
    }
    others = {
        "brown_2": (abs(a) ** (b**2 + 1) + abs(b) ** (a**2 + 1)).sum(),
        "chained_mifflin_2": (-a + 2 * q + 1.75 * abs(q)).sum(),
        "norm": np.linalg.norm(x),
        "ridge": 3 * abs(x[0]) + b.sum(),
        "rosenbrock": (x[0] - 1) ** 2 / 4 + ((b - a**2) ** 2).sum(),
        "modified_rosenbrock": (x[0] - 1) ** 2 + ((b - a**2) ** 2).sum(),
        "chebyshev_rosenbrock": (x[0] - 1) ** 2 / 4 + ((b - 2 * a**2 + 1) ** 2).sum(),
        "chebyshev_rosenbrock_2": abs(x[0] - 1) / 4 + abs(b - 2 * abs(a) + 1).sum(),
    }
    return maxima if mu else maxima | others


@pytest.mark.parametrize("mu", [0, 0.7])
@pytest.mark.parametrize("n", [2, 9, 1025, 1026])
def test_values_are_those_of_the_published_formulas(n, mu):
    """The larger sizes end on and just after the edge of a block of `chain`."""
    x, d = np.random.default_rng(n).standard_normal((2, n))
    ahead, behind = formulas(x + 1e-7 * d, mu), formulas(x - 1e-7 * d, mu)
    for name, expected in formulas(x, mu).items():
        f, g = problem(name, n=n, **({"mu": mu} if mu else {})).fun(x)
        assert f == pytest.approx(expected, 1e-12), name
        assert g @ d == pytest.approx((ahead[name] - behind[name]) / 2e-7, 1e-5, 1e-5), name


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("maxq", [1, 2, -3, -4, -5]),
        ("mxhilb", [1] * 5),
        ("chained_lq", [-0.5] * 5),
        ("chained_cb3_1", [2] * 5),
        ("chained_cb3_2", [2] * 5),
        ("active_faces", [1] * 5),
        ("brown_2", [-1, 1, -1, 1, -1]),
        ("chained_mifflin_2", [-1] * 5),
        ("chained_crescent_1", [-1.5, 2, -1.5, 2, -1.5]),
        ("chained_crescent_2", [-1.5, 2, -1.5, 2, -1.5]),
        ("modified_rosenbrock", [10, 3, 10, 3, 10]),
    ],
)
def test_standard_starts_are_the_published_ones(name, start):
    assert problem(name, n=5).x0.tolist() == start


def test_a_long_sum_keeps_its_digits():
    n = 10**6
    f, _ = problem("chained_lq", n=n).fun(np.full(n, 0.1))
    assert f == pytest.approx(-0.2 * (n - 1), 1e-13)


@pytest.mark.parametrize("mu", [1, 1e4])
@pytest.mark.parametrize("size", [1e-15, 1e-8, 1e-3, 0.2])
def test_a_smoothed_maximum_keeps_its_digits_near_the_minimum(size, mu):
    x = size * np.random.default_rng(0).uniform(-1, 1, 500)
    steps = np.r_[x[0], x[1:] - 2 * x[:-1]]
    for name, pieces in {"les_houches": np.r_[steps, -steps], "maxq": x * x}.items():
        with gmpy2.context(precision=300):
            mean = sum(gmpy2.exp(gmpy2.mpfr(piece) / mu) for piece in pieces) / pieces.size
            expected = float(mu * gmpy2.log(mean))
        f, _ = problem(name, n=x.size, mu=mu).fun(x)
        assert f == pytest.approx(expected, rel=1e-13, abs=0), name
    weights = np.sinh(steps / mu) / np.cosh(steps / mu).sum()
    _, g = problem("les_houches", n=x.size, mu=mu).fun(x)
    expected = weights - 2 * np.r_[weights[1:], 0]
    np.testing.assert_allclose(g, expected, rtol=0, atol=1e-14 * abs(expected).max())


def test_midpoint_start_is_henaos():
    built = problem("modified_rosenbrock", n=70, midpoint=True)
    lower, upper = built.bounds
    assert lower[:3].tolist() == [10, -100, 10] and (upper == 100).all()
    np.testing.assert_array_equal(built.x0, (lower + upper) / 2 - (1 - 0.5 ** np.arange(70)))


@pytest.mark.parametrize(
    ("n", "value"), [(2, 81), (4, 9305.93), (10, 36981.56), (100, 452116.01), (1000, 4603460.52)]
)
def test_modified_rosenbrock_has_henaos_minima(n, value):
    assert problem("modified_rosenbrock", n=n).f_min == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize("p", [1.5, 2, 3])
@pytest.mark.parametrize("n", [3, 6, 7])
def test_modified_rosenbrock_has_the_minimum_that_scipy_finds(n, p):
    built = problem("modified_rosenbrock", n=n, p=p)
    options = {"ftol": 0, "gtol": 0}
    found = minimize(
        built.fun, built.x0, jac=True, bounds=np.transpose(built.bounds), options=options
    )
    assert found.fun == pytest.approx(built.f_min, 1e-9)


@pytest.mark.parametrize("p", [1, 1.000000000000001])
def test_modified_rosenbrock_with_kinks_has_its_closed_form(p):
    built = problem("modified_rosenbrock", n=100, p=p)
    x = np.r_[[10, math.sqrt(10)] * 49, 10, 100]
    assert built.f_min == pytest.approx(81 + 49 * (100 - math.sqrt(10)), 1e-13)
    assert built.fun(x)[0] == pytest.approx(built.f_min, 1e-13)
    assert problem("modified_rosenbrock", p=0.9).f_min is None


def test_rose_is_r_cos_18_theta():
    for theta in np.linspace(-3, 3, 25):
        f, _ = problem("rose").fun([2 * math.cos(theta), 2 * math.sin(theta)])
        assert f == pytest.approx(2 * math.cos(18 * theta), abs=1e-13)


@pytest.mark.parametrize("name", ["max_affine", "quadratic", "max_quadratic"])
def test_bfgs_reaches_the_minimum_of_a_random_instance(name):
    built = problem(name, instance=1)
    result = wolfepack.minimize(built, method="bfgs", options={"stationarity_tol": 0})
    assert result.fun == pytest.approx(built.f_min, abs=1e-11)
    assert built.fun(np.ones(built.n))[0] != problem(name).fun(np.ones(built.n))[0]


def test_no_minimum_is_claimed_where_there_is_none_or_smoothing_moves_it():
    assert problem("max_affine", pieces=11).f_min is None
    assert problem("max_affine", n=10**6, pieces=2).f_min is None
    assert problem("max_affine", mu=0.1).f_min is None
    assert problem("les_houches", mu=0.1).f_min == 0


def test_polytope_is_guos_simplex():
    v = np.diag(4.0 ** np.arange(1, 6))
    weights = 4.0 ** -np.arange(1, 6)
    p = weights @ v / weights.sum()
    vertices = np.vstack([v - 1.001 * p, -p])
    built = problem("polytope", margin=1e-3)
    for h in [*np.random.default_rng(0).standard_normal((20, 5)), -np.ones(5)]:
        np.testing.assert_allclose(built.fun(h)[1], vertices[(vertices @ h).argmax()])
    assert built.fun(weights)[0] == pytest.approx(-1e-3 * weights @ p)


def test_ellipsoid_is_guos():
    A, u = np.diag([1, 10]), -np.array([10, 39]) / math.hypot(10, 39)
    built = problem("ellipsoid", n=2, direction=[-10, -39])
    assert built.fun(np.linalg.solve(A, u))[0] == pytest.approx(-0.01)
    _, q = built.fun([0.3, 0.8])
    assert np.linalg.norm(np.linalg.solve(A, q + 1.01 * A @ u)) == pytest.approx(1)
    with pytest.raises(InputError, match="direction should have n = 5 elements"):
        problem("ellipsoid", direction=[1, 2])
    with pytest.raises(InputError, match='Leave out "instance" or "direction"'):
        problem("ellipsoid", n=2, direction=[1, 2], instance=1)


def test_only_support_functions_are_marked_sublinear():
    assert all(problem(name)._sublinear for name in ("norm", "polytope", "ellipsoid"))
    assert not problem("polytope", mu=0.1)._sublinear and not problem("max_affine")._sublinear
