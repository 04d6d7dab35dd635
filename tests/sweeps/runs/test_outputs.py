"""Turning the outputs of a task into the arrays that are stored."""

from collections import namedtuple
from math import nan

import numpy as np
import pytest
from scipy import stats

from wolfepack import InputError
from wolfepack.sweeps.runs.outputs import as_records


def test_each_output_gets_its_form():
    given = {
        "a": True,
        "b": {"c": np.eye(2)},
        "d": None,
        "e": ["x"],
        "g": 2**60 + 1,
        "h": [1, None],
    }
    found = {key: value.tolist() for key, value in as_records(given).items()}
    assert repr(found) == repr(
        {
            "number:a": 1.0,
            "matrix:b_c": [[1.0, 0.0], [0.0, 1.0]],
            "text:e": '["x"]',
            "text:g": "1152921504606846977",
            "vector:h": [1.0, nan],
        }
    )
    assert as_records(np.float32(2)) == {"number:f": 2}


@pytest.mark.parametrize("given", [None, (1, 2), {"f": "****"}, {"f": 2**60}, {"a": object()}])
def test_what_cannot_be_stored_is_an_error(given):
    with pytest.raises(InputError, match="should"):
        as_records(given)


@pytest.mark.parametrize("given", [{}, {"f": None}, {"a": {}}])
def test_no_output_is_an_error(given):
    with pytest.raises(InputError, match="no output"):
        as_records(given)


def test_the_fields_of_a_named_tuple_give_way():
    fit = namedtuple("Fit", "a b")(1, 2)
    found = as_records({"fit": fit, "fit_a": 5, "test": stats.ttest_1samp([1, 3], 0)})
    assert (found["number:fit_a"], found["number:fit_b"]) == (5, 2)
    assert found["number:test_statistic"] == found["vector:test"][0] == pytest.approx(2)
