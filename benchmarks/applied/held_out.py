"""The half that no solver may be tuned on. Each function takes a seed, and gives a `Problem`."""

import numpy as np
from numpy.random import RandomState
from scipy import sparse
from scipy.sparse import eye_array as eye

import wolfepack as wp

from ..wide import data
from ..wide.posing import convex
from ..wide.terms import (
    Excesses,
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
from . import models


def wages(seed=0):
    """Regression for the lowest decile of wages, on raw columns."""
    random = RandomState(seed)
    A, truth = models.survey(random, 600, 15)
    b = 4e4 + 3e3 * A @ truth + 8e3 * random.lognormal(0, 0.6, 600)
    return convex(np.zeros(15), Excesses(-A, -b, 0.1), Excesses(A, b, 0.9))


def credit(seed=0):
    """A support vector machine on raw columns."""
    random = RandomState(seed)
    A, truth = models.survey(random, 400, 35, 3)
    M = data.margins(random, A, truth, 2)
    return convex(np.zeros(35), Excesses(-M, -1), Squares(eye(34, 35)))


def diagnosis(seed=0):
    """Logistic regression on raw columns, with an ℓ₁ penalty."""
    random = RandomState(seed)
    A, truth = models.survey(random, 400, 50, 3)
    M = data.margins(random, A, truth, 3)
    return convex(np.zeros(50), Logistic(-M), Magnitudes(eye(49, 50), weight=4))


def survival(seed=0):
    """Cox's partial likelihood on raw columns, with a third of the times censored."""
    random = RandomState(seed)
    A, truth = (each[..., :-1] for each in models.survey(random, 400, 19))
    latest_first = np.argsort(-random.exponential(np.exp(-0.3 * A @ truth)))
    died = random.uniform(size=400) < 2 / 3

    def loss(z):
        at_risk = np.logaddexp.accumulate(z)
        later = np.logaddexp.accumulate(np.where(died, -at_risk, -np.inf)[::-1])[::-1]
        return died @ (at_risk - z), np.exp(z + later) - died

    return models.likelihood(loss, A[latest_first])


def rank_regression(seed=0):
    """Wilcoxon's dispersion: the mean distance between two residuals, on raw columns."""
    random = RandomState(seed)
    A, truth = models.survey(random, 60, 9)
    b, (i, j) = A @ truth + random.standard_cauchy(60), np.triu_indices(60, 1)
    return convex(np.zeros(8), Magnitudes((A[i] - A[j])[:, :-1], b[i] - b[j], 1 / 60))


def gene_sets(seed=0):
    """The sparse group lasso, on 45 groups of 10 features."""
    random = RandomState(seed)
    A = data.design(random, 150, 450, 0.4)
    truth = data.few_nonzero(random, 45, 5).repeat(10) * (random.uniform(size=450) < 0.5)
    b = A @ truth + random.standard_normal(150)
    penalties = Norms(eye(450), weight=30, size=10), Magnitudes(eye(450), weight=8)
    return convex(np.zeros(450), Squares(A, b), *penalties)


def heating(seed=0):
    """A day's heating in watts, which pays for energy, for its peak, and for being too cold."""
    random, hours = RandomState(seed), np.arange(96) / 4
    A = np.array([[0.85, 0.1], [0.02, 0.975]])
    air = models.responses(A, np.array([[4e-4], [0]]), 96)[:, 0]
    wanted = np.where((hours > 6) & (hours < 22), 14, 9) + 2 * np.cos(hours / 24 * 2 * np.pi)
    price = (0.2 + 0.1 * np.sin(hours / 2) + 0.02 * random.standard_normal(96)) / 4000
    peak = Maxima(eye(96), weight=1e-3, size=96)
    cold = Excesses(-air, -wanted, 0.3)
    return convex(np.zeros(96), Linear(price), peak, cold, lower=0, upper=9000)


def mirror(seed=0):
    """The voltages on 64 actuators that leave the least peak error, in nanometres, on a mirror."""
    random = RandomState(seed)
    points, actuators = (
        np.mgrid[-1 : 1 : k * 1j, -1 : 1 : k * 1j].reshape(2, -1).T for k in (20, 8)
    )
    A = 8 * np.exp(-((points[:, None] - actuators) ** 2).sum(axis=2) / 0.1)
    b = np.cos(points @ (3 * data.design(random, 2, 8)) + random.uniform(0, 6, 8)).sum(axis=1)
    return convex(np.zeros(64), largest_magnitude(A, 150 * b), lower=-50, upper=50)


def battery(seed=0):
    """A week's hourly charge of a battery, which trades power and pays for wear and for haste."""
    random, change = RandomState(seed), data.differences(168)
    price = 60 + 25 * np.sin(np.arange(167) * np.pi / 12) + 10 * random.standard_normal(167)
    haste = Excesses(sparse.vstack([change, -change]), 5, 200)
    wear = Magnitudes(change, weight=6)
    return convex(np.full(168, 10.0), Linear(price @ change), wear, haste, lower=0, upper=20)


def well_log(seed=0):
    """250 nonnegative levels in layers, from a blurred record, by total variation."""
    random = RandomState(seed)
    A = np.exp(-(((np.arange(250)[:, None] - np.arange(250)) / 3) ** 2)) / 5.3
    b = A @ np.maximum(random.normal(40, 40, 10), 0).repeat(25) + 2 * random.standard_normal(250)
    jumps = Magnitudes(data.differences(250), weight=10)
    return convex(np.zeros(250), Squares(A, b), jumps, lower=0)


def travel_times(seed=0):
    """The bounded slowness of 10 × 10 cells of rock, in s/m, from times in ms with outliers."""
    random = RandomState(seed)
    A = 5e4 * models.rays(random, 10, 300)
    b = A @ (3e-4 + 2e-4 * data.picture(random, 10, 0.05)) + random.standard_t(2, 300)
    rough = Squares(1e5 * data.image_differences(10), weight=0.1)
    return convex(np.full(100, 4e-4), Magnitudes(A, b), rough, lower=2.9e-4, upper=6e-4)


def stiffening(seed=0):
    """The springs on 30 links of a chain of masses that raise its lowest frequency, at a price."""
    random = RandomState(seed)
    ends = np.r_[np.arange(16), random.randint(12, size=14)]
    others = ends + np.r_[np.ones(16, int), random.randint(2, 6, 14)]
    links = (np.eye(17)[ends] - np.eye(17)[others])[:, 1:-1] / np.sqrt(random.uniform(1, 9, 15))
    softest = LargestEigenvalue(-np.array([np.outer(e, e).ravel() for e in links]).T, size=15)
    price = Linear(2e-4 * (others - ends))
    return convex(np.full(30, 100.0), softest, price, lower=10, upper=1000)


def membrane(seed=0):
    """A loaded membrane of 20 × 20 nodes over an obstacle. It is smooth, with bounds."""
    random, step = RandomState(seed), sparse.csr_array(np.diff(np.eye(22), axis=0)[:, 1:-1])
    slopes = sparse.vstack([sparse.kron(step, eye(20)), sparse.kron(eye(20), step)])
    obstacle = 5 * data.picture(random, 20, 0) - 3
    energy = Squares(slopes, weight=50), Linear(random.uniform(2, 8, 400))
    return convex(np.full(400, 2.0), *energy, lower=obstacle)


def balancing(seed=0):
    """Bounded masses in grams on 5 planes of a rotor, for the least vibration at 24 readings."""
    random = RandomState(seed)
    real, imaginary = (data.design(random, 24, 5, 0.8) * np.geomspace(0.01, 1, 5) for _ in "ri")
    A = np.kron(real, np.eye(2)) + np.kron(imaginary, [[0, -1], [1, 0]])
    b = A @ (200 * random.standard_normal(10)) + 10 * random.standard_normal(48)
    return convex(np.zeros(10), LargestNorm(A, b, size=2), lower=-250, upper=250)


def peaks(seed=0):
    """The heights, places and widths of three spectral lines. It is smooth, and not convex."""
    t, truth = np.linspace(640, 670, 200), np.array([9000, 2500, 400, 650, 654, 661, 1.5, 2, 1])

    def model(x):
        u = (t[:, None] - x[3:6]) / x[6:]
        shapes = np.exp(-u * u / 2)
        by_place = shapes * u * x[:3] / x[6:]
        return shapes @ x[:3], np.c_[shapes, by_place, by_place * u]

    y = model(truth)[0] + 20 * RandomState(seed).standard_normal(200)
    return models.curve_fit(model, y, [7000, 3000, 300, 649.5, 655, 660.5, 2, 2, 1.5], truth, 0.1)


def sensors(seed=0):
    """The places of 20 sensors, from exact distances to each other and to 5 anchors. Not convex."""
    random = RandomState(seed)
    truth, (i, j) = random.uniform(0, 100, (25, 2)), np.triu_indices(25, 1)
    pairs = (np.eye(25)[i] - np.eye(25)[j])[(i < 20) & (random.uniform(size=i.size) < 0.5)]
    ranges = np.linalg.norm(pairs @ truth, axis=1)

    def fun(x):
        gaps = pairs @ np.vstack([x.reshape(20, 2), truth[20:]])
        lengths = np.linalg.norm(gaps, axis=1)
        pulls = gaps * (np.sign(lengths - ranges) / lengths)[:, None]
        return np.abs(lengths - ranges).sum(), (pairs.T @ pulls)[:20].ravel()

    return wp.Problem(fun, truth[:20].ravel() + 8 * random.standard_normal(40), f_min=0)


def calibration(seed=0):
    """30 gains and 30 signals from 400 exact products, in the 1-norm. It is not convex."""
    random = RandomState(seed)
    L, R, truth = data.design(random, 400, 30), data.design(random, 400, 30), random.normal(size=60)
    b = (L @ truth[:30]) * (R @ truth[30:])

    def fun(x):
        left, right = L @ x[:30], R @ x[30:]
        signs = np.sign(left * right - b) / 400
        return signs @ (left * right - b), np.r_[(signs * right) @ L, (signs * left) @ R]

    return wp.Problem(fun, truth + 0.5 * random.standard_normal(60), f_min=0)


PROBLEMS = {
    build.__name__: build
    for build in (
        wages,
        credit,
        diagnosis,
        survival,
        rank_regression,
        gene_sets,
        heating,
        mirror,
        battery,
        well_log,
        travel_times,
        stiffening,
        membrane,
        balancing,
        peaks,
        sensors,
        calibration,
    )
}
