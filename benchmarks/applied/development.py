"""The half that solvers may be tuned on. Each function takes a seed, and gives a `Problem`."""

import numpy as np
from numpy.random import RandomState
from scipy import sparse
from scipy.sparse import eye_array as eye

import wolfepack as wp

from ..wide import data
from ..wide.posing import convex
from ..wide.terms import (
    Excesses,
    Huber,
    LargestEigenvalue,
    LargestNorm,
    Linear,
    Magnitudes,
    Norms,
    Squares,
    largest_magnitude,
)
from . import models


def house_prices(seed=0):
    """Least absolute deviations of prices in dollars, on raw columns."""
    random = RandomState(seed)
    A, truth = models.survey(random, 400, 12)
    b = 3e5 + 2e4 * (A @ truth + random.standard_t(3, 400))
    return convex(np.zeros(12), Magnitudes(A, b, 1 / 400))


def raw_lasso(seed=0):
    """The lasso on raw columns, with no penalty on the intercept."""
    random = RandomState(seed)
    A, truth = models.survey(random, 200, 60, 3)
    b = A @ (truth * (random.uniform(size=60) < 0.3)) + random.standard_normal(200)
    return convex(np.zeros(60), Squares(A, b), Magnitudes(eye(59, 60), weight=60))


def raw_huber(seed=0):
    """Huber's regression on raw columns."""
    random = RandomState(seed)
    A, truth = models.survey(random, 300, 25)
    return convex(np.zeros(25), Huber(A, 20 + A @ truth + random.standard_t(2, 300)))


def claim_counts(seed=0):
    """Poisson regression on raw columns."""
    random = RandomState(seed)
    A, truth = models.survey(random, 500, 20)
    counts = random.poisson(np.exp(0.5 + 0.2 * A @ truth))
    return models.likelihood(lambda z: (np.exp(z).sum() - counts @ z, np.exp(z) - counts), A)


def tube_regression(seed=0):
    """Support vector regression on 80 radial basis functions."""
    random = RandomState(seed)
    t = random.uniform(0, 10, 300)
    A = np.exp(-((t[:, None] - np.linspace(0, 10, 80)) ** 2) / 0.3)
    b = 5 * np.sinc(t - 4) + t / 2 + 0.3 * random.standard_normal(300)
    return convex(np.zeros(80), Excesses(A, b + 0.2), Excesses(-A, 0.2 - b), Squares(eye(80)))


def dose_response(seed=0):
    """A nearly isotonic fit of 100 proportions."""
    random = RandomState(seed)
    b = random.binomial(20, 1 / (1 + np.exp(-np.linspace(-4, 4, 100)))) / 20
    falls = Excesses(-data.differences(100), weight=0.2)
    return convex(np.full(100, 0.5), Squares(eye(100), b), falls, lower=0, upper=1)


def docking(seed=0):
    """The least fuel, in 60 bounded burns on two axes, that brings a craft in orbit to rest."""
    rate, step = 1.1e-3, 30.0
    drift = np.array(
        [[0, 0, 1, 0], [0, 0, 0, 1], [3 * rate**2, 0, 0, 2 * rate], [0, 0, -2 * rate, 0]]
    )
    A, weights = np.eye(4) + step * drift, np.array([0.1, 0.1, 30, 30])
    start = RandomState(seed).uniform(-1, 1, 4) * [300, 1000, 0.3, 0.3]
    M = models.responses(A, step * np.eye(4, 2, -2), 60)[-1]
    free = np.linalg.matrix_power(A, 60) @ start
    miss = Norms(weights[:, None] * M, -weights * free, size=4)
    return convex(np.zeros(120), Magnitudes(eye(120), weight=step), miss, lower=-0.01, upper=0.01)


def antenna(seed=0):
    """The bounded complex weights of 16 antennas, for the lowest side lobes at a gain of 1."""
    places = np.cumsum(RandomState(seed).uniform(0.35, 0.6, 16))

    def pattern(degrees):
        phase = 2 * np.pi * np.outer(np.cos(np.radians(degrees)), places)
        return np.kron(np.cos(phase), np.eye(2)) + np.kron(np.sin(phase), [[0, -1], [1, 0]])

    lobes = LargestNorm(pattern(np.r_[0:61, 80:181]), weight=100, size=2)
    gain = Norms(pattern([70]), [1, 0], weight=100, size=2)
    return convex(np.zeros(32), lobes, gain, lower=-0.08, upper=0.08)


def radiotherapy(seed=0):
    """The strengths of 150 beams, which pay for each gray too few in a tumour or too many."""
    dose = models.rays(RandomState(seed), 20, 150).T
    tumour = np.hypot(*(np.mgrid[0:20, 0:20].reshape(2, -1) - [[8], [11]])) < 4
    cold, hot = Excesses(-dose[tumour], -60, 10), Excesses(dose, np.where(tumour, 66, 20))
    return convex(np.ones(150), cold, hot, Linear(0.01 * dose.sum(axis=0)), lower=0)


