"""The wide benchmark's problems are what they claim to be, and its verdicts are counted rightly."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import wolfepack as wp

sys.path.append(str(Path(__file__).parents[1]))  # the benchmarks are not installed

from benchmarks.wide import development, held_out, posing, scoring, terms

ALL = development.PROBLEMS | held_out.PROBLEMS


def test_the_halves_are_alike_in_size_and_share_no_problem():
    assert len(development.PROBLEMS) == len(held_out.PROBLEMS) == len(ALL) / 2 >= 24


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ALL)
def test_gradient_is_right_and_clarabel_confirms_the_minimum(name, seed):
    problem = ALL[name](seed)
    assert wp.check_gradient(problem)
    assert wp.check_gradient(problem, np.random.default_rng(seed).normal(size=problem.n))
    assert scoring.error(problem.fun(problem.x0)[0], problem.f_min) > 0.01
    if isinstance(problem.fun, posing.Sum):
        x, f = posing.optimum(problem)  # which raises unless its three values agree
        assert f == problem.f_min == ALL[name](seed).fun(x)[0] != ALL[name](seed + 1).fun(x)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cvar", "mean_absolute_deviation", "drawdown", "rebalancing"])
def test_the_penalty_on_a_budget_is_exact(name):
    problem = ALL[name]()
    assert problem.fun.terms[-1](posing.optimum(problem)[0])[0] < 1e-8


def test_the_dual_of_a_set_cover_meets_its_relaxation_by_highs():
    problem = development.set_cover()
    sets = problem.fun.terms[1]
    cover = optimize.linprog(sets.b, -sets.A.T, -np.ones(problem.n), bounds=(0, 1))
    assert problem.f_min == pytest.approx(-cover.fun, rel=1e-9)


def test_a_term_whose_two_forms_differ_is_caught():
    class Doubled(terms.Magnitudes):
        def outer(self, r):
            return 2 * np.abs(r).sum(), 2 * np.sign(r)

    with pytest.raises(ArithmeticError, match="differ by"):
        posing.optimum(posing.convex([0], Doubled(np.ones((2, 1)), [0, 1])))


def test_evaluations_are_counted_up_to_the_first_that_is_close_enough():
    values = []

    def fun(x):
        values.append(((x - 1) ** 2).sum())
        return values[-1], 2 * (x - 1)

    outcome = scoring.solve(wp.Problem(fun, [0.3, -2], f_min=0), "bfgs")
    assert outcome.solved and outcome.evaluations == len(values) - 1  # the last scores the result
    assert values[outcome.reached - 1] <= 1e-6 < min(values[: outcome.reached - 1])


def test_summary_names_the_wrong_verdicts():
    outcomes = {
        "right": scoring.Outcome("stationary", True, 1e-9, 20, 10, 0),
        "modest": scoring.Outcome("stalled", False, 1e-9, 100, 10, 0),
        "gill": scoring.Outcome("stationary", True, 1e-3, 10, None, 0),
        "lost": scoring.Outcome("stalled", False, np.nan, 10, None, 0),
    }
    assert [value for _, value in scoring.summary(outcomes)] == [
        "2 of 4 (50%)",
        "1 of 4 (25%): gill",
        "gill",
        "1 of 4 (25%): modest",
        "6.0",
        "1 of 2 (50%)",
    ]
