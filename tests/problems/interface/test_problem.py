import numpy as np
import pytest
from scipy.optimize import Bounds

from wolfepack import Problem
from wolfepack.base.errors import InputError
from wolfepack.problems.interface import traits

INF = np.inf


def fun(x):
    return x @ x, 2 * x


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (None, 5), (2, 2)],
        ([0, 1], [-INF, 5], [2, 2]),
        np.array([[0, 1], [-INF, 5], [2, 2]]),
        np.array([[0, 1], [None, 5], [2, 2]]),
        Bounds([0, -INF, 2], [1, 5, 2]),
        lambda: zip([0, None, 2], [1, 5, 2], strict=True),
    ],
)
def test_every_form_of_bounds_gives_the_same_box_and_size(bounds):
    built = Problem(fun, bounds=bounds)
    assert built.n == 3
    assert np.array(built.bounds).tolist() == [[0, -INF, 2], [1, 5, 2]]


def test_bounds_from_an_iterator_are_not_used_up_by_counting_them():
    built = Problem(fun, bounds=zip([0, 1], [2, 3], strict=True))
    assert built.n == 2 and np.array(built.bounds).tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize("bounds", [Bounds(0, 1), [(0, 1)], Bounds(0, [1, 1])])
def test_one_bound_serves_every_variable(bounds):
    assert np.array(Problem(fun, n=2, bounds=bounds).bounds).tolist() == [[0, 0], [1, 1]]


def test_infinite_bounds_are_no_bounds():
    assert Problem(fun, bounds=[(None, None), (-INF, INF)]).bounds is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"no value of x\[1\] lies between"),
        ({"bounds": [(0, np.nan)]}, r"no value of x\[0\]"),
        ({"bounds": [(INF, INF)]}, r"no value of x\[0\]"),
        ({"bounds": (0, 1)}, "one \\(lower, upper\\) pair for each"),
        ({"bounds": [(0, 1, 2)]}, "pair for each"),
        ({"bounds": np.zeros((2, 3))}, "pair for each"),
        ({"bounds": []}, "pair for each"),
        ({"bounds": [(0, 1)] * 2, "n": 3}, "bounds for 2 variables, but x has 3"),
        ({"x0": [1, 2], "n": 3}, "x0 has 2 elements"),
        ({"x0": [[1, 2]]}, "should be a vector"),
        ({"x0": [1, np.nan]}, r"x0\[1\] is not finite"),
        ({"x0": [1j]}, "real numbers"),
        ({"n": 0}, "positive whole number"),
        ({"n": 2.5}, "positive whole number"),
        ({"n": np.nan}, "positive whole number"),
        ({"n": "two"}, "positive whole number"),
        ({"n": 1, "f_min": "low"}, "f_min should be one real number"),
        ({"n": 1, "smoothing": 0.1}, "smoothing should be a function of mu"),
        ({"n": 1, "record": ["size"]}, "record should map each name to a function"),
        ({"n": 1, "record": {"size": 3}}, "record should map each name to a function"),
        ({}, "size is unknown"),
    ],
)
def test_a_bad_problem_says_what_is_wrong(keywords, message):
    with pytest.raises(InputError, match=message):
        built = Problem(fun, **keywords)
        _ = built.n, built.x0, built.bounds, built.f_min


def test_functions_are_called_only_when_their_value_is_needed():
    calls = []
    built = Problem(
        fun,
        lambda: calls.append("x0") or [1, 2],
        bounds=lambda: calls.append("bounds") or [(0, 3)],
        f_min=lambda: calls.append("f_min") or 0,
        n=2,
    )
    assert built.n == 2 and traits.is_bounded(built) and traits.has_start(built) and not calls
    assert built.f_min == built.f_min == 0 and calls == ["f_min"]


def test_the_start_cannot_be_altered_through_a_copy():
    built = Problem(fun, np.array([1.0, 2.0]))
    built.x0[:] = 0
    assert built.x0.tolist() == [1, 2]
