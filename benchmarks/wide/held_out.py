"""The half that no solver may be tuned on. Each function takes a seed, and gives a `Problem`."""

import numpy as np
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


def lad_lasso(seed=0):
    """Least absolute deviations with an ℓ₁ penalty, correlated features and heavy tails."""
    random = RandomState(seed)
    A = data.design(random, 400, 160, 0.6)
    b = A @ data.few_nonzero(random, 160, 60) + random.standard_t(2, 400)
    return convex(np.zeros(160), Magnitudes(A, b), Magnitudes(eye(160), weight=4))


def elastic_net(seed=0):
    """The mean squared error of 150 observations, with ℓ₁ and ℓ₂ penalties."""
    random = RandomState(seed)
    A = data.design(random, 150, 400, 0.7)
    b = A @ (2 * data.few_nonzero(random, 400, 15)) + random.standard_normal(150)
    penalties = Magnitudes(eye(400), weight=0.3), Squares(eye(400), weight=0.05)
    return convex(np.zeros(400), Squares(A, b, 1 / 150), *penalties)


def quantile_spline(seed=0):
    """A broken line through the lower quartile, which pays for each change of slope."""
    random = RandomState(seed)
    t = random.uniform(0, 44, 600)
    b = 100 + 30 * np.sin(t / 6) + (3 + t / 4) * random.standard_normal(600)
    A = np.maximum(0, 1 - np.abs(t[:, None] - np.arange(45)))
    bends = Magnitudes(data.differences(45, 2), weight=2)
    return convex(np.zeros(45), Excesses(-A, -b, 0.25), Excesses(A, b, 0.75), bends)


def low_pass_filter(seed=0):
    """The symmetric filter of 81 taps with the least ripple, which counts tenfold when stopping."""
    edge = RandomState(seed).uniform(0.2, 0.5)
    frequency = np.pi * np.r_[np.linspace(0, edge, 300), np.linspace(edge + 0.05, 1, 500)]
    passes = np.arange(800) < 300
    A = np.where(passes, 1, 10)[:, None] * np.cos(np.outer(frequency, np.arange(41)))
    return convex(np.zeros(41), largest_magnitude(A, 1.0 * passes))


def illumination(seed=0):
    """The powers in [0, 1] of 30 lamps that light 400 patches of floor most evenly."""
    random = RandomState(seed)
    lamps, height = random.uniform(0, 10, (30, 2)), random.uniform(1.5, 4, 30)
    floor = np.mgrid[0:10:20j, 0:10:20j].reshape(2, -1).T
    squares = ((floor[:, None] - lamps) ** 2).sum(axis=2) + height**2
    light = largest_magnitude(500 * height / squares**1.5, np.full(400, 100.0))
    return convex(np.full(30, 0.5), light, lower=0, upper=1)


def fused_lasso(seed=0):
    """Coefficients that are few, and come in runs."""
    random = RandomState(seed)
    A = data.design(random, 100, 150)
    b = A @ data.few_nonzero(random, 15, 4).repeat(10) + random.standard_normal(100)
    penalties = Magnitudes(eye(150), weight=5), Magnitudes(data.differences(150), weight=20)
    return convex(np.zeros(150), Squares(A, b), *penalties)


def multitask(seed=0):
    """Three regressions, which pay for each feature's largest coefficient."""
    random = RandomState(seed)
    A = np.kron(data.design(random, 60, 30, 0.4), np.eye(3))
    truth = data.few_nonzero(random, 30, 6).repeat(3) * random.uniform(0.3, 1.7, 90)
    b = A @ truth + 0.5 * random.standard_normal(180)
    largest = Maxima(sparse.kron(eye(90), [[1], [-1]]), weight=15, size=6)
    return convex(np.zeros(90), Squares(A, b), largest)


