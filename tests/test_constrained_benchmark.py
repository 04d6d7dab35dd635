"""The constrained benchmark's problems are what they claim to be, and its judge is right."""

import numpy as np
import pytest
from scipy import optimize, sparse

from benchmarks.constrained import convex, development, held_out, scoring, solvers
from benchmarks.constrained.problem import Problem
from benchmarks.wide import terms

ALL = development.PROBLEMS | held_out.PROBLEMS
numbered = pytest.mark.parametrize("build", ALL.values(), ids=range(len(ALL)))
"""By number, so that a run of the tests shows no name from the held-out half."""

EVERY_FORM = Problem(
    lambda x: (x.sum(), np.ones(5)),
    np.zeros(5),
    -3.0,
    [
        {"type": "eq", "fun": lambda x: x[0]},
        {"type": "ineq", "fun": lambda x: x[1], "jac": lambda x: np.eye(5)[1]},
        optimize.LinearConstraint(sparse.eye_array(1, 5, k=2), -1, 1),
        optimize.NonlinearConstraint(lambda x: x[3] ** 3, -1, 8),
    ],
    optimize.Bounds([-np.inf] * 4 + [-1], np.inf),
)


def test_the_halves_are_alike_and_share_no_problem():
    assert len(development.PROBLEMS) == len(held_out.PROBLEMS) == len(ALL) / 2 == 16
    smooth = [sum(b().smooth for b in half.PROBLEMS.values()) for half in (development, held_out)]
    assert smooth[0] == smooth[1] >= 6


@numbered
def test_derivatives_agree_with_differences(build):
    problem = build()
    x = problem.x0 + np.random.default_rng(0).uniform(0.01, 0.1, problem.x0.size)
    pairs = [(lambda x: problem.fun(x)[0], problem.fun(x)[1])]
    pairs += [(each.fun, each.jac(x)) for each in problem.limits() if each.jac]
    for fun, given in pairs:
        slopes = [(fun(x + step) - fun(x - step)) / 2e-6 for step in 1e-6 * np.eye(x.size)]
        assert np.allclose(given, np.transpose(slopes), rtol=1e-5, atol=1e-6 * np.abs(given).max())


@numbered
def test_no_start_is_solved_and_slsqp_confirms_the_smooth_minima(build):
    problem = build()
    assert not scoring.solve(lambda posed, _: solvers.Answer(posed.x0, "", True), problem).solved
    if problem.smooth:
        outcome = scoring.solve(solvers.tuned_slsqp, problem, np.inf)
        assert abs(outcome.error) < 1e-8 and outcome.violation < 1e-6


@pytest.mark.parametrize(
    ("x", "violation"),
    [
        ([0, 9, 1, 2, 9], 0),
        ([2, 0, 0, 0, 0], 2),
        ([-2, -1, 0, 0, 0], 2),
        ([0, -3, 0, 0, 0], 3),
        ([0, 0, 5, 0, 0], 4),
        ([0, 0, 0, -2, 0], 7),
        ([0, 0, 0, 0, -6], 5),
        ([0, np.nan, 0, 0, 0], np.nan),
    ],
)
def test_violation_reads_each_form(x, violation):
    np.testing.assert_equal(EVERY_FORM.violation(np.array(x, float)), violation)


def test_the_standard_form_has_a_row_for_each_finite_side():
    c, C, h, H = solvers.standard_form(EVERY_FORM.limits(), np.array([7.0, 2, 3, 1, 5]))
    assert list(c) == [-2, -4, -2, -6, 2, -7] and list(h) == [7]
    assert np.allclose(C, np.eye(5)[[1, 2, 3, 4, 2, 3]] * np.c_[[-1, -1, -3, -1, 1, 3]])
    assert np.allclose(H, np.eye(1, 5))


def test_clarabel_meets_a_closed_form():
    ball = convex.AtMost(3.0, terms.Magnitudes(np.eye(2)), terms.Linear(np.zeros(2), 1.0))
    problem = convex.convex([0, 0], [terms.Linear(np.r_[1, 3])], [ball, convex.Rows([0, 1], -1.5)])
    assert problem.f_min == pytest.approx(-0.5 - 3 * 1.5, rel=1e-9)


def test_a_run_is_judged_at_its_point_and_charged_for_distinct_points():
    def cheat(posed, seconds):
        assert np.isnan(posed.f_min)
        for x in (posed.x0, posed.x0 + 1, posed.x0.copy()):
            posed.fun(x)
        return solvers.Answer(np.array([0, 0, -3.0, 0, 0]), "done", True)

    outcome = scoring.solve(cheat, EVERY_FORM)
    assert outcome[:5] == ("done", True, 0, 2, 2) and not outcome.solved


def test_summary_names_the_wrong_verdicts():
    outcomes = {
        "right": scoring.Outcome("", True, -1e-9, 0, 20, 0),
        "modest": scoring.Outcome("", False, 1e-9, 1e-9, 60, 0),
        "outside": scoring.Outcome("", True, 0, 1e-3, 10, 0),
        "below": scoring.Outcome("", True, -1e-3, 0, 10, 0),
        "lost": scoring.Outcome("", False, np.nan, 0, 10, 0),
    }
    assert scoring.verdicts(outcomes) == ["2 of 5", "2: outside, below", "1: modest"]
    peer = dict.fromkeys(outcomes, outcomes["right"])
    assert scoring.ratios(outcomes, peer) == ["right 1.0, modest 3.0", "2.0", "3.0"]
