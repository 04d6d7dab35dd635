"""The half that no solver may be tuned on. It has the same mix and naming as `development`."""

import numpy as np
from numpy.random import RandomState
from scipy import linalg, optimize
from scipy.optimize import LinearConstraint

from ..wide import data
from ..wide.terms import Excesses, LargestEigenvalue, Linear, Logistic, Magnitudes, Norms
from .convex import AtMost, Rows, convex
from .formulas import as_dict, between, orthonormal_columns, smooth
from .problem import Problem


def hs64(seed=0):
    """Reciprocals with large coefficients, from an infeasible start a hundred times too small."""
    return smooth(
        lambda x: x @ [5, 20, 10] + (1 / x) @ [50000, 72000, 144000],
        [1, 1, 1],
        6299.842428,
        between(-np.inf, lambda x: (1 / x) @ [4, 32, 120], 1),
        bounds=(1e-5, np.inf),
    )


def hs65(seed=0):
    """A quadratic in a ball that has no Jacobian, from a start outside the bounds."""
    return smooth(
        lambda x: (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2,
        [-5, 5, 0],
        0.9535288567,
        {"type": "ineq", "fun": lambda x: 48 - x @ x},
        bounds=([-4.5, -4.5, -5], [4.5, 4.5, 5]),
    )


def hs74(seed=0):
    """A flow of power, in which two variables are thousands of times the other two."""

    def balances(x):
        p, q, a, b = x
        angles = np.array([[-a, -b], [a, a - b], [b, b - a]])
        return 1000 * np.sin(angles - 0.25).sum(axis=1) + np.array([894.8 - p, 894.8 - q, 1294.8])

    return smooth(
        lambda x: 3 * x[0] + 2 * x[1] + 1e-6 * (x[0] ** 3 + 2 / 3 * x[1] ** 3),
        np.zeros(4),
        5126.49811,
        LinearConstraint([0, 0, 1, -1], -0.55, 0.55),
        as_dict("eq", balances),
        bounds=([0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]),
    )


def hs79(seed=0):
    """Three equations, from an infeasible start."""
    root = np.sqrt(2)
    return smooth(
        lambda x: (x[0] - 1) ** 2 + (np.diff(x) ** [2, 2, 4, 4]).sum(),
        np.full(5, 2),
        0.0787768209,
        as_dict("eq", lambda x: x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * root),
        as_dict("eq", lambda x: x[1] - x[2] ** 2 + x[3] + 2 - 2 * root),
        as_dict("eq", lambda x: x[0] * x[4] - 2),
    )


def hs104(seed=0):
    """The design of a reactor, with fractional powers and a two-sided constraint on the cost."""

    def cost(x):
        return 0.4 * ((x[:2] / x[6:]) ** 0.67).sum() + 10 - x[0] - x[1]

    def loads(x):
        first = 0.0588 * x[4:6] * x[6:] + 0.1 * x[:2].cumsum()
        second = (4 * x[2:4] + 2 * x[2:4] ** -0.71) / x[4:6] + 0.0588 * x[2:4] ** -1.3 * x[6:]
        return np.r_[first, second]

    return smooth(
        cost,
        [6, 3, 0.4, 0.2, 6, 6, 1, 0.5],
        3.9511634396,
        between(-np.inf, loads, 1),
        between(1, cost, 4.2),
        bounds=(0.1, 10),
    )


def hs113(seed=0):
    """A quadratic under three linear and five quadratic inequalities."""
    centres, weights = [10, 5, 3, 1, 0, 11, 10, 7], [1, 4, 1, 2, 5, 7, 2, 1]

    def cost(x):
        a, b = x[:2]
        return a**2 + b**2 + a * b - 14 * a - 16 * b + (x[2:] - centres) ** 2 @ weights + 45

    def slacks(x):
        a, b, c, d, e, f, _, _, i, j = x
        return np.array(
            [
                120 - 3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d,
                40 - 5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d,
                30 - (a - 8) ** 2 / 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f,
                2 * a * b - a**2 - 2 * (b - 2) ** 2 - 14 * e + 6 * f,
                3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
            ]
        )

    rows = [
        [4, 5, 0, 0, 0, 0, -3, 9, 0, 0],
        [10, -8, 0, 0, 0, 0, -17, 2, 0, 0],
        [-8, 2, 0, 0, 0, 0, 0, 0, 5, -2],
    ]
    linear, x0 = LinearConstraint(rows, ub=[105, 0, 12]), [2, 3, 5, 5, 1, 2, 7, 3, 6, 10]
    return smooth(cost, x0, 24.3062091, linear, as_dict("ineq", slacks))


def rosenbrock_chain(seed=0):
    """(1 − a)² + 5|b − a²| + 5|c − b²| with ‖x‖₁ ≤ 1. The minimum is on both kinks."""

    def fun(x):
        gaps = x[1:] - x[:-1] ** 2
        slopes = 5 * np.sign(gaps)
        gradient = np.r_[2 * (x[0] - 1), slopes] - np.r_[2 * x[:-1] * slopes, 0]
        return (1 - x[0]) ** 2 + slopes @ gaps, gradient

    a = optimize.brentq(lambda a: a + a**2 + a**4 - 1, 0, 1)
    ball = AtMost(1.0, Magnitudes(np.eye(3)), as_dict=True).for_scipy()
    return Problem(fun, RandomState(seed).standard_normal(3), (1 - a) ** 2, [ball])


def step_recovery(seed=0):
    """The signal of 100 samples with the least total variation that meets 35 measurements."""
    random = RandomState(seed)
    A = data.design(random, 35, 100)
    b = A @ data.few_nonzero(random, 100, 7).cumsum()
    return convex(np.zeros(100), [Magnitudes(data.differences(100))], [Rows(A, b, b)])


def convex_quantile(seed=0):
    """The convex curve on 40 points for the upper quartile of three observations at each."""
    random = RandomState(seed)
    A = np.eye(40).repeat(3, axis=0)
    b = A @ np.linspace(-2, 2, 40) ** 2 + random.laplace(0, 0.5, 120)
    loss = [Excesses(-A, -b, 0.75), Excesses(A, b, 0.25)]
    return convex(random.standard_normal(40), loss, [Rows(data.differences(40, 2), 0)])


def cvar_budget(seed=0):
    """The best mean return of 25 weights on the simplex, with at most 0.8 of the CVaR of equal
    weights. The last variable is the threshold, and the first ten assets hold 30% to 50%."""
    gains = data.returns(RandomState(seed), 160, 25)
    last = np.eye(26)[25]
    risk = Linear(last), Excesses(-np.c_[gains, np.ones(160)], weight=1 / 16)
    limit = -0.8 * np.sort(gains.mean(axis=1))[:16].mean()
    shares = Rows([1 - last, np.arange(26) < 10], [1, 0.3], [1, 0.5])
    return convex(
        (1 - last) / 25,
        [Linear(np.r_[-gains.mean(axis=0), 0])],
        [shares, AtMost(limit, *risk)],
        lower=np.where(last, -np.inf, 0),
    )


def group_ball(seed=0):
    """Logistic regression with a bound on the sum of the norms of 12 groups of 4 coefficients."""
    random = RandomState(seed)
    A, truth = data.design(random, 150, 48, 0.3), data.few_nonzero(random, 12, 3).repeat(4)
    loss = Logistic(-data.margins(random, A, truth, 1.0))
    return convex(np.zeros(48), [loss], [AtMost(2.0, Norms(np.eye(48), size=4))])


def lad_in_ellipsoid(seed=0):
    """Least absolute deviations in an ellipsoid that has no Jacobian, from outside it."""
    random = RandomState(seed)
    A = data.design(random, 40, 12)
    b = A @ random.standard_normal(12) + random.laplace(size=40)
    ellipsoid = AtMost(2.0, Norms(np.diag(np.geomspace(0.3, 3, 12)), size=12), jacobian=False)
    return convex(np.ones(12), [Magnitudes(A, b)], [ellipsoid])


def cut_bound(seed=0):
    """The semidefinite bound on the largest cut: the least Σ xᵢ with diag(x) − L/4 semidefinite."""
    edges = np.triu(RandomState(seed).uniform(size=(25, 25)) < 0.3, 1)
    edges = 1.0 * (edges | edges.T)
    laplacian = np.diag(edges.sum(axis=1)) - edges
    top = LargestEigenvalue(-np.eye(625)[:, ::26], -laplacian.ravel() / 4, size=25)
    return convex(np.zeros(25), [Linear(np.ones(25))], [AtMost(0.0, top, as_dict=True)])


def consensus(seed=0):
    """The cheapest weights on 18 edges for which averaging over 9 nodes has a spectral radius,
    consensus apart, that is no more than the best equal weights give."""
    random = RandomState(seed)
    nodes, ends = np.eye(9), np.transpose(np.triu_indices(9, 2))
    chords = ends[ends[:, 1] - ends[:, 0] < 8][random.choice(27, 9, replace=False)]
    B = np.r_[nodes - np.roll(nodes, 1, axis=0), nodes[chords[:, 0]] - nodes[chords[:, 1]]]
    slowest, fastest = np.linalg.eigvalsh(B.T @ B)[[1, -1]]

    def both_signs(M):
        return linalg.block_diag(M, -M).ravel()

    edges = np.transpose([both_signs(np.outer(edge, edge)) for edge in B])
    radius = LargestEigenvalue(edges, both_signs(nodes - 1 / 9), size=18)
    stable = AtMost((fastest - slowest) / (fastest + slowest), radius)
    return convex(random.uniform(size=18), [Linear(random.uniform(1, 3, 18))], [stable], lower=0)


def procrustes(seed=0):
    """The 7 × 4 orthonormal X with the least ‖XA − B‖², which the singular values of BA' give."""
    random = RandomState(seed)
    A, B = data.design(random, 4, 12), data.design(random, 7, 12)
    return smooth(
        lambda x: ((x.reshape(7, 4) @ A - B) ** 2).sum(),
        0.5 * random.standard_normal(28),
        (A**2).sum() + (B**2).sum() - 2 * linalg.svdvals(B @ A.T).sum(),
        orthonormal_columns(7, 4),
    )


def registration(seed=0):
    """The orthogonal 4 × 4 X with the least Σ ‖Xaᵢ − bᵢ‖, where 25 of 60 pairs are mismatched.

    The start is the least-squares matrix. Clarabel finds the minimum on the tangent space at the
    true X. If it is at that X, the orthogonal matrices have a local minimum there.
    """
    random = RandomState(seed)
    truth, points = linalg.qr(data.design(random, 4, 4))[0], data.design(random, 60, 4)
    images = np.r_[points[:35] @ truth.T, data.design(random, 25, 4)]
    A = np.vstack([np.kron(np.eye(4), point) for point in points])
    distances, orthogonal = Norms(A, images.ravel(), size=4), orthonormal_columns(4, 4)
    best = truth.ravel()
    normals = orthogonal.jac(best)
    f_min = convex(best, [distances], [Rows(normals, normals @ best, normals @ best)]).f_min
    if not np.isclose(f_min, distances(best)[0], rtol=1e-9):
        raise ArithmeticError("The true matrix is no minimiser. Try another seed.")
    return Problem(distances, np.linalg.lstsq(A, images.ravel())[0], f_min, [orthogonal])


PROBLEMS = {
    build.__name__: build
    for build in (
        *(hs64, hs65, hs74, hs79, hs104, hs113),
        *(rosenbrock_chain, step_recovery, convex_quantile, cvar_budget, group_ball),
        *(lad_in_ellipsoid, cut_bound, consensus, procrustes, registration),
    )
}
