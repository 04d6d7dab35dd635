"""Lukšan and Vlček's problems, against published values and a second writing of each formula."""

from typing import get_args

import gmpy2
import numpy as np
import pytest
from scipy import linalg, optimize

import wolfepack as wp
from wolfepack.problems.closed_form import small_tables
from wolfepack.problems.closed_form.luksan_vlcek import Function
from wolfepack.problems.closed_form.small_kernels import cosine_and_sine

# The size and the minimum.
PUBLISHED = {
    "rosenbrock": (2, 0),
    "crescent": (2, 0),
    "cb2": (2, 1.9522245),
    "cb3": (2, 2),
    "dem": (2, -3),
    "ql": (2, 7.2),
    "lq": (2, -1.4142136),
    "mifflin_1": (2, -1),
    "mifflin_2": (2, -1),
    "wolfe": (2, -8),
    "rosen_suzuki": (4, -44),
    "shor": (5, 22.600162),
    "colville_1": (5, -32.348679),
    "hs78": (5, -2.9197004),
    "el_attar": (6, 0.5598131),
    "maxquad": (10, -0.8414083),
    "gill": (10, 9.7857721),
    "steiner_2": (12, 16.703838),
    "maxq": (20, 0),
    "maxl": (20, 0),
    "goffin": (50, 0),
    "mxhilb": (50, 0),
    "l1hilb": (50, 0),
    "shell_dual": (15, 32.348679),
}
# Published too, but for the last two, which are closed forms.
AT_THE_START = {
    "rosenbrock": 24.2,
    "crescent": 4.25,
    "cb2": 5.41,
    "cb3": 20,
    "dem": 6,
    "ql": 56,
    "lq": 1,
    "mifflin_1": -0.8,
    "mifflin_2": 4.75,
    "wolfe": 60.207972894,
    "rosen_suzuki": 0,
    "shor": 80,
    "colville_1": 20,
    "hs78": 72.75,
    "maxq": 400,
    "maxl": 20,
    "goffin": 50 * 24.5,
    "l1hilb": linalg.hilbert(50).sum(),
}
MINIMISERS = {
    "rosenbrock": [1, 1],
    "crescent": [0, 0],
    "cb3": [1, 1],
    "dem": [0, -3],
    "ql": [1.2, 2.4],
    "lq": [0.5**0.5] * 2,
    "mifflin_1": [1, 0],
    "mifflin_2": [1, 0],
    "wolfe": [-1, 0],
    "rosen_suzuki": [0, 1, 2, -1],
    "goffin": [3] * 50,
} | {name: [0] * PUBLISHED[name][0] for name in ("maxq", "maxl", "mxhilb", "l1hilb")}

A, b, C, d, e = np.split(small_tables.colville(), [50, 60, 85, 90])
A, C = A.reshape(10, 5), C.reshape(5, 5)


def built(function, **options):
    return wp.problem("luksan_vlcek", function=function, **options)


# Each of these gives a smooth part, and a table. f adds the largest element of every row.


def cb2(x):
    return 0, [[x[0] ** 2 + x[1] ** 4, (2 - x) @ (2 - x), 2 * np.exp(x[1] - x[0])]]


def quadratics(data):
    def pieces(x):
        rows = data.reshape(-1, x.size**2 + x.size + 1)
        return 0, [rows @ np.r_[np.outer(x, x).ravel(), x, 1]]

    return pieces


def colville_1(x):
    return d @ x**3 + x @ C @ x + e @ x, [50 * np.r_[0, b - A @ x]]


def hs78(x):
    r = 10 * np.array([x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1])
    return x.prod(), np.c_[r, -r]


def el_attar(x):
    t, y = small_tables.el_attar().reshape(-1, 2).T
    r = x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t + x[3]) + x[4] * np.exp(-x[5] * t) - y
    return 0, np.c_[r, -r]


def gill(x):
    t, p = np.arange(1, 30) / 29, np.polynomial.Polynomial(x)
    watson = np.r_[p.deriv()(t) - p(t) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]
    valley = np.r_[10 * (x[1:] - x[:-1] ** 2), 1 - x[1:]]
    return 0, [[(x - 1) @ (x - 1) + (x @ x - 0.25) ** 2 / 1000, watson @ watson, valley @ valley]]


def shell_dual(x):
    y, u = x[:5], x[5:]
    violations, cubic = 100 * np.r_[A.T @ u - 2 * C @ y - e - 3 * d * y**2, -x], 2 * d @ y**3
    return y @ C @ y - b @ u, np.c_[np.r_[violations, cubic], np.r_[0 * violations, -cubic]]


EPIGRAPHS = {f.__name__: f for f in (cb2, colville_1, hs78, el_attar, gill, shell_dual)}
EPIGRAPHS |= {name: quadratics(getattr(small_tables, name)()) for name in ("shor", "maxquad")}