def robust_deconvolution(seed=0):
    """Nonnegative spikes, from a blurred signal with outliers, by Huber's loss."""
    random = RandomState(seed)
    A = np.exp(-(((np.linspace(0, 99, 250)[:, None] - np.arange(100)) / 2) ** 2))
    b = A @ np.abs(20 * data.few_nonzero(random, 100, 12)) + 0.5 * random.standard_t(2, 250)
    return convex(np.zeros(100), Huber(A, b), Linear(np.full(100, 0.2)), lower=0)


def l1_hinge(seed=0):
    """The mean hinge loss, with an ℓ₁ penalty on all but the intercept."""
    random = RandomState(seed)
    A = data.with_intercept(data.design(random, 250, 70, 0.4))
    M = data.margins(random, A, data.few_nonzero(random, 71, 12), 1)
    return convex(np.zeros(71), Excesses(-M, -1, 1 / 250), Magnitudes(eye(70, 71), weight=0.01))


def all_rivals_hinge(seed=0):
    """Each of 180 samples pays for every rival among 5 classes."""
    gaps, rival = data.class_gaps(RandomState(seed), 180, 11, 5)
    return convex(np.zeros(55), Excesses(gaps[rival], -1), Squares(eye(55), weight=2))


def group_logistic(seed=0):
    """Logistic regression on 30 groups of 3 features."""
    random = RandomState(seed)
    A = data.design(random, 350, 90, 0.3)
    M = data.margins(random, A, data.few_nonzero(random, 30, 5).repeat(3), 1.5)
    return convex(np.zeros(90), Logistic(-M), Norms(eye(90), weight=10, size=3))


def trend_filter(seed=0):
    """Denoising with an ℓ₁ penalty on second differences."""
    random = RandomState(seed)
    b = (0.2 * random.standard_normal(8)).repeat(25).cumsum() + 0.5 * random.standard_normal(200)
    return convex(b, Squares(eye(200), b), Magnitudes(data.differences(200, 2), weight=3))


def isotropic_variation(seed=0):
    """Isotropic total-variation denoising of 44 × 44 pixels."""
    b = data.picture(RandomState(seed), 44, 0.15)
    variation = Norms(data.image_differences(44), weight=0.12, size=2)
    return convex(b, Squares(eye(b.size), b), variation)


def drawdown(seed=0):
    """The long-only portfolio of 45 assets whose largest fall from a peak is least."""
    gains = np.vstack([np.zeros(45), data.returns(RandomState(seed), 90, 45).cumsum(axis=0)])
    peak, trough = np.triu_indices(91, 1)
    fall = Maxima(gains[peak] - gains[trough], size=peak.size)
    return convex(np.full(45, 1 / 45), fall, Magnitudes(np.ones(45), 1, weight=200), lower=0)


def rebalancing(seed=0):
    """Standard deviation less mean, with a cost for each trade. No weight exceeds 8%."""
    random = RandomState(seed)
    R, held = data.returns(random, 200, 50), random.dirichlet(np.full(50, 5))
    mean = R.mean(axis=0)
    return convex(
        held.clip(0, 0.08),
        Norms((R - mean) / np.sqrt(200), weight=2, size=200),
        Linear(-mean),
        Magnitudes(eye(50), held, weight=0.3),
        Magnitudes(np.ones(50), 1, weight=30),
        lower=0,
        upper=0.08,
    )


def auction(seed=0):
    """The Lagrangian dual of choosing among 300 bids for bundles of 150 goods."""
    random = RandomState(seed)
    A = data.incidence(random, 150, 300, 0.02)
    bids = A.T @ random.uniform(5, 15, 150) * random.uniform(0.7, 1.3, 300)
    return convex(np.zeros(150), Linear(np.ones(150)), Excesses(-A.T, -bids), lower=0)


