import numpy as np
import pytest
from scipy import stats

import wolfepack as wp
from wolfepack.solvers.starts import Starts

RANDOM = ["normal", "uniform", "ball"]


def problem(n=None, **keywords):
    return wp.Problem(lambda x: (0.0, x), n=n, **keywords)


@pytest.mark.parametrize("distribution", RANDOM)
@pytest.mark.parametrize(("n", "count"), [(1, 2500), (30, 2500), (700, 200), (40_000, 4)])
def test_a_start_does_not_depend_on_its_batch_or_on_the_count(distribution, n, count):
    starts = Starts(distribution=distribution, count=count, seed=3)
    whole, seeds = starts.draw(problem(n), 0, count), starts.seeds(0, count)
    assert len(np.unique(whole[:, 0])) == len(np.unique(seeds)) == count
    others, random = Starts(distribution=distribution, seed=3), np.random.default_rng(n)
    for _ in range(10):
        first, last = np.sort(random.choice(count + 1, 2, replace=False)).tolist()
        assert np.array_equal(others.draw(problem(n), first, last - first), whole[first:last])
        assert np.array_equal(others.seeds(first, last - first), seeds[first:last])


def test_another_seed_gives_other_starts_and_a_caller_cannot_spoil_later_ones():
    first = Starts(count=9).draw(problem(2), 0, 9)
    assert not np.isin(Starts(count=9, seed=1).draw(problem(2), 0, 9), first).any()
    assert not np.isin(Starts(seed=1).seeds(0, 99), Starts().seeds(0, 99)).any()
    Starts(count=9).draw(problem(2), 0, 9)[:] = 0
    assert np.array_equal(Starts(count=9).draw(problem(2), 0, 9), first)


def test_starts_follow_their_distributions():
    def draw(distribution):
        starts = Starts(distribution=distribution, center=(5, 0, 0), scale=2)
        return (starts.draw(problem(3), 0, 3000) - [5, 0, 0]) / 2

    assert stats.kstest(draw("normal").ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(draw("uniform").ravel(), "uniform", (-1, 2)).pvalue > 1e-3
    assert stats.kstest(np.linalg.norm(draw("ball"), axis=1) ** 3, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("distribution", RANDOM)
def test_random_starts_lie_inside_the_box_and_not_on_its_faces(distribution):
    boxed = problem(
        bounds=[(10, 100), (-1e-3, 1e-3), (0.5, None), (None, -7), (None, None), (2, 2)]
    )
    x, (lower, upper) = Starts(distribution=distribution).draw(boxed, 0, 500), boxed.bounds
    assert ((lower < x) & (x < upper))[:, :-1].all()
    assert (x[:, -1] == 2).all()


def test_uniform_starts_fill_a_box():
    x = Starts(distribution="uniform").draw(problem(bounds=[(10, 100)]), 0, 2000)
    assert stats.kstest(x.ravel(), "uniform", (10, 90)).pvalue > 1e-3


def test_the_standard_start_is_the_default_for_one_run_and_is_moved_into_the_box():
    standard = problem(x0=[3, 3], bounds=[(10, 100), (0, 5)])
    assert Starts().draw(standard, 0, 1).tolist() == [[10, 3]]
    assert Starts(point=(20, 9)).draw(standard, 0, 2).tolist() == [[20, 5]] * 2
    assert Starts(count=2).draw(standard, 0, 1).tolist() != [[10, 3]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"point": [1, 2], "scale": 2}, "point is the whole start"),
        ({"point": [1, 2, 3]}, "2 variables, but the start's point has 3"),
        ({"center": []}, "should not be empty"),
        ({"scale": -1}, "should not be negative"),
        ({"distribution": "standard"}, "no standard start"),
        ({"count": 0}, "count = 0"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(wp.InputError, match=message):
        Starts.parse(settings).fit(problem(2))
