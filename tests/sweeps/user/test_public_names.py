"""Pickles and fingerprints name what is public, and still tell apart all that differs."""

import pickle

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.problems import PROBLEMS
from wolfepack.sweeps.user import pickles
from wolfepack.sweeps.user.fingerprints import fingerprint

PUBLIC = [(wp, name) for name in wp.__all__ if name != "analysis"]
PUBLIC += [(wp.analysis, name) for name in wp.analysis.__all__]


@pytest.mark.parametrize(("package", "name"), PUBLIC)
def test_a_public_name_is_pickled_as_such(package, name):
    content = pickle.dumps(getattr(package, name), protocol=0)
    assert content.split(b"\n")[:2] == [f"c{package.__name__}".encode(), name.encode()]


@pytest.mark.parametrize("name", list(PROBLEMS))
def test_a_built_in_problem_is_pickled_as_the_call_that_made_it(name):
    problem = wp.problem(name)
    bounds = problem.bounds
    for value in (problem, problem.fun, problem.smoothing, bounds):
        assert b"wolfepack." not in pickles.dumps(value)
        copy = pickles.loads(pickles.dumps(value))
        assert fingerprint(copy).digest == fingerprint(value).digest
    np.testing.assert_equal(copy, bounds)


def test_a_built_in_problem_that_was_altered_travels_and_counts_as_altered():
    problem, digests = wp.problem("ridge", a=2), []
    for alter in (
        lambda: None,
        lambda: problem.fun.data.fill(5),
        lambda: problem.record.update(first=lambda x: x[0]),
    ):
        alter()
        digests.append(fingerprint(problem).digest)
    copy = pickles.loads(pickles.dumps(problem))
    assert copy.fun([1, 1])[0] == 10 and copy.record["first"]([7, 8]) == 7
    assert len({*digests, fingerprint(wp.problem("ridge", a=3)).digest}) == 4


def test_a_problem_from_a_file_does_not_need_the_file_again(tmp_path):
    (graph := tmp_path / "edge.txt").write_text("2 1\n1 2 1\n")
    content = pickles.dumps(wp.problem("max_cut", graph=graph))
    graph.unlink()
    assert pickles.loads(content).fun(np.full(2, 0.5))[0] == pytest.approx(1)
