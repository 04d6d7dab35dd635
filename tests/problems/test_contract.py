"""What holds for every built-in problem. A new entry of the catalogue inherits it all."""

import math
import tracemalloc
from typing import get_args

import cloudpickle
import gmpy2
import numpy as np
import pytest

from wolfepack.base.errors import InputError
from wolfepack.problems import PROBLEMS, problem
from wolfepack.problems.closed_form.luksan_vlcek import Function
from wolfepack.problems.interface.formula import Formula

# Small instances. A problem that is not listed is tried at n = 2 and 7, or as it comes.
OPTIONS = {
    "ridge": [{}, {"n": 6, "a": 2.5, "slope": -3}, {"n": 5, "rotate": True, "instance": 2}],
    "parabolic_ridge": [{}, {"a": 3, "curvature": 0.5, "slope": 2}],
    "max_affine": [{}, {"n": 3, "pieces": 20, "instance": 1}],
    "max_quadratic": [{}, {"n": 3, "pieces": 2, "instance": 1}],
    "modified_rosenbrock": [{"n": 4}, {"n": 5, "p": 1}, {"n": 6, "p": 1.5, "midpoint": True}],
    "chebyshev_rosenbrock": [{}, {"n": 3, "p": 1}, {"n": 4, "p": 1.3, "box": 10}],
    "polytope": [{}, {"n": 2, "margin": -0.5}],
    "ellipsoid": [{"n": 3}, {"n": 2, "margin": -0.5, "direction": [-10, -39]}],
    "max_eigenvalue": [{"order": 6, "n": 4}, {"order": 7, "n": 3, "top": 3, "instance": 1}],
    "max_cut": [{"n": 8, "density": 0.5}, {"n": 9, "density": 0.4, "top": 4, "penalty": 30}],
    "matrix_completion": [{"rows": 3, "columns": 5, "rank": 1, "density": 0.6}],
    "sdp": [{"order": 5, "n": 4}, {"order": 4, "n": 3, "penalty": 7, "instance": 1}],
    "eigenvalue_product": [{"order": 4}, {"order": 5, "instance": 1, "normalize": True}],
    "spectral_radius": [{}, {"order": 15, "inputs": 2, "outputs": 3}],
    "luksan_vlcek": [{"function": function} for function in get_args(Function)],
}
# Left out of `make test`, which would spend a second or two compiling each.
SLOW = [{"function": f} for f in get_args(Function) if f not in ("cb2", "shor", "maxl", "el_attar")]
# Every element of the minimiser, where they are all alike and not zero.
MINIMISERS = {
    "rosenbrock": 1,
    "nonsmooth_rosenbrock": 1,
    "chebyshev_rosenbrock": 1,
    "chebyshev_rosenbrock_2": 1,
    "chained_lq": math.sqrt(0.5),
    "chained_cb3_1": 1,
    "chained_cb3_2": 1,
}
MINIMISER_TESTED_ELSEWHERE = {"max_affine", "quadratic", "modified_rosenbrock", "luksan_vlcek"}


def takes(name, key):
    return key in PROBLEMS[name].model_fields


def cases(wanted=lambda built: True, mus=(0, 0.3)):
    for name in PROBLEMS:
        for options in OPTIONS.get(name, [{"n": 2}, {"n": 7}] if takes(name, "n") else [{}]):
            for more in [{"mu": mu} for mu in mus] if takes(name, "mu") else [{}]:
                if wanted(problem(name, **options, **more)):
                    chosen, marks = options | more, [pytest.mark.slow] * (options in SLOW)
                    yield pytest.param(name, chosen, id=f"{name} {chosen}", marks=marks)


def each(*arguments, **keywords):
    return pytest.mark.parametrize(("name", "options"), list(cases(*arguments, **keywords)))


each_formula = each(lambda built: isinstance(built.fun, Formula))
each_maximum = each(lambda built: built.smoothing, mus=[0])
each_name = pytest.mark.parametrize("name", list(PROBLEMS))


def points(built, count=6):
    random = np.random.default_rng(built.n)
    return random.standard_normal((count, built.n)) * random.uniform(0.3, 1.5, (count, 1))


def interpret(fun, x):
    g = np.full_like(x, np.nan)
    return fun.kernel(x, g, fun.data), g


