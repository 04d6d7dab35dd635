import sys

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.problems import PROBLEMS
from wolfepack.problems.collections import s2mpj


def selected(**given):
    return PROBLEMS["cutest"].selected(given)["problem"]


def test_rosenbrock_is_the_one_in_the_books():
    built = wp.problem("cutest", problem="ROSENBR")
    f, g = built.fun(built.x0)
    assert (built.x0.tolist(), built.bounds, built.f_min) == ([-1.2, 1], None, None)
    assert [f, *g] == pytest.approx([24.2, -215.6, -88])


def test_a_name_with_a_size_has_that_size():
    built = wp.problem("cutest", problem="ARWHEAD_100")
    assert built.fun(built.x0)[0] == 3 * 99  # each of n - 1 terms is (1 + 1)² - 4 + 3


@pytest.mark.lengthy
def test_bounds_are_kept():
    result = wp.minimize(wp.problem("cutest", problem="HS4"), method="lbfgsb_ns")
    assert [result.fun, *result.x] == pytest.approx([8 / 3, 1, 0])  # Hock and Schittkowski


def test_constraints_are_kept():
    assert "HS71" in selected(type="nonlinear", max_n=4)
    assert "HS71" not in selected(type="linear", max_n=4)
    result = wp.minimize(wp.problem("cutest", problem="HS71"), method="bfgs_sqp")
    assert result.success and result.fun == pytest.approx(17.0140173, abs=1e-6)


def test_a_selection_is_by_type_and_size():
    assert {"ROSENBR", "HS4"} <= set(both := selected(min_n=2, max_n=2))
    free, bounded = (selected(type=t, min_n=2, max_n=2) for t in ("unconstrained", "bounded"))
    assert "HS4" in bounded and "ROSENBR" in free and "HS6" not in both
    assert sorted(free + bounded) == sorted(both)
    assert selected(type=["bounded", "unconstrained"], min_n=2, max_n=2) == both
    assert "ARWHEAD_100" in set(selected(min_n=100, sizes="all")) - set(selected(min_n=100))
    assert len(selected(min_n=1)) == 405
    assert "ARWHEAD" in selected(sizes="all") and "DIXMAANA1_15" not in selected(sizes="all")
    with pytest.raises(wp.InputError, match="no problem has min_n = 3, max_n = 2"):
        selected(min_n=3, max_n=2)


@pytest.mark.lengthy
def test_problems_and_selections_agree_with_optiprofilers_own():
    from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select

    theirs = s2mpj_select({"ptype": "b", "mindim": 5, "maxdim": 9})
    assert sorted(selected(type="bounded", min_n=5, max_n=9)) == sorted(theirs)
    for name in ("HS45", "TORSION1_36", "BIGGS3", "DIXMAANA1_90", "HS1"):
        built, loaded = wp.problem("cutest", problem=name), s2mpj_load(name)
        x = built.x0 + 0.1
        np.testing.assert_array_equal(built.x0, loaded.x0)
        np.testing.assert_allclose(np.hstack(built.fun(x)), [loaded.fun(x), *loaded.grad(x)])
        if loaded.ptype == "b":
            np.testing.assert_array_equal(built.bounds, [loaded.xl, loaded.xu])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": "rosenbrock"}, 'no such problem. Did you mean "ROSENBR"?'),
        ({"problem": "ARWHEAD_7"}, "Choose from: ARWHEAD, ARWHEAD_100, ARWHEAD_500."),
        ({"problem": "HS4", "max_n": 5}, "max_n selects problems for a sweep"),
    ],
)
def test_a_bad_choice_is_explained(options, message):
    with pytest.raises(wp.InputError) as raised:
        wp.problem("cutest", **options)
    assert message in str(raised.value)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "optiprofiler", None)
    s2mpj.index.cache_clear()
    s2mpj._folder.cache_clear()
    for use in (lambda: wp.problem("cutest"), lambda: selected(max_n=2)):
        with pytest.raises(wp.InputError, match=r'pip install "wolfepack\[cutest\]"'):
            use()
