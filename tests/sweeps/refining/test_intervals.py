"""The intervals of [refine] hold the truth. `benchmarks/intervals.py` has the full simulation."""

import numpy as np
import pytest

from benchmarks import intervals as simulation
from wolfepack.sweeps.refining.goal import Sample, Wish, fitted
from wolfepack.sweeps.refining.intervals import interval


@pytest.mark.parametrize("noise", simulation.NOISES)
def test_the_interval_of_a_mean_holds_it(noise):
    covered, settled, _ = simulation.measure(simulation.precision, noise, True, 300)
    assert covered >= 0.93 and settled == 1


@pytest.mark.parametrize("goal", [simulation.threshold, simulation.best])
@pytest.mark.parametrize("noise", ["normal", "skewed"])
def test_so_do_those_of_a_threshold_and_of_the_best_mean(goal, noise):
    covered, settled, _ = simulation.measure(goal, noise, True, 60)
    assert covered >= 0.93 and settled == 1


def test_equal_values_bound_nothing_until_there_are_many():
    assert interval(np.zeros(399), False) == (-np.inf, np.inf)
    assert interval(np.full(400, 2.5), False) == (2.5, 2.5)
    assert interval(np.zeros(100), True, 0.05) == (0, pytest.approx(1 - 0.025**0.01))


@pytest.mark.parametrize(("least", "most", "total"), [(0, 7, 7), (100, 200, 100), (0, 99, 35)])
def test_wishes_are_scaled_to_the_size_of_a_round(least, most, total):
    sample = Sample({}, np.zeros(10), 10)
    wishes = [Wish(sample, 15), Wish(sample, 30, {"a": 1}), Wish(sample, 10)]
    assert sum(wish.cost for wish in fitted(wishes, least, most)) == total
