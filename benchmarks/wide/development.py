"""The half that solvers may be tuned on. Each function takes a seed, and gives a `Problem`."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.random import RandomState
from scipy import sparse
from scipy.sparse import eye_array as eye

from . import data
from .posing import classical, convex
from .terms import (
    Excesses,
    Huber,
    LargestEigenvalue,
    LargestNorm,
    Linear,
    Logistic,
    Magnitudes,
    Maxima,
    Norms,
    Squares,
    largest_magnitude,
)


def lad(seed=0):
    """Least absolute deviations."""
    random = RandomState(seed)
    A = data.design(random, 600, 200)
    b = A @ random.standard_normal(200) + random.laplace(size=600)
    return convex(np.zeros(200), Magnitudes(A, b))


def lasso(seed=0):
    """More unknowns than observations, and a tenth of the weight that would make x zero."""
    random = RandomState(seed)
    A = data.design(random, 200, 500)
    b = A @ data.few_nonzero(random, 500, 20) + 0.5 * random.standard_normal(200)
    weight = 0.1 * np.abs(A.T @ b).max()
    return convex(np.zeros(500), Squares(A, b), Magnitudes(eye(500), weight=weight))


def quantile(seed=0):
    """Regression for the 90th percentile, on features in units that differ a thousandfold."""
    random = RandomState(seed)
    units = np.logspace(-1, 2, 29)
    A = data.with_intercept((1 + data.design(random, 500, 29, 0.5)) * units)
    b = A @ np.r_[random.standard_normal(29) / units, 5] + random.exponential(2, 500)
    return convex(np.zeros(30), Excesses(-A, -b, 0.9), Excesses(A, b, 0.1))


def minimax_polynomial(seed=0):
    """The best uniform fit of degree 49 to |t − c|, in the Chebyshev basis."""
    t, c = np.linspace(-1, 1, 1000), RandomState(seed).uniform(-0.5, 0.5)
    return convex(np.zeros(50), largest_magnitude(chebyshev.chebvander(t, 49), np.abs(t - c)))


def bounded_chebyshev(seed=0):
    """The least largest residual, with coefficients in [−1, 1]."""
    random = RandomState(seed)
    A = data.design(random, 300, 40, 0.3)
    b = A @ random.uniform(-1.3, 1.3, 40) + random.uniform(-1, 1, 300)
    return convex(np.zeros(40), largest_magnitude(A, b), lower=-1, upper=1)


def group_lasso(seed=0):
    """24 groups of 5 coefficients, of which 4 groups matter."""
    random = RandomState(seed)
    A = data.design(random, 150, 120, 0.5)
    truth = data.few_nonzero(random, 24, 4).repeat(5) * random.uniform(0.5, 1.5, 120)
    b = A @ truth + random.standard_normal(150)
    return convex(np.zeros(120), Squares(A, b), Norms(eye(120), weight=50, size=5))


def square_root_lasso(seed=0):
    """‖Ax − b‖ + 2‖x‖₁."""
    random = RandomState(seed)
    A = data.design(random, 80, 100, 0.3)
    b = A @ data.few_nonzero(random, 100, 8) + 0.3 * random.standard_normal(80)
    return convex(np.zeros(100), Norms(A, b, size=80), Magnitudes(eye(100), weight=2))


def nonnegative_huber(seed=0):
    """Huber's regression with outliers, and x ≥ 0."""
    random = RandomState(seed)
    A = data.design(random, 300, 80, 0.8)
    b = A @ np.abs(data.few_nonzero(random, 80, 30)) + random.standard_t(1.5, 300)
    return convex(np.ones(80), Huber(A, b), lower=0)


def hinge(seed=0):
    """A support vector machine with an intercept."""
    random = RandomState(seed)
    A = data.with_intercept(data.design(random, 400, 50, 0.3))
    M = data.margins(random, A, random.standard_normal(51), 2)
    return convex(np.zeros(51), Excesses(-M, -1), Squares(eye(50, 51)))


def multiclass_hinge(seed=0):
    """Each of 200 samples pays for the worst rival among 4 classes."""
    gaps, rival = data.class_gaps(RandomState(seed), 200, 15, 4)
    return convex(np.zeros(60), Maxima(gaps, -1.0 * rival, size=4), Squares(eye(60)))


def l1_logistic(seed=0):
    """Logistic regression with an ℓ₁ penalty on all but the intercept."""
    random = RandomState(seed)
    A = data.with_intercept(data.design(random, 300, 100, 0.5))
    M = data.margins(random, A, data.few_nonzero(random, 101, 10), 1)
    return convex(np.zeros(101), Logistic(-M), Magnitudes(eye(100, 101), weight=5))


def step_signal(seed=0):
    """Total-variation denoising of a signal with ten levels."""
    random = RandomState(seed)
    b = random.standard_normal(10).repeat(30) + 0.3 * random.standard_normal(300)
    return convex(b, Squares(eye(300), b), Magnitudes(data.differences(300)))


def total_variation(seed=0):
    """Anisotropic total-variation denoising of 50 × 50 pixels."""
    b = data.picture(RandomState(seed), 50, 0.1)
    return convex(b, Squares(eye(2500), b), Magnitudes(data.image_differences(50), weight=0.1))


