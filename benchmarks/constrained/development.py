"""The half that solvers may be tuned on. Each function takes a seed, and gives a `Problem`.

`hs` and a number is that problem of Hock and Schittkowski, "Test Examples for Nonlinear
Programming Codes" (1981), from its standard start. The tests confirm those minima by SLSQP.
"""

import numpy as np
from numpy.random import RandomState
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..wide import data
from ..wide.terms import (
    Excesses,
    LargestEigenvalue,
    Linear,
    Magnitudes,
    Norms,
    Squares,
    largest_magnitude,
)
from .convex import AtMost, Rows, convex
from .formulas import as_dict, between, orthonormal_columns, smooth
from .problem import Problem


def hs39(seed=0):
    """A linear objective and two equations, from an infeasible start."""
    return smooth(
        lambda x: -x[0],
        [2, 2, 2, 2],
        -1.0,
        as_dict("eq", lambda x: x[1] - x[0] ** 3 - x[2] ** 2),
        as_dict("eq", lambda x: x[0] ** 2 - x[1] - x[3] ** 2),
    )


def hs43(seed=0):
    """Rosen and Suzuki's three quadratic inequalities, with no Jacobian."""
    squares = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    slopes = np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    return smooth(
        lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        np.zeros(4),
        -44.0,
        {"type": "ineq", "fun": lambda x: [8, 10, 5] - squares @ x**2 - slopes @ x},
    )


def hs71(seed=0):
    """An inequality and an equation in one constraint, and bounds."""
    return smooth(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        17.0140173,
        between([25, 40], lambda x: np.array([x.prod(), x @ x]), [np.inf, 40]),
        bounds=(1, 5),
    )


def hs83(seed=0):
    """Three two-sided constraints and a large objective, from an infeasible start."""

    def levels(x):
        a, b, c, d, e = x
        return np.array(
            [
                85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e,
                80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2,
                9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d,
            ]
        )

    lower = [78, 33, 27, 27, 27]
    return smooth(
        lambda x: 5.3578547 * x[2] ** 2 + (0.8356891 * x[4] + 37.293239) * x[0] - 40792.141,
        lower,
        -30665.53867,
        between([0, 90, 20], levels, [92, 110, 25]),
        bounds=(lower, [102, 45, 45, 45, 45]),
    )


def hs100(seed=0):
    """A polynomial of degree six under four inequalities."""

    def cost(x):
        a, b, c, d, e, f, g = x
        first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
        return first + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g

    def slacks(x):
        a, b, c, d, e, f, g = x
        return np.array(
            [
                127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
                282 - 7 * a - 3 * b - 10 * c**2 - d + e,
                196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
                3 * a * b - 4 * a**2 - b**2 - 2 * c**2 - 5 * f + 11 * g,
            ]
        )

    return smooth(cost, [1, 2, 0, 4, 0, 1, 1], 680.6300573, as_dict("ineq", slacks))


def hs106(seed=0):
    """A heat exchanger, with constraints whose sizes differ a millionfold.

    The minimum is a little below the collection's 7049.330923.
    """

    def slacks(x):
        a, b, c, d, e, f, g, h = x
        return np.array(
            [
                a * f - 833.33252 * d - 100 * a + 83333.333,
                b * g - 1250 * e - b * d + 1250 * d,
                c * h - 1250000 - c * e + 2500 * e,
            ]
        )

    rows = np.array([[1, 0, 1, 0, 0], [-1, 1, 0, 1, 0], [0, -4, 0, 0, 4]]) / 400
    return smooth(
        lambda x: x[:3].sum(),
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        7049.2480205,
        LinearConstraint(np.c_[np.zeros((3, 3)), rows], ub=1),
        between(0, slacks, np.inf),
        bounds=([100, 1000, 1000, *[10] * 5], [10000] * 3 + [1000] * 5),
    )


def rosenbrock(seed=0):
    """Curtis and Overton's 8|a² − b| + (1 − a)² with max(√2 a, 2b) ≤ 1.

    Both functions have a kink at the minimiser, which is (1/√2, 1/2).
    """
    pieces = np.diag([np.sqrt(2), 2])

    def fun(x):
        a, b = x
        slope = 8 * np.sign(a**2 - b)
        return slope * (a**2 - b) + (1 - a) ** 2, np.array([2 * a * slope - 2 * (1 - a), -slope])

    corner = {
        "type": "ineq",
        "fun": lambda x: 1 - (pieces @ x).max(),
        "jac": lambda x: -pieces[(pieces @ x).argmax()],
    }
    return Problem(fun, RandomState(seed).standard_normal(2), (1 - np.sqrt(0.5)) ** 2, [corner])


def basis_pursuit(seed=0):
    """The least ‖x‖₁ that meets 40 equations in 100 unknowns."""
    random = RandomState(seed)
    A = data.design(random, 40, 100)
    b = A @ data.few_nonzero(random, 100, 8)
    return convex(np.zeros(100), [Magnitudes(np.eye(100))], [Rows(A, b, b)])


def isotonic(seed=0):
    """Least absolute deviations, with coefficients that rise. The constraint's matrix is sparse."""
    random = RandomState(seed)
    A = data.design(random, 120, 40)
    b = A @ np.sort(random.randint(5, size=40)) + random.laplace(size=120)
    return convex(random.standard_normal(40), [Magnitudes(A, b)], [Rows(data.differences(40), 0)])


