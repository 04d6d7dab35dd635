"""How often the 95% intervals of [refine] hold the truth, in seeded simulations.

The goals choose the runs round by round as they do in a sweep, and stop by their own rules. Only
the runs are simulated: each is a known mean plus noise. A start has the same noise at every
setting, as when a function draws from its seed, or else noise of its own at each.
"""

import itertools
import math

import numpy as np
from scipy import special, stats

from wolfepack.sweeps.refining.best import Best
from wolfepack.sweeps.refining.goal import Noise, Sample, is_binary
from wolfepack.sweeps.refining.precision import Precision
from wolfepack.sweeps.refining.threshold import PLACE, Threshold
from wolfepack.sweeps.spec.refinement import Question

from .measure import print_table

TRIALS, MAX_RUNS, FIRST = 1000, 200_000, 8
LOGNORMAL = stats.lognorm(1)
NOISES = {  # Each turns uniform numbers into results with this mean, and has a typical size.
    "normal": (lambda u, mean: mean + special.ndtri(u), 1.0),
    "skewed": (lambda u, mean: mean + (np.exp(special.ndtri(u)) - LOGNORMAL.mean()) / 2, 1.0),
    "rare, 0 or 1": (lambda u, mean: 1.0 * (u < mean), 0.02),
    "rare, 0 or 50": (lambda u, mean: 50.0 * (u < mean / 50), 1.0),
}


def simulate(question, goal, places, result, is_common, seed):
    """Return the answer and the runs, where ``result(u, place)`` gives the results of starts."""

    def sample(place, runs):
        random = np.random.default_rng([seed, 0 if is_common else hash(place) % 2**32])
        return Sample({PLACE: place}, result(random.random(runs), place), runs)

    samples = {place: sample(place, FIRST) for place in places}
    while True:
        given = list(samples.values())
        asked = goal(question, given, Noise(True, is_binary(given, False)))
        answer, made = asked.answer(), sum(each.runs for each in given)
        is_over = answer.settled or made >= MAX_RUNS
        if is_over or not (wishes := asked.wishes(FIRST * len(places), MAX_RUNS - made)):
            return answer, made
        for wish in wishes:
            place = (wish.changes or wish.sample.options)[PLACE]
            samples[place] = sample(place, wish.runs)


def precision(noise, size, is_common, seed):
    # The widths go from one that a few runs would seem to reach to one that takes thousands.
    width = size * [2, 1, 0.5, 0.2][seed % 4]
    question = Question(goal="precision", metric="f", width=width, max_runs=MAX_RUNS)
    return *simulate(question, Precision, [0.0], lambda u, _: noise(u, size), True, seed), size


def threshold(noise, size, is_common, seed):
    root, width = np.random.default_rng(seed).uniform(0.2, 0.8), [0.2, 0.1][seed % 2]
    root = 0.5 if seed % 5 == 0 else root  # A listed value may lie on the threshold.

    def result(u, place):
        return noise(u, size * math.exp(3 * (place - root)))

    keys = {"along": "a", "level": size, "width": width, "max_runs": MAX_RUNS}
    question = Question(goal="threshold", metric="f", **keys)
    return *simulate(question, Threshold, [0.0, 0.5, 1.0], result, is_common, seed), root


def best(noise, size, is_common, seed):
    means = size * (1 + [0.1, 0.3][seed % 2] * np.arange(8))
    question = Question(goal="best", metric="f", maximize=seed % 4 > 1, max_runs=MAX_RUNS)

    def goal(*arguments):
        return Best(*arguments, [])

    found = simulate(question, goal, means.tolist(), noise, is_common, seed)
    return *found, found[0].chosen[PLACE]


def measure(goal, noise, is_common, trials):
    """Return the shares of intervals that hold the truth and are settled, and the median runs."""
    found = [goal(*NOISES[noise], is_common, seed) for seed in range(trials)]
    covered = np.mean([answer.low <= truth <= answer.high for answer, _, truth in found])
    settled = np.mean([answer.settled for answer, _, _ in found])
    return covered, settled, np.median([runs for _, runs, _ in found])


def main():
    rows = []
    for goal, noise in itertools.product((precision, threshold, best), NOISES):
        for is_common in (True,) if goal is precision else (True, False):
            covered, settled, runs = measure(goal, noise, is_common, TRIALS)
            sharing = "" if goal is precision else "the same" if is_common else "its own"
            figures = f"{covered:.1%}", f"{settled:.0%}", f"{runs:,.0f}"
            rows.append([goal.__name__, noise, sharing, *figures])
    print_table(["Goal", "Results", "A start's noise", "Covered", "Settled", "Median runs"], rows)


if __name__ == "__main__":
    main()