def by_slsqp(pieces, x0):
    """The minimiser of the smooth part plus Σ tᵢ, where tᵢ is at least all of row i.

    f is divided by 100, or the first step would leave the basin of a local minimum.
    """
    n = x0.size

    def objective(z):
        return pieces(z[:n])[0] / 100 + z[n:].sum()

    def slack(z):
        return (z[n:, None] - np.divide(pieces(z[:n])[1], 100)).ravel()

    def derivative(fun):
        return lambda z: np.transpose([fun(z + h).imag for h in 1e-30j * np.eye(z.size)]) * 1e30

    z = np.r_[x0, np.max(pieces(x0)[1], axis=1) / 100]
    constraints = {"type": "ineq", "fun": slack, "jac": derivative(slack)}
    settings = {"method": "SLSQP", "constraints": constraints, "options": {"maxiter": 500}}
    for _ in range(3):
        z = optimize.minimize(objective, z, jac=derivative(objective), tol=1e-17, **settings).x
    return z[:n]


@pytest.mark.parametrize("function", get_args(Function))
def test_size_and_minimum_are_as_published(function):
    problem, (n, f_min) = built(function), PUBLISHED[function]
    assert problem.n == problem.x0.size == n
    assert problem.f_min == pytest.approx(f_min, rel=1e-7)


@pytest.mark.parametrize("function", AT_THE_START)
def test_value_at_the_standard_start(function):
    problem = built(function)
    f = problem.fun.kernel(problem.x0, np.empty(problem.n), problem.fun.data)
    assert f == pytest.approx(AT_THE_START[function], rel=1e-10)


@pytest.mark.parametrize("function", MINIMISERS)
def test_a_known_minimiser_attains_the_minimum(function):
    problem, x = built(function), np.array(MINIMISERS[function], float)
    f = problem.fun.kernel(x, np.empty(problem.n), problem.fun.data)
    assert f == pytest.approx(problem.f_min, rel=1e-14, abs=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("function", EPIGRAPHS)
def test_slsqp_finds_the_same_minimum_of_the_same_function(function):
    problem, pieces = built(function), EPIGRAPHS[function]
    best = by_slsqp(pieces, problem.x0)
    assert problem.fun(best)[0] == pytest.approx(problem.f_min, rel=1e-10)
    for x in best + np.random.default_rng(0).normal(0, [[0.01], [0.1], [1]] * 9, (27, problem.n)):
        smooth, table = pieces(x)
        assert problem.fun(x)[0] == pytest.approx(smooth + np.max(table, axis=1).sum(), rel=1e-12)


def steiner_points():
    """By Clarabel: each edge has a length t, and (t, its two ends' difference) is in a cone."""
    import clarabel
    from scipy import sparse

    edges = small_tables.steiner_2().reshape(-1, 5)
    M, offset = np.zeros((13, 3, 25)), np.c_[np.zeros(13), edges[:, 3:]]
    for k, (i, j) in enumerate(edges[:, 1:3].astype(int)):
        M[k, 0, 12 + k] = -1
        M[k, [1, 2], [i, 6 + i]] = 1
        if j >= 0:
            M[k, [1, 2], [j, 6 + j]] = -1
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-13, 1e-13
    P, cost = sparse.csc_array((25, 25)), np.r_[np.zeros(12), edges[:, 0]]
    rows, cones = sparse.csc_array(M.reshape(39, 25)), [clarabel.SecondOrderConeT(3)] * 13
    return clarabel.DefaultSolver(P, cost, rows, offset.ravel(), cones, settings).solve().x[:12]


@pytest.mark.slow
def test_clarabel_finds_the_same_shortest_tree():
    problem = built("steiner_2")
    assert problem.fun(steiner_points())[0] == pytest.approx(problem.f_min, rel=1e-11)


@pytest.mark.parametrize(("function", "x"), [("colville_1", [-1] * 5), ("hs78", [1, -1, 1, 1, 1])])
def test_two_problems_are_unbounded_below(function, x):
    fun = built(function).fun
    assert fun.kernel(100.0 * np.array(x), np.empty(5), fun.data) < -1e6


@pytest.mark.parametrize("angle", [0, 1e-200, 0.5, -2, np.pi / 2, 35, 1e4])
def test_cosine_and_sine_keep_the_precision_of_the_angle(angle):
    expected = pytest.approx((np.cos(angle), np.sin(angle)), abs=1e-15 * max(1, abs(angle)))
    assert cosine_and_sine(float(angle)) == expected
    with gmpy2.context(precision=300):
        c, s = cosine_and_sine(gmpy2.mpfr(angle))
        assert abs(c - gmpy2.cos(angle)) + abs(s - gmpy2.sin(angle)) < 1e-80


def test_n_is_refused_where_the_size_is_fixed():
    assert built("cb2", n=2).n == 2 and built("goffin", n=7).n == 7
    with pytest.raises(wp.InputError, match='n = 3: "cb2" always has 2 variables'):
        built("cb2", n=3)


def test_function_is_an_axis_of_a_sweep(project):
    project.write(
        "sweep.toml",
        """
        [[problem]]
        name = "luksan_vlcek"
        function = ["cb2", "shor"]

        [[solver]]
        name = "bfgs"
        """,
    )
    project("run", "sweep.toml")
    results = project.results()
    for function in ("cb2", "shor"):
        assert results.f.sel(function=function).item() == pytest.approx(PUBLISHED[function][1])
