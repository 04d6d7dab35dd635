import numpy as np
import pytest

import wolfepack as wp

VARIANTS = [
    ("separate_shor", {}),
    ("separate_shor", {"randomized": True}),
    ("separate_ellipsoid", {}),
    ("separate_bfgs", {}),
    ("separate_bfgs", {"cholesky": True}),
]


@pytest.fixture(params=VARIANTS, ids=str)
def separate(request, both_ways):
    name, options = request.param
    return lambda fun, x0: wp.minimize(
        fun, x0, jac=True, method=name, options={"max_iterations": 5000} | options
    )


def simplex(margin):
    """Guo 3.2.1."""
    v = np.diag(4.0 ** np.arange(1, 6))
    p = 1 / v.diagonal() @ v / (1 / v.diagonal()).sum()
    return np.vstack([v - (1 + margin) * p, -p])


def support(points):
    return lambda x: ((points @ x).max(), points[(points @ x).argmax()])


def starts(count, n):
    return np.random.default_rng(0).normal(size=(count, n))


@pytest.mark.parametrize("margin", [0.1, 0.01])
def test_the_hyperplane_has_every_vertex_of_the_polytope_on_one_side(separate, margin):
    for x0 in starts(3, 5):
        result = separate(wp.problem("polytope", margin=margin), x0)
        assert result.status == wp.Status.target
        assert (simplex(margin) @ result.x < 0).all()


def test_the_hyperplane_misses_the_ellipsoid(separate):
    a, u = np.array([1, 10, 100]), np.array([2, -1, 2]) / 3
    for x0 in starts(3, 3):
        result = separate(wp.problem("ellipsoid", n=3, margin=0.1, direction=tuple(u)), x0)
        assert result.status == wp.Status.target
        assert np.linalg.norm(a * result.x) < 1.1 * (a * u) @ result.x


@pytest.mark.parametrize("n", [1, 4])
def test_a_users_set_is_separated_or_shown_to_hold_the_origin(separate, n):
    points = starts(30, n)
    outside = points - points.min(axis=0) * np.eye(n)[0] * 1.01
    result = separate(support(outside), np.full(n, 7))
    assert result.status == wp.Status.target
    assert (outside @ result.x < 0).all()
    assert separate(support(points), np.full(n, 7)).status == wp.Status.stationary


def test_a_hyperplane_that_only_touches_the_set_does_not_count(separate):
    touching = support(np.array([[0.0, 1], [0, -1], [1, 0]]))
    assert separate(touching, [-1, 0]).status != wp.Status.target


@pytest.mark.parametrize("name", ["quadratic", "max_affine", "rose"])
def test_a_function_that_is_no_support_function_is_refused(separate, name):
    with pytest.raises(wp.InputError, match="not a support function"):
        separate(wp.problem(name), None)


def transformed_as_in_the_thesis(Q, i, update):
    """The vertices that Algorithms 3.2.4 and 3.7.1 visit, with the whole set transformed."""
    visited = [i]
    while (Q @ Q[i]).min() <= 0:
        j = (Q @ Q[i]).argmin()
        Q, i = Q @ update(Q[i], Q[i] - Q[j]).T, j
        visited.append(j)
    return visited


def shor_update(h, e):
    return np.eye(5) - np.outer(e, e) / (2 * e @ e)


def bfgs_update(h, e):
    return np.eye(5) - np.outer(e, h) / (h @ e) + np.outer(h, h) / np.sqrt(h @ h * (h @ e))


@pytest.mark.parametrize(
    ("name", "options", "update"),
    [
        ("separate_shor", {}, shor_update),
        ("separate_bfgs", {}, bfgs_update),
        ("separate_bfgs", {"cholesky": True}, bfgs_update),
    ],
)
def test_the_steps_are_those_of_the_thesis(trace, name, options, update, both_ways):
    Q = simplex(0.01) + 1e-4 * starts(6, 5)  # off the symmetry, which gives ties
    for i in range(5):
        run = trace(support(Q), np.eye(5)[i], name, **options)
        expected = transformed_as_in_the_thesis(Q, i, update)
        assert len(expected) > 10
        assert np.array_equal([seen.g for seen in run.evaluations[:-1]], Q[expected])


def test_classic_shor_can_cycle_with_period_five_and_the_randomised_form_does_not(trace, both_ways):
    problem = wp.problem("ellipsoid", n=2, direction=(-10, -39))
    runs = (trace(problem, x0, "separate_shor", max_iterations=300) for x0 in starts(40, 2))
    x0 = next(run.evaluations[0].x for run in runs if run.status != "target")
    run = trace(problem, x0, "separate_shor", max_iterations=1500)
    assert run.status == "max_iterations"
    V, cosines = np.eye(2), []
    for old, new in zip(run.evaluations[:150], run.evaluations[1:151], strict=True):
        h, p = V @ old.g, V @ new.g
        cosines.append(h @ p / np.sqrt(h @ h * (p @ p)))
        V = V - np.outer(p - h, p - h) @ V / (2 * (p - h) @ (p - h))
    assert cosines[-5:] == pytest.approx(cosines[-10:-5], abs=1e-3)
    assert np.ptp(cosines[-5:]) > 0.1
    assert trace(problem, x0, "separate_shor", randomized=True).status == "target"


def test_on_the_unit_ball_the_bfgs_step_tends_to_zero_in_either_form(trace, both_ways):
    A, steps = starts(5, 5), []
    for cholesky in (False, True):
        options = {"h0": A @ A.T, "cholesky": cholesky, "max_iterations": 150}
        run = trace(wp.problem("norm", n=5), np.eye(5)[0], "separate_bfgs", **options)
        steps.append(np.array([seen.x for seen in run.evaluations[1:]]))
        assert steps[-1][0] == pytest.approx(-A @ A[0])
        assert np.linalg.norm(steps[-1][-1]) < 1e-8
    assert steps[0][:20] == pytest.approx(steps[1][:20])
