"""The problems that may be used in tuning. Each takes a random generator, and gives a `Problem`."""

import numpy as np
from scipy import special

from .problem import Problem, added_noise, integrated, printed, relative_noise, repeatable_noise


def drug_levels(random):
    """Fit two exponentials to concentrations in blood. The misfit has five printed digits."""
    t = np.geomspace(0.1, 48, 25)

    def curve(p):
        return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t)

    data = curve([80, 1.5, 20, 0.08]) * random.lognormal(0, 0.03, t.size)

    def true(p):
        return np.sum((curve(p) / data - 1) ** 2)

    return Problem(true, [50, 1, 10, 0.2], printed(true, ".4e"))


def epidemic(random):
    """Fit an epidemic's rates and first cases to counts, with relative noise of 1e-3."""

    def curve(p):
        def rates(s, i):
            return -p[0] * s * i, p[0] * s * i - p[1] * i

        return 1e4 * integrated(rates, [1 - p[2], p[2]], 2.0, 30)[:, 1]

    data = random.poisson(curve([0.45, 0.15, 2e-3]))

    def true(p):
        return np.sum((curve(p.tolist()) - data) ** 2 / (data + 1))

    return Problem(true, [0.3, 0.1, 5e-3], relative_noise(true, 1e-3), [(0, 1), (0, 1), (0, 0.1)])


def newsvendor(random, goods=6):
    """The stocks of least expected cost, which is estimated from 2000 fresh days in each call."""
    mean, short = random.uniform(20, 200, goods), random.uniform(2, 8, goods)

    def true(x):
        z = (x - mean) / (mean / 5)
        lack = mean / 5 * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))
        return np.sum(x - mean + (1 + short) * lack)

    def seen(x, random):
        left = x - mean * (1 + random.normal(size=(2000, goods)) / 5)
        return np.maximum(left, -short * left).mean(axis=0).sum()

    return Problem(true, np.full(goods, 50.0), seen, [(0, None)] * goods)


def logistic_single(random, n=20):
    """Logistic regression on correlated columns, in single precision."""
    A = random.normal(size=(200, n)).cumsum(axis=1) / 2
    A *= np.sign(A @ random.normal(size=n) / 4 + random.logistic(size=200))[:, None]
    single = A.astype(np.float32)

    def seen(x, random):
        return float(np.logaddexp(0, -single @ x.astype(np.float32)).mean())

    return Problem(lambda x: np.logaddexp(0, -A @ x).mean(), np.zeros(n), seen)


def cantilever(random):
    """The lightest beam of five sections. The simulation fails if the beam bends too far."""

    def true(x):
        holds = x.min() > 0 and np.sum([61, 37, 19, 7, 1] / x**3) <= 1
        return 0.0624 * x.sum() if holds else np.nan

    return Problem(true, np.full(5, 8.0))


def pid_tuning(random):
    """Gains for a plant of three lags, by the summed absolute error, printed to three decimals."""

    def true(k):
        p, i, d = k.tolist()

        def rates(a, b, y, total):
            return min(max(p * (1 - y) + i * total - d * (b - y), -3), 3) - a, a - b, b - y, 1 - y

        return 0.25 * np.abs(1 - integrated(rates, [0, 0, 0, 0], 0.25, 60)[:, 2]).sum() + k @ k / 50

    return Problem(true, [0.5, 0.1, 0.1], printed(true, ".3f"))


def spectrum(random):
    """Fit four peaks to a spectrum, with noise of 1e-4 that is the same whenever x is."""
    t = np.linspace(400, 700, 120)[:, None]

    def curve(p):
        return (p[:4] / (1 + ((t - p[4:8]) / p[8:]) ** 2)).sum(axis=1)

    data = curve(np.array([3, 5, 2, 4, 450, 520, 560, 640, 12, 18, 10, 25]))
    data += random.normal(0, 0.05, data.size)

    def true(p):
        return np.sum((curve(p) - data) ** 2)

    start = [3, 3, 3, 3, 440, 510, 570, 630, 20, 20, 20, 20]
    return Problem(true, start, repeatable_noise(true, 1e-4))


def cluster(random):
    """The Lennard-Jones energy of five atoms, exactly."""
    first, second = np.triu_indices(5, 1)

    def true(x):
        atoms = x.reshape(5, 3)
        inverse = np.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** -3
        return 4 * np.sum(inverse**2 - inverse)

    start = [[0.8, 0, 0], [-0.4, 0.7, 0], [-0.4, -0.7, 0], [0, 0, 1.1], [0, 0, -1.1]]
    return Problem(true, np.ravel(start) + random.normal(0, 0.1, 15))


def filter_design(random, taps=10):
    """The largest ripple of a low-pass filter, exactly."""
    w = np.r_[np.linspace(0, 1, 30), np.linspace(1.5, np.pi, 50)]
    A = np.cos(np.outer(w, np.arange(taps)))
    return Problem(lambda x: np.abs(A @ x - (w <= 1)).max(), np.full(taps, 0.1))


def beam_steering(random, n=16):
    """Set the magnets of a beam line, by a measured loss with added noise."""
    response = np.tril(np.sin(np.subtract.outer(*[np.cumsum(random.uniform(0.5, 1.5, n))] * 2) + 1))
    best = random.normal(0, 0.4, n)

    def true(x):
        return np.log1p((response @ (x - best)) ** 2).sum()

    return Problem(true, np.zeros(n), added_noise(true, 0.003), [(-2, 2)] * n)


def correlations(random):
    """The nearest correlations to a table that is not valid. It fails if they are not valid."""
    upper, wanted = np.triu_indices(4, 1), np.array([0.9, 0.8, -0.5, -0.3, 0.7, 0.6])

    def true(x):
        C = np.eye(4)
        C[upper] = x
        return np.sum((x - wanted) ** 2) if np.linalg.eigvalsh(C, "U")[0] > 0 else np.nan

    return Problem(true, np.zeros(6))


def robust_fit(random, n=8):
    """Least absolute deviations on columns of unlike sizes, with relative noise of 1e-3."""
    A = random.normal(1, 1, size=(60, n)) * np.geomspace(0.1, 100, n)
    b = A @ (3 / np.geomspace(0.1, 100, n)) + random.standard_t(2, 60) / 3

    def true(x):
        return np.abs(A @ x - b).sum()

    return Problem(true, np.ones(n), relative_noise(true, 1e-3))


PROBLEMS = {
    build.__name__: build
    for build in (
        *(drug_levels, epidemic, newsvendor, logistic_single, cantilever, pid_tuning),
        *(spectrum, cluster, filter_design, beam_steering, correlations, robust_fit),
    )
}