@each()
def test_gradient_agrees_with_finite_differences(name, options):
    built = problem(name, **options)
    for x in points(built):
        f, g = built.fun(x)
        steps = 1e-6 * np.eye(built.n)
        differences = [(built.fun(x + h)[0] - built.fun(x - h)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(g, differences, rtol=1e-6, atol=1e-7 * max(1, abs(f)))


@each(lambda built: built.f_min is not None)
def test_f_min_is_attained_and_never_undercut(name, options):
    built = problem(name, **options)
    centre = np.full(built.n, MINIMISERS.get(name, 0.0))
    if name not in MINIMISER_TESTED_ELSEWHERE:
        f, g = built.fun(centre)
        assert f == pytest.approx(built.f_min, rel=1e-14, abs=1e-15)
        assert np.isfinite(g).all()
    for x in centre + np.concatenate([points(built, 30), 1e-3 * points(built, 30)]):
        assert built.fun(np.clip(x, *built.bounds) if built.bounds else x)[0] >= built.f_min


@each(lambda built: built.x0 is not None)
def test_standard_start_is_in_the_box_and_not_stationary(name, options):
    built = problem(name, **options)
    lower, upper = built.bounds or (-np.inf, np.inf)
    assert np.all((lower <= built.x0) & (built.x0 <= upper))
    f, g = built.fun(built.x0)
    assert np.isfinite(f) and 0 < np.linalg.norm(g) < np.inf


@each_formula
def test_kernel_gives_the_same_compiled_and_interpreted(name, options):
    built = problem(name, **options)
    for x in points(built):
        np.testing.assert_allclose(
            np.hstack(interpret(built.fun, x)), np.hstack(built.fun(x)), rtol=1e-12, atol=1e-12
        )


@each_formula
def test_kernel_keeps_extended_precision(name, options):
    """One double among the intermediate values would leave an error near 1e-16."""
    built = problem(name, **options)
    doubles = built.fun.data
    with gmpy2.context(precision=300):
        extend = np.vectorize(gmpy2.mpfr, otypes=[object])
        built.fun.data = extend(doubles)
        for x in extend(points(built, 2)):
            f, g = interpret(built.fun, x)
            for i, h in enumerate(extend(2.0**-100 * np.eye(built.n))):
                rise = interpret(built.fun, x + h)[0] - interpret(built.fun, x - h)[0]
                assert abs(rise * 2**99 - g[i]) < 1e-45 * (1 + abs(f))


@each()
def test_nan_anywhere_in_x_gives_nan(name, options):
    built = problem(name, **options)
    for base in (points(built)[0], np.zeros(built.n)):
        for i in range(built.n):
            assert np.isnan(built.fun(np.where(np.arange(built.n) == i, np.nan, base))[0])


@each()
@pytest.mark.filterwarnings("error")
def test_huge_x_raises_nothing_and_infinite_x_is_not_finite(name, options):
    built = problem(name, **options)
    x = points(built)[0]
    for scale in (1e100, 1e200, 1e307):
        assert built.fun(scale * x)[1].shape == x.shape
    assert not np.isfinite(built.fun(np.full(built.n, np.inf))[0])


@each()
def test_fun_is_pure_and_survives_pickling(name, options):
    built = problem(name, **options)
    xs = points(built)
    forward = [np.hstack(built.fun(x)) for x in xs]
    for other in (problem(name, **options), cloudpickle.loads(cloudpickle.dumps(built))):
        np.testing.assert_array_equal([np.hstack(other.fun(x)) for x in xs[::-1]], forward[::-1])
    np.testing.assert_array_equal(xs, points(built))


@each(lambda built: built.record)
def test_records_have_one_shape_wherever_a_run_ends(name, options):
    built = problem(name, **options)
    for record in built.record.values():
        usual = np.asarray(record(points(built)[0]))
        assert np.isfinite(usual).all() and usual.dtype == float and usual.ndim <= 1
        lost = record(np.full(built.n, np.nan))
        assert np.shape(lost) == usual.shape and np.isnan(lost).all()


@each_maximum
def test_smoothing_rises_to_f_as_mu_falls(name, options):
    built = problem(name, **options)
    for x in points(built):
        f, g = built.fun(x)
        values = [built.smoothing(mu)(x)[0] for mu in (10, 1, 1e-2, 1e-8, 1e-16)]
        assert np.all(np.diff([*values, f]) >= -1e-12 * max(1, abs(f))) and values[0] < f
        np.testing.assert_allclose(
            np.hstack(built.smoothing(1e-16)(x)), [f, *g], rtol=1e-11, atol=1e-11
        )


@each_maximum
def test_mu_is_the_smoothing_and_keeps_the_unsmoothed_value(name, options):
    sharp, smooth = problem(name, **options), problem(name, **options | {"mu": 0.5})
    x = points(sharp)[0]
    assert smooth.fun(x)[0] == sharp.smoothing(0.5)(x)[0] == smooth.smoothing(1e-9)(x)[0]
    assert smooth.record["unsmoothed"](x) == sharp.record["unsmoothed"](x) == sharp.fun(x)[0]


@each(lambda built: built._sublinear)
def test_gradients_of_a_sublinear_problem_are_its_maximising_points(name, options):
    built = problem(name, **options)
    H = np.vstack([points(built, 20), np.zeros(built.n)])
    f, Q = map(np.array, zip(*map(built.fun, H), strict=True))
    np.testing.assert_allclose((H * Q).sum(axis=1), f, rtol=1e-11)
    np.testing.assert_allclose((H @ Q.T).max(axis=1), f, rtol=1e-11)


@each_name
def test_bad_options_are_input_errors_that_name_them(name):
    with pytest.raises(InputError, match=f'{name}: unknown option "nonsense"'):
        problem(name, nonsense=1)
    for key in PROBLEMS[name].model_fields:
        for value in (math.nan, {}, "no such thing"):
            with pytest.raises(InputError, match=f"^{name}: ({key} = |no such thing: )"):
                problem(name, **{key: value})
    for key in {"n", "mu", "instance", "pieces", "order"} & set(PROBLEMS[name].model_fields):
        with pytest.raises(InputError, match=f"{key} = -1: should be greater"):
            problem(name, **{key: -1})


@pytest.mark.parametrize("name", [name for name in PROBLEMS if takes(name, "n")])
def test_a_huge_problem_is_built_in_no_memory_or_refused(name):
    tracemalloc.start()
    try:
        assert problem(name, n=10**9).n == 10**9
    except InputError as error:
        assert "Lower" in str(error) or "should be less" in str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2**20


@each_name
def test_defaults_build_and_the_declaration_can_fill_a_reference_page(name):
    family = PROBLEMS[name]
    assert problem(name).n >= 1
    assert family.__doc__.startswith("f") and "Source:" in family.__doc__
    assert all(field.description for field in family.model_fields.values())
    assert not {"method", "tolerance", "drop", "name", "label", "zip"} & set(family.model_fields)


def test_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "les_houches"'):
        problem("leshouches")