def cvar(seed=0):
    """The mean of the worst tenth of 200 losses, over 30 weights on the simplex and a threshold.

    Each of three sectors holds between 25% and 40%.
    """
    losses = -data.returns(RandomState(seed), 200, 30)
    weights, threshold = np.r_[np.ones(30), 0], np.eye(31)[30]
    sectors = np.c_[np.eye(3).repeat(10, axis=1), np.zeros(3)]
    return convex(
        weights / 30,
        [Linear(threshold), Excesses(np.c_[losses, -np.ones(200)], weight=1 / 20)],
        [Rows(weights, 1, 1), Rows(sectors, 0.25, 0.4)],
        lower=np.r_[np.zeros(30), -np.inf],
    )


def l1_ball(seed=0):
    """Least squares with a bound on ‖x‖₁, given as one nonsmooth constraint."""
    random = RandomState(seed)
    A, truth = data.design(random, 80, 50, 0.5), data.few_nonzero(random, 50, 8)
    b = A @ truth + 0.5 * random.standard_normal(80)
    ball = AtMost(0.8 * np.abs(truth).sum(), Magnitudes(np.eye(50)))
    return convex(np.zeros(50), [Squares(A, b)], [ball])


def minimax_in_ball(seed=0):
    """The least largest residual in a Euclidean ball that has no Jacobian, from outside it."""
    random = RandomState(seed)
    A = data.design(random, 60, 10)
    b = A @ random.standard_normal(10) + random.uniform(-1, 1, 60)
    ball = AtMost(1.0, Norms(np.eye(10), size=10), jacobian=False)
    return convex(np.ones(10), [largest_magnitude(A, b)], [ball])


def nearest_correlation(seed=0):
    """The 28 correlations of 8 variables nearest to given ones, with no eigenvalue below 0.05."""
    given = RandomState(seed).uniform(-1, 1, 28)
    i, j = np.triu_indices(8, 1)
    places = np.eye(64)[:, 8 * i + j] + np.eye(64)[:, 8 * j + i]
    floor = AtMost(-0.05, LargestEigenvalue(-places, np.eye(8).ravel(), size=8), as_dict=True)
    return convex(given, [Squares(np.eye(28), given)], [floor])


def spectral_radius(seed=0):
    """The largest gains x, by Σ wᵢ log xᵢ, for which diag(x)·A is stable in each of three modes A.

    Each A is positive, so the logarithm of its spectral radius is convex in log x (Kingman). The
    modes are scaled to have radius 1 at chosen gains, and w is a mean of their gradients there,
    which makes those gains optimal.
    """
    random = RandomState(seed)
    best = random.uniform(0.5, 2, 12)

    def radius(A, x):
        values, left, right = linalg.eig(x[:, None] * A, left=True)
        top = np.abs(values).argmax()
        u, v, size = left[:, top].conj(), right[:, top], np.abs(values[top])
        return size, (size / values[top] * u * (A @ v) / (u @ v)).real

    def worst(x):
        return max((radius(A, x) for A in modes), key=lambda pair: pair[0])

    modes = [A / radius(A, best)[0] for A in random.lognormal(0, 1.5, (3, 12, 12))]
    w = 12 * best * np.mean([radius(A, best)[1] for A in modes], axis=0)
    stable = NonlinearConstraint(lambda x: worst(x)[0], -np.inf, 1, lambda x: worst(x)[1][None])
    return Problem(
        lambda x: (-w @ np.log(x), -w / x),
        np.full(12, 3.0),
        -w @ np.log(best),
        [stable],
        Bounds(np.full(12, 0.01), np.inf),
    )


def brockett(seed=0):
    """The least trace of X'AXN over 8 × 3 orthonormal X. Every local minimum pairs the three lowest
    eigenvalues of A with the diagonal of N, in reverse order."""
    random = RandomState(seed)
    A, N = data.design(random, 8, 8), np.array([3, 2, 1])
    A = A + A.T
    return smooth(
        lambda x: (x * (A @ x.reshape(8, 3) * N).ravel()).sum(),
        0.5 * random.standard_normal(24),
        np.linalg.eigvalsh(A)[:3] @ N,
        orthonormal_columns(8, 3),
    )


def hyperplane(seed=0):
    """The least ‖Ax‖₁ on the unit sphere, where 150 of 200 rows lie in a hyperplane.

    The start is the least-squares normal. Clarabel finds the minimum on the plane that touches the
    sphere at the true normal. If it is at that normal, the sphere has a local minimum there.
    """
    random = RandomState(seed)
    normal = linalg.orth(random.standard_normal((15, 1))).ravel()
    A = data.design(random, 200, 15)
    A[:150] -= np.outer(A[:150] @ normal, normal)
    distances = Magnitudes(A)
    f_min = convex(normal, [distances], [Rows(normal, 1, 1)]).f_min
    if not np.isclose(f_min, distances(normal)[0], rtol=1e-9):
        raise ArithmeticError("The true normal is no minimiser. Try another seed.")
    return Problem(distances, np.linalg.svd(A)[2][-1], f_min, [as_dict("eq", lambda x: x @ x - 1)])


PROBLEMS = {
    build.__name__: build
    for build in (
        *(hs39, hs43, hs71, hs83, hs100, hs106),
        *(rosenbrock, basis_pursuit, isotonic, cvar, l1_ball, minimax_in_ball),
        *(nearest_correlation, spectral_radius, brockett, hyperplane),
    )
}