def cvar(seed=0):
    """The mean of the worst 5% of losses, over 60 long-only weights and the value at risk."""
    R = data.returns(RandomState(seed), 1000, 60)
    is_weight = np.r_[np.ones(60), 0]
    return convex(
        is_weight / 60,
        Linear(1 - is_weight),
        Excesses(-data.with_intercept(R), weight=1 / 50),
        Magnitudes(is_weight, 1, weight=100),
        lower=np.where(is_weight, 0, -np.inf),
    )


def mean_absolute_deviation(seed=0):
    """A portfolio's deviation, doubled, less its mean return. No weight exceeds 10%."""
    R = data.returns(RandomState(seed), 250, 40)
    mean = R.mean(axis=0)
    deviation, budget = Magnitudes(R - mean, weight=2 / 250), Magnitudes(np.ones(40), 1, weight=20)
    return convex(np.full(40, 1 / 40), deviation, Linear(-mean), budget, lower=0, upper=0.1)


def set_cover(seed=0):
    """Minus the Lagrangian dual of covering 200 elements by some of 1000 sets."""
    random = RandomState(seed)
    A, cost = data.incidence(random, 200, 1000, 0.02), random.randint(1, 101, 1000)
    return convex(np.zeros(200), Linear(-np.ones(200)), Excesses(A.T, cost), lower=0)


def assignment(seed=0):
    """Minus the Lagrangian dual of assigning 50 workers to 50 jobs, with a price for each job."""
    cost = RandomState(seed).uniform(0, 100, 50 * 50)
    prices = sparse.vstack([eye(50)] * 50)
    return convex(np.zeros(50), Linear(-np.ones(50)), Maxima(prices, cost, size=50))


def generalised_assignment(seed=0):
    """Minus the Lagrangian dual of giving 200 jobs to 20 machines, whose time has a price."""
    random = RandomState(seed)
    time = random.randint(1, 101, (200, 20))
    cost = 111 - time + random.randint(-10, 11, (200, 20))
    charges = sparse.vstack([sparse.diags_array(-1.0 * row) for row in time])
    capacity = 0.8 * time.sum(axis=0) / 20
    return convex(np.zeros(20), Linear(capacity), Maxima(charges, cost.ravel(), size=20), lower=0)


def multifacility(seed=0):
    """10 facilities on a site in the plane, linked to each other and to 6 customers each."""
    random = RandomState(seed)
    customers, traffic = random.uniform(0, 100, (60, 2)), random.uniform(1, 5, (60, 1))
    serving = traffic * np.eye(10).repeat(6, axis=0)
    i, j = np.triu_indices(10, 1)
    links = random.exponential(0.6, (45, 1)) * (np.eye(10)[i] - np.eye(10)[j])
    return convex(
        random.uniform(20, 55, 20),
        Norms(np.kron(serving, np.eye(2)), (traffic * customers).ravel(), size=2),
        Norms(np.kron(links, np.eye(2)), size=2),
        lower=20,
        upper=55,
    )


def enclosing_ball(seed=0):
    """The centre of the smallest ball around 200 points in 30 dimensions."""
    points = 3 + data.design(RandomState(seed), 200, 30)
    return convex(
        np.zeros(30), LargestNorm(sparse.vstack([eye(30)] * 200), points.ravel(), size=30)
    )


def largest_eigenvalue(seed=0):
    """λmax(A₀ + Σ xᵢAᵢ) of order 25, where each matrix has no trace, so f is bounded below."""
    A = RandomState(seed).standard_normal((41, 25, 25))
    A = (A + A.transpose(0, 2, 1)) / 2
    A -= np.trace(A, axis1=1, axis2=2)[:, None, None] * np.eye(25) / 25
    return convex(np.zeros(40), LargestEigenvalue(A[1:].reshape(40, -1).T, -A[0].ravel(), size=25))


def ill_conditioned_squares(seed=0):
    """Smooth least squares, whose Hessian has condition number 1e8."""
    random = RandomState(seed)
    U, _, Vt = np.linalg.svd(data.design(random, 150, 100), full_matrices=False)
    A = U * np.logspace(2, -2, 100) @ Vt
    b = A @ random.standard_normal(100) + 0.2 * random.standard_normal(150)
    return convex(np.zeros(100), Squares(A, b))


PROBLEMS = classical(
    "crescent", "cb2", "mifflin_1", "shor", "maxquad", "gill", "l1hilb", "shell_dual"
) | {
    build.__name__: build
    for build in (
        lad,
        lasso,
        quantile,
        minimax_polynomial,
        bounded_chebyshev,
        group_lasso,
        square_root_lasso,
        nonnegative_huber,
        hinge,
        multiclass_hinge,
        l1_logistic,
        step_signal,
        total_variation,
        cvar,
        mean_absolute_deviation,
        set_cover,
        assignment,
        generalised_assignment,
        multifacility,
        enclosing_ball,
        largest_eigenvalue,
        ill_conditioned_squares,
    )
}
