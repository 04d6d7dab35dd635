"""The problems that are run only to report. Each takes a generator, and gives a `Problem`."""

import numpy as np
from scipy import special

from .problem import Problem, added_noise, integrated, printed, relative_noise, repeatable_noise


def impedance(random):
    """Fit a circuit of two resistor-capacitor pairs to a battery, with five printed digits."""
    w = np.geomspace(0.1, 1e5, 40)

    def curve(p):
        return p[0] + p[1] / (1 + 1j * w * p[1] * p[2]) + p[3] / (1 + 1j * w * p[3] * p[4])

    data = curve([12, 45, 2e-5, 130, 3e-3]) * (1 + random.normal(0, 0.01, w.size))

    def true(p):
        return np.sum(np.abs(curve(p) / data - 1) ** 2)

    return Problem(true, [20, 100, 1e-5, 100, 1e-3], printed(true, ".4e"))


def predators(random):
    """Fit the rates of Lotka and Volterra's model to a census, with relative noise of 1e-3."""

    def curve(p):
        def rates(prey, hunters):
            return prey * (p[0] - p[1] * hunters), hunters * (p[2] * prey - p[3])

        return integrated(rates, [30.0, 4.0], 0.3, 30)

    data = curve([0.55, 0.028, 0.026, 0.84]) * random.lognormal(0, 0.05, (30, 2))

    def true(p):
        return np.sum((curve(p.tolist()) - data) ** 2)

    return Problem(true, [0.7, 0.04, 0.02, 0.7], relative_noise(true, 1e-3))


def expected_utility(random, assets=8):
    """The holdings of best exponential utility, estimated from 2000 fresh pairs of scenarios."""
    mean = random.uniform(0.1, 0.4, assets)
    L = 0.3 * np.eye(assets) + random.normal(0, 0.08, (assets, assets))

    def true(x):
        return np.sum((x @ L) ** 2) / 2 - mean @ x

    def seen(x, random):
        losses = np.linalg.norm(x @ L) * random.normal(size=2000)
        return special.logsumexp([losses, -losses], b=1 / 4000) - mean @ x

    return Problem(true, np.full(assets, -2.0), seen)


def tomography_single(random, n=18):
    """Recover the densities of layers from counts of photons, in single precision."""
    paths = random.uniform(0, 0.3, (60, n)) * (random.random((60, n)) < 0.4)
    counts = random.poisson(1000 * np.exp(-paths @ random.uniform(0.2, 2, n)))

    def misfit(x, kind):
        expected = 1000 * np.exp(-paths.astype(kind) @ x.astype(kind))
        return np.sum((expected - counts.astype(kind)) ** 2 / counts.astype(kind))

    return Problem(lambda x: misfit(x, float), np.ones(n), lambda x, _: misfit(x, np.float32))


def spring(random):
    """The lightest coil spring. The simulation fails if it yields, surges or is too stiff."""

    def true(x):
        d, D, coils = x
        shear = (4 * D**2 - d * D) / (12566 * (D * d**3 - d**4)) + 1 / (5108 * d**2)
        holds = D**3 * coils >= 71785 * d**4 and shear <= 1 and 140.45 * d >= D**2 * coils
        return (coils + 2) * D * d**2 if holds and d < D else np.nan

    return Problem(true, [0.07, 0.6, 10], bounds=[(0.05, 2), (0.25, 1.3), (2, 15)])


def absorber(random):
    """Tune a mass damper for the lowest peak of the response, printed to three decimals."""
    r = np.linspace(0.6, 1.4, 200)

    def true(x):
        link = x[0] ** 2 + 2j * x[1] * x[0] * r
        return np.abs((link - r**2) / ((1 - r**2) * (link - r**2) - 0.05 * r**2 * link)).max()

    return Problem(true, [1.2, 0.3], printed(true, ".3f"), [(0.5, 2), (0.01, 1)])


def coating(random, layers=8):
    """The thicknesses of layers that reflect least, with noise of 1e-4 that repeats with x."""
    waves, indices = np.linspace(450, 650, 20), [2.1, 1.38] * (layers // 2)

    def true(x):
        admittance = np.full(waves.size, 1.52 + 0j)
        for index, thickness in zip(indices, x, strict=True):
            turn = 1j * np.tan(2 * np.pi * index * thickness / waves)
            admittance = index * (admittance + index * turn) / (index + admittance * turn)
        return 100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2)

    start = [15, 40, 30, 20, 90, 10, 30, 120]
    return Problem(true, start, repeatable_noise(true, 1e-4), [(0, 300)] * layers)


def garch(random):
    """The likelihood of a model of volatility, exactly. It is undefined if a variance is not."""
    returns, variance = [], 1e-4
    for shock in random.normal(size=200):
        returns.append(variance**0.5 * float(shock))
        variance = 1e-5 + 0.15 * returns[-1] ** 2 + 0.75 * variance

    def true(p):
        (mean, base, news, memory), variances = p.tolist(), [1e-4]
        for r in returns[:-1]:
            variances.append(base + news * (r - mean) * (r - mean) + memory * variances[-1])
        return np.sum(np.log(variances) + (np.array(returns) - mean) ** 2 / variances) / 2

    return Problem(true, [1e-3, 5e-5, 0.3, 0.5])


def depots(random):
    """Place six depots, for the least distance to their customers and along a route, exactly."""
    customers = random.normal(size=(6, 5, 2)) * 10 + random.uniform(0, 100, (6, 1, 2))

    def true(x):
        places = x.reshape(6, 2)
        route = np.linalg.norm(np.diff(places, axis=0), axis=1).sum()
        return np.linalg.norm(customers - places[:, None], axis=2).sum() + 3 * route

    return Problem(true, random.uniform(0, 100, 12))


def mirror(random, n=20):
    """Shape a deformable mirror, by a measured brightness with added noise."""
    influence = np.exp(-(np.subtract.outer(np.linspace(0, n - 1, 60), np.arange(n)) ** 2))
    aberration = influence @ random.normal(0, 0.6, n)

    def true(x):
        return 1 - np.abs(np.exp(1j * (influence @ x - aberration)).mean()) ** 2

    return Problem(true, np.zeros(n), added_noise(true, 3e-4), [(-3, 3)] * n)


def stable_model(random, n=5):
    """Fit an autoregression to a series that grows. It fails if the model is not stable."""
    series = 1.04 ** np.arange(60) * np.cos(0.5 * np.arange(60)) + random.normal(0, 0.3, 60)
    past = np.lib.stride_tricks.sliding_window_view(series, n)[:-1, ::-1]

    def true(x):
        is_stable = np.abs(np.roots(np.r_[1, -x])).max() < 0.97
        return np.mean((past @ x - series[n:]) ** 2) if is_stable else np.nan

    return Problem(true, np.full(n, 0.1))


def dose_plan(random, beams=10):
    """Weights of beams, with penalties for too little or too much dose, and noise of 1e-3."""
    place = np.linspace(-1, 1, 50)
    dose = np.exp(-((np.subtract.outer(place, np.linspace(-0.9, 0.9, beams)) / 0.25) ** 2))
    is_tumour = np.abs(place - 0.1) < 0.35

    def true(x):
        given = dose @ x
        return np.abs(given[is_tumour] - 60).sum() + np.maximum(given[~is_tumour] - 15, 0).sum() / 2

    return Problem(true, np.full(beams, 10.0), relative_noise(true, 1e-3), [(0, None)] * beams)


PROBLEMS = {
    build.__name__: build
    for build in (
        *(impedance, predators, expected_utility, tomography_single, spring, absorber),
        *(coating, garch, depots, mirror, stable_model, dose_plan),
    )
}
