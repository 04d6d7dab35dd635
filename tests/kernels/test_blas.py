"""SciPy's BLAS has one thread in our own linear algebra, and all of them in the user's."""

import numpy as np
import pytest
from scipy import linalg, optimize
from threadpoolctl import threadpool_info, threadpool_limits

import wolfepack as wp
from wolfepack.kernels.blas import scipy_in_one_thread


def counts():
    return sorted(pool["num_threads"] for pool in threadpool_info() if is_of_a_wheel(pool))


def is_of_a_wheel(pool):
    return any(f"/{name}.libs/" in pool["filepath"] for name in ("numpy", "scipy"))


@pytest.fixture(autouse=True)
def two_threads_each():
    with threadpool_limits(2):
        if counts() != [2, 2]:
            pytest.skip("NumPy and SciPy do not have a BLAS each")
        yield


def spy(monkeypatch, module, name):
    seen, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: seen.append(counts()) or function(*a, **k))
    return seen


def test_the_threads_come_back_after_an_error_and_after_uses_that_overlap():
    with pytest.raises(KeyError), scipy_in_one_thread():
        raise KeyError
    first, second = scipy_in_one_thread(), scipy_in_one_thread()
    first.__enter__(), second.__enter__()
    assert counts() == [1, 2]
    first.__exit__(None, None, None), second.__exit__(None, None, None)
    assert counts() == [2, 2]


@pytest.mark.parametrize(
    ("name", "routine"),
    [("max_eigenvalue", "eigh"), ("eigenvalue_product", "eigh"), ("spectral_radius", "eig")],
)
def test_a_small_eigenvalue_problem_wakes_one_library(monkeypatch, name, routine):
    problem = wp.problem(name)
    seen = spy(monkeypatch, linalg, routine)
    problem.fun(problem.x0)
    assert seen == [[1, 2]]


def test_under_constraints_the_objective_keeps_its_threads(monkeypatch):
    def fun(x):
        theirs.append(counts())
        return x @ x, 2 * x

    theirs, ours = [], spy(monkeypatch, optimize, "nnls")
    line = optimize.LinearConstraint([1, 1], 2, 2)
    result = wp.minimize(fun, np.zeros(2), jac=True, method="bfgs_sqp", constraints=line)
    assert result.x == pytest.approx([1, 1])
    assert [1, 2] in ours
    assert np.unique(theirs).tolist() == [2]
