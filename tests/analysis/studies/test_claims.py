import math

import numpy as np
import pytest
import xarray as xr

from wolfepack.analysis.studies import claims
from wolfepack.analysis.studies.asl.gradient_failure import tau
from wolfepack.analysis.studies.asl.outcomes import nullity
from wolfepack.analysis.studies.guo.separation import period
from wolfepack.analysis.studies.lewis_zhang.conditioning_rate import fitted_rate
from wolfepack.analysis.studies.lewis_zhang.exact_line_search import parabolic_iterates
from wolfepack.analysis.studies.overton.clarke_points import values_found


@pytest.mark.parametrize(
    ("rule", "paper", "holding", "failing"),
    [
        (claims.about, 300, [200, 450], [199, 451]),
        (claims.count_of, 370, [333, 407], [332, 408]),
        (claims.order_of, 1e-3, [1e-4, 1e-2], [9e-5, 1.1e-2, math.inf]),
        (claims.reaches, 1e-6, [0, 9e-6], [1.1e-5]),
        (claims.above, 0.1, [0.11], [0.1]),
        (claims.below, 0.1, [0.09], [0.1]),
    ],
)
def test_a_number_holds_within_its_tolerance_and_never_when_missing(rule, paper, holding, failing):
    assert all(rule("", paper, ours).holds for ours in holding)
    assert not any(rule("", paper, ours).holds for ours in [*failing, math.nan])


@pytest.mark.parametrize(
    ("rule", "holding", "failing"),
    [
        (claims.always, 100, 99),
        (claims.almost_always, 95, 94),
        (claims.sometimes, 1, 0),
        (claims.never, 0, 1),
    ],
)
def test_a_tally_holds_up_to_its_limit_and_never_with_no_runs(rule, holding, failing):
    assert rule("", np.arange(100) < holding).holds
    assert rule("", np.arange(100) < failing) == claims.Claim(
        "", rule("", []).paper, f"{failing} of 100", False
    )
    assert not rule("", []).holds


def test_an_order_is_strict_and_shows_digits_enough_to_see_it():
    assert claims.increasing("", "", 96.955, 96.97) == claims.Claim("", "", "96.95, 96.97", True)
    for values in ([2, 1], [1, 1], [1, math.nan], [math.nan, math.nan]):
        assert not claims.increasing("", "", *values).holds


def test_a_sampled_rate_is_judged_at_its_worst_setting():
    # Against 0 of as many, k has the two-sided chance 2/2ᵏ: 6.2% for 5, and 3.1% for 6.
    def holds(*counts):
        event = xr.DataArray(np.arange(5000) < np.array(counts)[:, None], dims=("a", "start"))
        return claims.same_rate("", 0, 5000, event).holds

    assert holds(0, 5)
    assert not holds(0, 6, 0)


def test_a_closed_form_is_held_to_each_iterates_own_size():
    exact = [[1, 0], [0, 1e-9]]
    assert claims.closed_form("", exact, [[1 + 1e-7, 0], [0, 1e-9]]).holds
    assert not claims.closed_form("", exact, [[1, 0], [0, 2e-9]]).holds
    assert not claims.closed_form("", exact, [[1, 0], [0, math.nan]]).holds


def test_the_papers_formulas():
    assert tau(math.sqrt(0.95 / 0.15), 0.05) == pytest.approx(-0.1)  # Asl, Fig. 2.5
    guo = [[1, 2 / 5], [1 / 2, -1 / 10], [1 / 4, 1 / 40]]
    assert parabolic_iterates(1, 3) == pytest.approx(np.array(guo))
    third = (21 / 9 / (37 / 9 * 16 / 9)) ** (1 / 4)
    assert fitted_rate(np.array([1, 1 / 3, 3])) == pytest.approx([0.5, third, third])


def test_structure_is_read_from_numbers():
    assert period(np.tile([1.0, 3, 2, 5, 4], 20)) == 5
    assert period(np.random.default_rng(0).random(100)) == 0
    assert nullity(xr.DataArray([1e-9, -1e-14, -3e-9, -0.01, -0.5])) == 3
    assert values_found(np.array([0, 1e-9, 0.125, 0.2, 0.5]), 3) == 2