def shortest_paths(seed=0):
    """Minus the Lagrangian dual of 120 flows, each with 6 paths over 35 links that charge tolls."""
    random = RandomState(seed)
    paths = random.uniform(size=(720, 35)).argsort(axis=1) < 4
    flows = sparse.csr_array(random.uniform(1, 10, 120).repeat(6)[:, None] * paths)
    capacity = flows.sum(axis=0) / 6 * 1.1  # a tenth more than splitting each flow evenly needs
    cheapest = Maxima(-flows, flows @ random.uniform(1, 20, 35), size=6)
    return convex(np.zeros(35), Linear(capacity), cheapest, lower=0)


def capacitated_transport(seed=0):
    """Minus the Lagrangian dual of shipping from 25 depots to 40 shops on limited routes."""
    random = RandomState(seed)
    depots, shops = random.uniform(0, 100, (25, 1, 2)), random.uniform(0, 100, (40, 2))
    plan = random.exponential(1, (25, 40))
    routes = np.c_[np.eye(25).repeat(40, axis=0), np.tile(np.eye(40), (25, 1))]
    limit, cost = plan.ravel() + 4, np.linalg.norm(depots - shops, axis=2).ravel()
    savings = Excesses(sparse.csr_array(limit[:, None] * routes), limit * cost)
    return convex(np.zeros(65), Linear(-routes.T @ plan.ravel()), savings)


def pipe_network(seed=0):
    """The shortest tree of a given shape from 14 fixed points, through 12 joints inside a cube."""
    random = RandomState(seed)
    ends = random.uniform(-10, 10, (14, 3))
    spurs = np.eye(12)[np.r_[0, np.arange(12), 11]]
    return convex(
        random.uniform(-4, 4, 36),
        Norms(np.kron(spurs, np.eye(3)), ends[ends[:, 0].argsort()].ravel(), size=3),
        Norms(sparse.kron(data.differences(12), eye(3)), size=3),
        lower=-4,
        upper=4,
    )


def complex_minimax(seed=0):
    """The least largest modulus of 150 complex residuals in 12 complex unknowns."""
    random = RandomState(seed)
    real, imaginary = data.design(random, 150, 12, 0.5), data.design(random, 150, 12, 0.5)
    A = np.kron(real, np.eye(2)) + np.kron(imaginary, [[0, -1], [1, 0]])
    b = A @ random.standard_normal(24) + random.standard_normal(300)
    return convex(np.zeros(24), LargestNorm(A, b, size=2))


def cut_bound(seed=0):
    """The eigenvalue bound on the largest cut of a weighted graph with 32 nodes."""
    random = RandomState(seed)
    W = np.triu(random.uniform(size=(32, 32)) * (random.uniform(size=(32, 32)) < 0.3), 1)
    laplacian = np.diag((W + W.T).sum(axis=0)) - W - W.T
    diagonal = eye(32 * 32, format="csc")[:, ::33]
    top = LargestEigenvalue(diagonal, -laplacian.ravel() / 4, weight=32, size=32)
    return convex(np.zeros(32), top, Linear(-np.ones(32)))


def unscaled_logistic(seed=0):
    """Smooth logistic regression, on correlated features in units that differ a thousandfold."""
    random = RandomState(seed)
    units = np.logspace(-1.5, 1.5, 70)
    A = data.design(random, 600, 70, 0.9) * units
    M = data.margins(random, A, 0.3 * random.standard_normal(70) / units, 2)
    return convex(np.zeros(70), Logistic(-M), Squares(eye(70), weight=0.001))


PROBLEMS = classical(
    "dem", "mifflin_2", "wolfe", "rosen_suzuki", "el_attar", "steiner_2", "maxl", "goffin"
) | {
    build.__name__: build
    for build in (
        lad_lasso,
        elastic_net,
        quantile_spline,
        low_pass_filter,
        illumination,
        fused_lasso,
        multitask,
        robust_deconvolution,
        l1_hinge,
        all_rivals_hinge,
        group_logistic,
        trend_filter,
        isotropic_variation,
        drawdown,
        rebalancing,
        auction,
        shortest_paths,
        capacitated_transport,
        pipe_network,
        complex_minimax,
        cut_bound,
        unscaled_logistic,
    )
}
