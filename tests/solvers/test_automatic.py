"""Gradients by JAX and by torch."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import wolfepack as wp

TARGET = np.array([[1 / 3, -2.0, 0.7], [np.pi, 0.1, -1.0]])


@pytest.fixture(
    params=[
        pytest.param("jax", marks=pytest.mark.lengthy),
        pytest.param("torch", marks=pytest.mark.slow),
    ]
)
def jac(request):
    return request.param


@pytest.fixture
def xp(jac):
    return pytest.importorskip("jax.numpy" if jac == "jax" else jac)


def test_a_matrix_is_found_in_double_precision_and_the_library_is_left_as_it_was(jac, xp):
    def fun(X, target):
        return abs(X - xp.asarray(target)).sum()

    seen = []
    result = wp.minimize(fun, xp.zeros((2, 3)), (TARGET,), jac=jac, callback=seen.append)
    assert result.success and result.jac.shape == seen[0].shape == (2, 3)
    np.testing.assert_allclose(result.x, TARGET, rtol=0, atol=1e-9)
    assert "float32" in str(xp.zeros(1).dtype)


def test_a_start_on_the_kink_of_a_norm_is_left(jac, xp):
    def norm(x):
        return xp.sqrt((x**2).sum())

    def distance(x):
        return ((x - xp.asarray(np.array([3.0, 4.0]))) ** 2).sum() / 2

    shrunk = wp.minimize(lambda x: distance(x) + norm(x), np.zeros(2), jac=jac)
    ball = NonlinearConstraint(norm, -np.inf, 4)
    projected = wp.minimize(distance, np.zeros(2), jac=jac, constraints=ball)
    for result in shrunk, projected:
        assert result.success
        assert result.x == pytest.approx([2.4, 3.2], abs=1e-3)


def test_a_dict_comes_back_as_one_within_its_bounds_and_constraints(jac, xp):
    def fun(p):
        return (
            ((p["w"] - xp.asarray(TARGET)) ** 2).sum() + abs(p["b"] - 5) + (p["a"]["v"] ** 2).sum()
        )

    start = {"w": np.ones((2, 3)), "b": 0.0, "a": {"v": [1, 2]}}
    constraints = [
        {"type": "eq", "fun": lambda p: [(p["a"]["v"] ** 2).sum() - 2, p["a"]["v"][0] - 1]},
        NonlinearConstraint(lambda p: abs(p["w"][1, :1]), 0, 3),
        LinearConstraint(np.eye(9)[6], ub=4),
    ]
    bounds = {"w": (0, None)}
    problem = wp.Problem(fun, start, jac=jac, bounds=bounds, constraints=constraints)
    given = wp.minimize(fun, start, jac=jac, bounds=bounds, constraints=constraints)
    for result in given, wp.minimize(cloudpickle.loads(cloudpickle.dumps(problem)), start):
        assert result.success and list(result.x) == ["w", "b", "a"]
        np.testing.assert_allclose(result.x["w"], TARGET.clip(0, 3), atol=1e-3)
        assert [result.x["b"], *result.x["a"]["v"]] == pytest.approx([4, 1, 1], abs=1e-6)


def test_python_may_branch_on_x_and_a_smoothing_is_differentiated_too(jac, xp):
    def fun(x):
        return x[x > 0].sum() - x[x <= 0].sum() + (1.0 if x[0] > 9 else 0.0)

    problem = wp.Problem(
        fun, [1, -2], jac=jac, smoothing=lambda mu: lambda x: ((x**2 + mu**2) ** 0.5).sum()
    )
    assert wp.minimize(problem, bounds=Bounds(-5, [5, -1])).fun == pytest.approx(1)
    assert wp.minimize(problem, method="smoothed_lbfgs").fun < 1e-6
    assert wp.check_gradient(problem)


def test_mistakes_are_named(jac, xp):
    with pytest.raises(wp.InputError, match="should return one number"):
        wp.minimize(abs, [1, 2], jac=jac)
    with pytest.raises(wp.InputError, match=r"x0 has shape \(3, 2\)"):
        wp.minimize(wp.Problem(xp.sum, TARGET, jac=jac), TARGET.T)
    with pytest.raises(wp.InputError, match="bounds has the keys"):
        wp.minimize(xp.sum, {"a": 1}, jac=jac, bounds={"b": (0, 1)})
    with pytest.warns(UserWarning, match="float32"):
        single = (lambda x: x.astype("float32")) if jac == "jax" else xp.Tensor.float
        wp.minimize(lambda x: single(x @ x), [1, 2], jac=jac, options={"maxiter": 1})
    if jac == "torch":
        with pytest.raises(wp.InputError, match="lost track of x"):
            wp.minimize(lambda x: xp.tensor([x[0].item()]), [1, 2], jac=jac)
        with pytest.raises(wp.InputError, match=r"\.double\(\)"):
            wp.minimize(lambda x, A: (A @ x).sum(), [1, 2], (xp.eye(2),), jac=jac)


SWEPT = """
import os
import wolfepack as wp
import {module} as xp

def threads(x):
    if "{jac}" == "torch":
        return xp.get_num_threads()
    names = [open(f"/proc/self/task/{{t}}/comm").read() for t in os.listdir("/proc/self/task")]
    return sum("XLAEigen" in name for name in names)

def problem(a):
    record = {{"corner": lambda X: X[1, 0], "threads": threads}}
    return wp.Problem(lambda X: abs(X - a).sum(), xp.zeros((2, 2)), jac="{jac}", record=record)
"""


def test_a_sweep_binds_the_librarys_threads(jac, xp, project):
    project.write("code.py", SWEPT.format(jac=jac, module=xp.__name__))
    project.write(
        "sweep.toml",
        '[[problem]]\nname = "code.py:problem"\na = [0.1, 3]\n[[solver]]\nname = "bundle"\n'
        "[record]\ncorner = true\nthreads = true",
    )
    project("run", "sweep.toml", "--workers", "1")
    ds = project.results().squeeze()
    np.testing.assert_allclose(ds.corner, [0.1, 3], rtol=1e-9)
    assert (ds.threads == 1).all()


def test_neither_is_imported_until_it_is_called_on():
    code = "import sys, wolfepack as wp; wp.minimize; wp.Problem(sum, [1], jac='jax'); "
    code += "assert not {'jax', 'torch'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