def tomography(seed=0):
    """14 × 14 densities in [0, 1] from 120 rays, with a penalty on total variation."""
    random = RandomState(seed)
    A = models.rays(random, 14, 120)
    b = A @ data.picture(random, 14, 0) + 0.05 * random.standard_normal(120)
    variation = Magnitudes(data.image_differences(14), weight=0.1)
    return convex(np.zeros(196), Squares(A, b), variation, lower=0, upper=1)


def grid_state(seed=0):
    """The phase angles of 90 buses, from flows and injections in megawatts with gross errors."""
    random = RandomState(seed)
    ends = np.r_[np.arange(1, 91), random.randint(1, 91, 50)]
    others = np.maximum(ends - random.randint(1, 8, 140), 0)
    lines = np.eye(91)[ends] - np.eye(91)[others]
    flows = 100 * lines / 10 ** random.uniform(-2, -0.5, (140, 1))
    A = np.vstack([flows, lines.T @ flows])[:, 1:]
    b = A @ (0.02 * random.standard_normal(90)) + random.standard_t(1.5, len(A))
    return convex(np.zeros(90), Magnitudes(A, b))


def mixing(seed=0):
    """The weights on the 45 edges of a graph with which averaging converges fastest."""
    random = RandomState(seed)
    ends = np.r_[np.arange(18), random.randint(18, size=27)]
    others = (ends + np.r_[np.ones(18, int), random.randint(2, 9, 27)]) % 18
    edges = np.eye(18)[ends] - np.eye(18)[others]
    both = np.array([np.kron(np.diag([-1, 1]), np.outer(e, e)).ravel() for e in edges]).T
    rest = np.kron(np.diag([-1, 1]), np.eye(18) - 1 / 18).ravel()
    return convex(
        np.full(45, 0.05), LargestEigenvalue(sparse.csr_array(both), rest, size=36), lower=0
    )


def unmixing(seed=0):
    """Nonnegative least squares: the amounts of 300 substances in one spectrum."""
    random = RandomState(seed)
    centres, widths = random.uniform(0, 400, (2, 3, 300)) * [[[1]], [[0.02]]]
    A = np.exp(-(((np.arange(400)[:, None, None] - centres) / (2 + widths)) ** 2)).sum(axis=1)
    A *= 10 ** random.uniform(0, 2, 300)
    b = A @ np.abs(data.few_nonzero(random, 300, 40)) + 0.5 * random.standard_normal(400)
    return convex(np.zeros(300), Squares(A, b), lower=0)


def stocking(seed=0):
    """Orders for 500 goods, under 8 scenarios of demand, with a fee for overfilling 5 stores."""
    random = RandomState(seed)
    usual, price = 10 ** random.uniform(1, 3, 500), random.uniform(2, 20, 500)
    demand = (usual * random.lognormal(0, 0.4, (8, 500))).ravel()
    value = sparse.vstack([sparse.diags_array(price)] * 8)
    lost = Excesses(-value, -np.tile(price, 8) * demand, 1 / 8)
    room = np.eye(5).repeat(100, axis=1) * random.uniform(0.5, 2, 500)
    fee = Excesses(room, 0.8 * room @ usual, 3)
    return convex(np.zeros(500), Linear(0.4 * price), lost, fee, lower=0)


def flatness(seed=0):
    """The plane from which 200 points on a machined plate, in millimetres, stray least."""
    random = RandomState(seed)
    A = data.with_intercept(random.uniform(0, 1, (200, 2)) * [800, 300])
    microns = A @ [0.2, -0.5, 12_000] + random.uniform(-8, 8, 200)
    return convex(np.zeros(3), largest_magnitude(1000 * A, microns))


def decay(seed=0):
    """The amounts and the rates of three decaying isotopes. It is smooth, and not convex."""
    t, truth = np.geomspace(1, 3000, 120), np.array([5000, 800, 60, 0.1, 0.01, 0.0007])

    def model(x):
        terms = np.exp(-np.outer(t, x[3:]))
        return terms @ x[:3], np.c_[terms, -t[:, None] * terms * x[:3]]

    y = model(truth)[0] + 3 * RandomState(seed).standard_normal(120)
    return models.curve_fit(model, y, truth * [0.5, 2, 2, 2, 0.6, 1.5], truth, 0)


def phase_retrieval(seed=0):
    """50 unknowns from 300 exact squared measurements, in the 1-norm. It is not convex."""
    random = RandomState(seed)
    A, truth = data.design(random, 300, 50), random.standard_normal(50)
    b = (A @ truth) ** 2

    def fun(x):
        z = A @ x
        return np.abs(z * z - b).mean(), 2 * (np.sign(z * z - b) * z) @ A / 300

    return wp.Problem(fun, truth + 0.7 * random.standard_normal(50), f_min=0)


PROBLEMS = {
    build.__name__: build
    for build in (
        house_prices,
        raw_lasso,
        raw_huber,
        claim_counts,
        tube_regression,
        dose_response,
        docking,
        antenna,
        radiotherapy,
        tomography,
        grid_state,
        mixing,
        unmixing,
        stocking,
        flatness,
        decay,
        phase_retrieval,
    )
}
