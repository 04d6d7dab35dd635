"""General constraints: the answers, the verdicts in any units, and mistakes in posing them."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import wolfepack as wp
from wolfepack.solvers import SOLVERS
from wolfepack.solvers.foreign import Foreign
from wolfepack.solvers.gradients import engine_for
from wolfepack.solvers.loop.engine import Observers

BOTH = pytest.mark.parametrize("method", ["auto", "bfgs_sqp"])


def distance(x):
    return (x - [2, 1]) @ (x - [2, 1]), 2 * (x - [2, 1])


def linear(x):
    return x[0] + 2 * x[1], np.array([1.0, 2])


def magnitudes(x):
    return abs(x - [2, 1]) @ [2, 1], np.sign(x - [2, 1]) * [2, 1]


def ball(x):
    return x @ x, 2 * x


def diamond(x):
    return abs(x).sum(), np.where(x < 0, -1.0, 1.0)


# f, c, c's limits, the minimiser and its multiplier
CASES = {
    "circle": (linear, ball, (5, 5), [-1, -2], -0.5),
    "disc": (distance, ball, (-np.inf, 1.25), [1, 0.5], -1),
    "corner": (distance, diamond, (-np.inf, 0.5), [0.5, 0], -3),
    "kink": (magnitudes, linear, (-np.inf, 3), [2, 0.5], -0.5),
    "inactive": (magnitudes, ball, (1, 9), [2, 1], 0),
}


def posed(name, of_x=1.0, of_f=1.0, of_c=1.0, start=(1.7, -1.3)):
    f, c, limits, *_ = CASES[name]
    constraint = NonlinearConstraint(
        lambda x: of_c * c(x / of_x)[0],
        *np.multiply(of_c, limits),
        lambda x: of_c * c(x / of_x)[1] / of_x,
    )

    def fun(x):
        return of_f * f(x / of_x)[0], of_f * f(x / of_x)[1] / of_x

    return wp.Problem(fun, np.multiply(start, of_x), constraints=constraint)


def error(name, x):
    """In f, and in the constraint."""
    f, c, limits, best, _ = CASES[name]
    return max(abs(f(x)[0] - f(np.array(best))[0]), abs(c(x)[0] - np.clip(c(x)[0], *limits)))


def begun(solver, problem, values=None):
    engine = engine_for(solver, problem, Observers(values=values))
    engine.begin(problem.x0[None], np.zeros(1, int))
    return engine


def outcome(engine):
    while not engine.advance(1):
        pass
    return engine.results[0], engine.point()[0]


@BOTH
@pytest.mark.parametrize("name", CASES)
def test_the_minimiser_and_its_multiplier_are_found(method, name):
    result = wp.minimize(posed(name), method=method)
    assert result.success and result.violation <= 1e-6
    assert error(name, result.x) <= 1e-6
    assert result.multipliers == pytest.approx([CASES[name][-1]], abs=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_the_papers_own_updates_reach_the_minimiser(name):
    result = wp.minimize(posed(name), method="bfgs_sqp", options={"lagrangian": False})
    assert error(name, result.x) <= 1e-5


def power(most):
    return st.integers(-most, most).map(lambda k: 10.0**k)


UNITS = (power(6) | st.tuples(power(2), power(2)).map(np.array), power(10), power(8))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(list(CASES)), *UNITS)
def test_units_change_neither_the_accuracy_nor_the_verdict_of_auto(name, of_x, of_f, of_c):
    result = wp.minimize(posed(name, of_x, of_f, of_c))
    assert result.success
    assert error(name, result.x / of_x) <= 2e-6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", [SOLVERS["bfgs_sqp"](), Foreign.of("SLSQP", {})], ids=type)
def test_units_give_no_false_success(solver):
    @settings(max_examples=60, deadline=None, derandomize=True)
    @given(st.sampled_from(list(CASES)), *UNITS)
    def check(name, of_x, of_f, of_c):
        row, x = outcome(begun(solver, posed(name, of_x, of_f, of_c)))
        if row["status"] == wp.Status.stationary:
            assert error(name, x / of_x) <= 1e-5
            successes.append(name)

    successes = []
    check()
    assert len(successes) >= (3 if isinstance(solver, Foreign) else 50)


@BOTH
@pytest.mark.parametrize("name", ["circle", "disc", "kink"])
def test_a_start_at_the_minimiser_succeeds(method, name):
    result = wp.minimize(posed(name, start=CASES[name][3]), method=method)
    assert result.success or (name, method) == ("kink", "bfgs_sqp")
    assert error(name, result.x) <= 1e-9


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, top: top - x[0] - 2 * x[1], "args": (3,)},
        [{"type": "EQ", "fun": lambda x: [x[0] + 2 * x[1] - 3], "jac": lambda x: [1, 2]}] * 2,
        LinearConstraint(sparse.csr_array([[1, 2], [0, 0]]), [-np.inf, -1], 3),
        (
            c
            for c in [NonlinearConstraint(lambda x: x @ [1, 2], -7, 3), LinearConstraint([1, 0], 0)]
        ),
        NonlinearConstraint(lambda x: max(x @ [1, 2] - 3, 0), 0, 0),
    ],
)
@pytest.mark.parametrize("jac", [True, None])
def test_every_form_of_scipys_is_taken_with_or_without_derivatives(constraints, jac):
    if hasattr(constraints, "send") and not jac:
        constraints = LinearConstraint([1, 2], ub=3)  # a generator can be read only once
    fun = distance if jac else lambda x: distance(x)[0]
    result = optimize.minimize(
        fun, [5, 5], jac=jac, constraints=constraints, method=wp.scipy_method()
    )
    assert result.success
    assert result.x == pytest.approx([1.8, 0.6], abs=1e-4)


@BOTH
def test_bounds_always_hold_and_smooth_problems_take_few_evaluations(method):
    problem, seen = wp.problem("cutest", problem="HS71"), []
    result = wp.minimize(problem, method=method, callback=seen.append)
    assert result.success and result.nfev <= 25
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert len(seen) == result.nit and np.min(seen) >= 1 and np.max(seen) <= 5


@BOTH
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_constraints_that_conflict_end_as_infeasible(method, unit):
    apart = [
        LinearConstraint([unit, 0], 2 * unit),
        NonlinearConstraint(lambda x: unit * x @ x, 0, unit),
    ]
    result = wp.minimize(distance, [3, 3], jac=True, constraints=apart, method=method)
    assert (result.status, result.success) == (wp.Status.infeasible, False)
    assert 0.69 * unit <= result.violation <= 3.01 * unit
    assert result.nfev < 5000


@BOTH
def test_f_that_falls_for_ever_within_the_constraints_is_unbounded(method):
    line = LinearConstraint([1, -1], 1, 1)
    result = wp.minimize(linear, [0, 0], jac=True, constraints=line, method=method)
    assert result.status == wp.Status.unbounded


def test_a_start_with_no_gradient_in_the_constraint_or_in_f_is_left():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    result = wp.minimize(
        lambda x: (x**2 @ [1, 2], x * [2, 4]), [0, 0], jac=True, constraints=circle
    )
    assert result.success
    assert result.fun == pytest.approx(1)


@BOTH
def test_a_run_that_is_cut_short_gives_its_best_feasible_point_and_no_target_outside(method):
    for most in range(1, 9):
        solver = SOLVERS[method].parse({"max_evaluations": most, "target": 1.0})
        history = []
        row, x = outcome(begun(solver, posed("disc", start=(0.1, 0)), history.extend))
        assert row["f"] == pytest.approx(np.nanmin(history)) and x @ x <= 1.25 + 1e-6
        assert row["status"] != wp.Status.target and len(history) == row["evaluations"]
    options = {"max_evaluations": 1}
    result = wp.minimize(posed("disc"), method=method, options=options)
    assert result.status.name == "max_evaluations" and "No point so far meets" in result.message
    assert result.violation > 0 and np.isfinite(result.fun)


def test_a_callback_that_ends_a_run_outside_the_constraints_is_told_so():
    def stop(_):
        raise StopIteration

    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = wp.minimize(np.sum, [3.0, 1], constraints=circle, callback=stop)
    assert "StopIteration" in result.message and "No point so far meets" in result.message


@pytest.mark.parametrize("rounds", ["both", "penalty alone"])
def test_the_penalty_function_certifies_many_kinks_and_resumes_bit_for_bit(rounds, monkeypatch):
    from wolfepack.solvers.auto import rules

    monkeypatch.setattr(rules, "sqp_turn", lambda n: 5)
    monkeypatch.setattr(rules, "SQP", 500 if rounds == "both" else 0)
    random = np.random.default_rng(0)
    A, b = random.normal(size=(3, 8)), random.normal(size=3)
    best = optimize.linprog(np.ones(16), A_eq=np.hstack([A, -A]), b_eq=b)
    problem = wp.Problem(diamond, np.ones(8), constraints=LinearConstraint(A, b, b))
    row, x = outcome(engine := begun(SOLVERS["auto"](), problem))
    assert row["status"] == wp.Status.stationary and row["f"] == pytest.approx(best.fun)
    assert engine.recorded("multipliers") == pytest.approx(best.eqlin.marginals, abs=1e-5)

    engine = begun(SOLVERS["auto"](), problem)
    while not engine.advance(0):
        file = io.BytesIO()
        assert engine.save(file)
        (engine := begun(SOLVERS["auto"](), problem)).load(io.BytesIO(file.getvalue()))
    assert (engine.results[0]["evaluations"], *engine.point()[0]) == (row["evaluations"], *x)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"type": "less", "fun": sum}, r'constraints\[1\]: its "type" should be'),
        ({"type": "eq", "fun": sum, "jacobian": sum}, 'Did you mean "jac"'),
        ({"type": "eq"}, "its fun should be a function"),
        ({"type": "ineq", "fun": lambda x: x[0] > 1}, "should be real numbers"),
        ({"type": "eq", "fun": lambda x: x[x > 1.5]}, "had 1 values, and now has"),
        (NonlinearConstraint(np.copy, [0] * 3, 1), "has 2 values, but 3 limits"),
        (NonlinearConstraint(np.copy, 2, 1), r"no value lies between lb\[0\]"),
        (NonlinearConstraint(lambda x: [*x, 1], 0, 9, lambda x: np.eye(2, 3)), r"\(3, 2\)"),
        (LinearConstraint([1, 2, 3]), "A has 3 columns, but x has 2"),
        (optimize.Bounds(0, 1), "Give it as bounds"),
        (sum, "should be a dict"),
    ],
)
def test_a_mistake_is_named_with_its_place(constraint, message):
    with pytest.raises(wp.InputError, match=message):
        wp.minimize(distance, [3, 1], jac=True, constraints=[LinearConstraint([1, 1]), constraint])


@pytest.mark.parametrize("name", sorted(set(SOLVERS) - {"auto", "bfgs_sqp"}))
def test_no_other_solver_ignores_them(name):
    problem = wp.Problem(distance, [0, 0], constraints=LinearConstraint([1, 1]), smoothing=id)
    assert "constraints" in SOLVERS[name]().refusal(problem)
