from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wolfepack import InputError
from wolfepack.sweeps.spec.ranges import Range


def values(first, last, **more):
    found = Range({"from": first, "to": last, **more})
    assert found.count == len(list(found))
    return list(found)


@pytest.mark.parametrize(
    ("first", "last", "more", "expected"),
    [
        (9.317, 9.321, {"count": 5}, [9.317, 9.318, 9.319, 9.32, 9.321]),
        (0.1, 0.7, {"step": 0.2}, [0.1, 0.3, 0.5, 0.7]),
        (1, 0, {"step": -0.3}, [1.0, 0.7, 0.4, 0.1]),
        (1, 10, {"step": 4}, [1, 5, 9]),
        (1, 2, {"count": 3.0}, [1.0, 1.5, 2.0]),
        (5, 5, {"count": 1}, [5]),
        (1e-7, 1e-4, {"count": 4, "log": True}, [1e-7, 1e-6, 1e-5, 1e-4]),
        (10, 1000, {"count": 3, "log": True}, [10, 100, 1000]),
        (1, 10, {"count": 3, "log": True}, [1.0, 3.16227766017, 10.0]),
        (1, 20, {"step": 2, "log": True}, [1, 2, 4, 8, 16]),
        (1.0, 0.001, {"step": 10, "log": True}, [1.0, 0.1, 0.01, 0.001]),
    ],
)
def test_values_are_those_a_person_would_type(first, last, more, expected):
    found = values(first, last, **more)
    assert found == expected
    assert list(map(type, found)) == list(map(type, expected))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(-9999, 9999), st.integers(1, 99), st.integers(2, 40), st.integers(0, 9))
def test_count_and_step_give_the_same_decimals(first, step, count, places):
    typed = [float(Decimal(first + i * step).scaleb(-places)) for i in range(count)]
    assert values(typed[0], typed[-1], count=count) == typed
    assert values(typed[0], typed[-1], step=float(Decimal(step).scaleb(-places))) == typed


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"from": 1, "to": 2}, "either count or step"),
        ({"from": 1, "to": 2, "count": 2, "step": 1}, "either count or step"),
        ({"from": 1, "to": 2, "cuont": 2}, 'Did you mean "count"'),
        ({"from": 1, "to": 2, "count": 0}, "at least 1"),
        ({"from": 1, "to": 2, "count": 2.5}, "whole number"),
        ({"from": 1, "to": 2, "step": 0}, "never leads"),
        ({"from": 1, "to": 2, "step": -1}, "never leads"),
        ({"from": 0, "to": 2, "count": 3, "log": True}, "cannot reach or cross 0"),
        ({"from": 1, "to": 100, "step": 1, "log": True}, "factor between values"),
        ({"from": "1", "to": float("inf"), "count": 3}, "finite number"),
    ],
)
def test_a_wrong_range_says_why(given, cause):
    with pytest.raises(InputError, match=cause):
        Range(given)
