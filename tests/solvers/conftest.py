import numpy as np
import pytest

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.loop import loop_solver, main_loop
from wolfepack.solvers.loop.engine import Observers

COMPILED = {"Bfgs", "Lbfgs", "LbfgsbNs", "Gradient", "Subgradient"}
"""Each takes seconds to compile. The rest run as plain Python, except in tests marked slow."""


def interpreted(*arguments):
    with np.errstate(all="ignore"):
        return main_loop.proceed(*arguments)


@pytest.fixture(autouse=True)
def _compile_only_the_common_solvers(request, monkeypatch):
    if not request.node.get_closest_marker("slow"):
        compiled = loop_solver._compiled_loop
        monkeypatch.setattr(
            loop_solver,
            "_compiled_loop",
            lambda title, *state: compiled(title, *state) if title in COMPILED else interpreted,
        )


@pytest.fixture(params=["quick", pytest.param("compiled", marks=pytest.mark.slow)])
def both_ways():
    """Runs a test of a rarer solver as plain Python, and again compiled among the slow tests."""


class Trace:
    """One run, with every evaluation and the matrix H after every iteration."""

    def __init__(self, problem, x0, name, seed=0, **options):
        if isinstance(problem, str):
            problem = wp.problem(problem)
        elif not isinstance(problem, wp.Problem):
            problem = wp.Problem(problem, n=len(x0))
        self.solver = SOLVERS[name].parse({"stationarity_tol": 0} | options)
        assert self.solver.refusal(problem) is None
        self.evaluations, self.matrices = [], []
        self.engine = self.solver.engine(problem, Observers(evaluation=self._see))
        self.engine.begin(np.array([x0], float), np.array([seed]))
        while not self.engine.advance(1):
            pass
        self.result = self.engine.results[0]
        self.status = wp.Status(self.result["status"]).name
        self.x = self.engine.point()[0]
        self.accepted = [seen for seen in self.evaluations if seen.accepted]
        self.iterates = np.array([seen.x for seen in self.accepted])

    def _see(self, evaluation):
        self.evaluations.append(evaluation)
        rule = getattr(self.engine.method, "rule", None)
        if evaluation.accepted and hasattr(rule, "H"):
            self.matrices.append(np.array(rule.H, float))


@pytest.fixture
def trace():
    return Trace
