import numpy as np
import pytest
from scipy import stats

import wolfepack as wp
from wolfepack.kernels.random import stream
from wolfepack.kernels.storage import Storage


def test_the_stream_is_lecuyers():
    random = stream(Storage())
    random.seed(0)
    published = [0.1270111220, 0.3185275654, 0.3091860156]
    assert [random.uniform() for _ in range(3)] == pytest.approx(published, abs=1e-10)
    random.seed(2**63 - 1)
    assert stats.kstest([random.normal() for _ in range(3000)], "norm").pvalue > 1e-3


def test_samples_are_uniform_in_the_ball_and_depend_on_the_seed(trace, both_ways):
    def samples(seed):
        options = {"samples_per_variable": 100, "radius": 0.5, "max_evaluations": 301}
        run = trace(wp.problem("norm", n=3), [5, 5, 5], "gradient_sampling", seed, **options)
        return (np.array([seen.x for seen in run.evaluations[1:]]) - 5) / 0.5

    first = samples(1)
    assert stats.kstest(np.linalg.norm(first, axis=1) ** 3, "uniform").pvalue > 1e-3
    assert np.abs(first.mean(axis=0)).max() < 0.1
    assert np.array_equal(samples(1), first)
    assert not np.isin(samples(2), first).any()


@pytest.mark.parametrize(
    ("name", "options", "x0"),
    [
        ("parabolic_ridge", {}, [1, 0]),
        ("nonsmooth_rosenbrock", {}, [-1, 1]),
        ("max_affine", {"n": 3, "pieces": 20}, [0, 0, 0]),
    ],
)
def test_it_reaches_a_certified_minimum_even_from_a_kink(name, options, x0, both_ways):
    problem = wp.problem(name, **options)
    result = wp.minimize(problem, x0, method="gradient_sampling")
    assert result.status == wp.Status.stationary
    assert result.fun - problem.f_min < 2e-4


def test_it_follows_the_ridge_on_which_steepest_descent_stops(trace, both_ways):
    run = trace(wp.problem("ridge", a=6, slope=3), [2, 3], "gradient_sampling", target=-30)
    assert run.status == "target"


def test_without_the_test_it_ends_when_rounding_swallows_the_radius(trace, both_ways):
    run = trace(lambda x: (abs(x[0] - 1), np.copysign(1, x - 1)), [3.3], "gradient_sampling")
    assert run.status == "stalled"
    assert run.x == pytest.approx([1], abs=1e-12)
