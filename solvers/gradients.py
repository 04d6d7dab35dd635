"""Gives a solver f and its gradient together, however the problem offers them."""

from ..problems.interface import traits
from ..problems.interface.evaluation import value_only
from ..problems.interface.problem import Problem
from .differencing import DifferencingEngine
from .loop.engine import Engine, Observers
from .loop.solver import Solver
from .noise_aware import FEWEST_GRADIENTS, MOST_VARIABLES, NoiseAwareEngine


def paired(problem: Problem) -> Problem:
    """`problem`, which has a gradient, with a `fun` that returns that too."""
    if not callable(jac := traits.jac(problem)):
        return problem
    return traits.with_objective(problem, lambda x: (value_only(problem.fun(x.copy())), jac(x)))


def engine_for(
    solver: Solver, problem: Problem, observers: Observers, step: float | None = None
) -> Engine:
    """An engine for `solver` on `problem`, which takes differences if there is no gradient.

    If `step` is given, the differences use it in place of their own choice.
    """
    if solver.takes_values or traits.jac(problem) is True:
        return solver.engine(problem, observers)
    if traits.jac(problem) is None:
        has_room = problem.n <= MOST_VARIABLES and not traits.is_constrained(problem)
        has_calls = solver.budget()[1] >= FEWEST_GRADIENTS * (2 * problem.n + 1)
        if solver.measures_noise and has_room and has_calls and step is None:
            return NoiseAwareEngine(solver, problem, observers)
        return DifferencingEngine(solver, problem, observers, step)
    return solver.engine(paired(problem), observers)
