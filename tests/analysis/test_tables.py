import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.cluster.hierarchy import fclusterdata
from scipy.stats import binomtest

import wolfepack as wp
from wolfepack import analysis


def test_analysis_is_an_attribute_that_loads_only_when_used():
    code = "import sys, wolfepack as w; assert 'numpy' not in sys.modules; w.analysis.summary"
    code += "; assert 'matplotlib.pyplot' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("k", "n", "confidence"), [(0, 7, 0.95), (81, 263, 0.95), (9, 9, 0.8)])
def test_the_interval_is_wilsons(by_hand, k, n, confidence):
    ds = by_hand({"start": range(n)}, ["target"] * k + ["stalled"] * (n - k))
    found = analysis.success_rate(ds, confidence=confidence)
    expected = binomtest(k, n).proportion_ci(confidence, "wilson")
    assert [found.rate, found.low, found.high] == pytest.approx([k / n, *expected])
    assert found.low <= found.rate <= found.high


def test_a_repeated_run_counts_once_a_pending_one_never_and_an_error_fails(repeated):
    found = analysis.failure_rate(repeated, ["memory", "start"])
    assert found.runs.values.tolist() == [2, 5]
    assert found["count"].values.tolist() == [1, 3]
    assert analysis.quantiles(repeated, "f", 0.5, ...) == 3.5
    assert analysis.clusters(repeated).value.values.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("labels", "runs"),
    [({"solver": "bfgs"}, 2), ({"memory": [2, 3]}, 5), ({"memory": 3}, 3), ({"start": 1}, 3)],
)
def test_runs_count_once_after_a_selection(repeated, labels, runs):
    assert analysis.outcomes(repeated.sel(labels), ...).sum() == runs


def test_a_repeated_run_shows_all_along_an_axis_that_is_kept(repeated):
    assert analysis.success_rate(repeated).rate.values.tolist() == [[0.5] * 3, [0, 0.5, 1]]


def test_cells_that_where_has_blanked_are_no_runs(repeated):
    assert analysis.success_rate(repeated.where(repeated.f > 3.5), ...).runs == 3


def test_a_repeated_run_still_counts_where_its_first_copy_is_blanked(repeated):
    assert analysis.outcomes(repeated.where(repeated.memory > 1), ...).sum() == 5


def test_blanks_along_two_ignored_axes_leave_one_copy(by_hand):
    ds = by_hand(
        {"solver": ["A", "B"], "a": [0, 1, 2], "b": [0, 1, 2]},
        depends_on={"solver": {"A": [], "B": ["a", "b"]}},
    )
    found = analysis.success_rate(ds.where(ds.a + ds.b > 1).chunk(a=1), ["a", "b"])
    assert found.runs.values.tolist() == [1, 6]


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.assign_coords(solver=["BFGS", "L-BFGS"]),
        lambda ds: ds.sel(solver="bfgs", drop=True),
        lambda ds: ds.rename(memory="m"),
    ],
)
def test_there_is_a_warning_when_copies_can_no_longer_be_told(repeated, change):
    with pytest.warns(UserWarning, match="renamed or dropped"):
        analysis.summary(change(repeated), ...)


def test_an_error_fails_even_a_condition_that_nan_meets(repeated):
    success = ~(repeated.f > 4.5)
    assert analysis.success_rate(repeated, ..., success=success)["count"] == 4
    assert analysis.failure_rate(repeated, ..., success=success)["count"] == 3
    assert analysis.summary(repeated, ..., success=success).successes == 4


def test_a_status_may_be_given_as_a_member(repeated):
    assert analysis.success_rate(repeated, ..., success=wp.Status.stalled)["count"] == 3


@pytest.mark.parametrize("marks", [None, [1, 2, 3]])
def test_a_run_that_has_ended_stays_in_the_quantiles_of_its_history(by_hand, marks):
    history = [[9, 1, np.nan], [9, 5, 3]]
    ds = by_hand({"start": [0, 1]}, marks=marks, history=history, f=[1, 3], evaluations=[2, 3])
    assert analysis.quantiles(ds, "history", 0.5).values.tolist() == [9, 3, 2]


def test_success_may_be_a_condition_on_the_unselected_dataset(repeated):
    found = analysis.success_rate(repeated.sel(solver="lbfgs"), ..., success=repeated.f < 4.5)
    assert (found["count"], found.runs) == (2, 5)


def test_a_summary_by_hand(repeated):
    table = analysis.summary(repeated, ["memory", "start"]).to_dataframe()
    columns = ["runs", "successes", "errors", "pending", "best_f", "median_f"]
    assert table[columns].values.tolist() == [[2, 1, 0, 0, 1, 1.5], [5, 2, 1, 1, 3, 4.5]]


def test_no_runs_give_no_rate(by_hand):
    found = analysis.failure_rate(by_hand({"start": [0, 1]}, ["pending", "skipped"]))
    assert np.isnan([found.rate, found.low, found.high]).all()


def test_quantiles_are_numpys(by_hand):
    gap = np.random.default_rng(0).normal(size=(3, 40))
    gap[gap > 1] = np.nan
    ds = by_hand({"a": [1, 2, 3], "start": range(40)}, gap=gap).chunk(start=7)
    q = [0, 0.1, 0.5, 1]
    np.testing.assert_allclose(analysis.quantiles(ds, q=q), np.nanquantile(gap, q, axis=1).T)


def test_quantiles_bear_infinite_values(by_hand):
    ds = by_hand({"start": range(5)}, f=[-np.inf, 1, 2, np.inf, np.inf])
    found = analysis.quantiles(ds, "f", [0, 0.1, 0.5, 0.6, 0.9])
    assert found.values.tolist() == [-np.inf, -np.inf, 2, np.inf, np.inf]


def test_an_axis_may_have_the_name_of_a_result(by_hand):
    ds = by_hand({"rate": [1, 2], "quantile": [3], "start": [0]})
    assert analysis.success_rate(ds).rate.dims == ("rate_axis", "quantile")
    assert analysis.quantiles(ds).dims == ("rate", "quantile_axis", "quantile")


def test_clusters_are_those_of_single_linkage(by_hand):
    f = np.random.default_rng(1).uniform(size=60)
    found = analysis.clusters(by_hand({"start": range(60)}, f=f), tolerance=0.02)
    groups = fclusterdata(f[:, None], 0.02, "distance")
    expected = sorted((f[groups == g].mean(), (groups == g).sum()) for g in set(groups))
    np.testing.assert_allclose(np.transpose([found.value, found.runs]), expected)


def test_clusters_join_across_blocks(by_hand):
    f = np.repeat([0.0, 2.0, 9.0, 1.0], 200_000)
    ds = by_hand({"start": np.arange(f.size)}, int(wp.Status.stalled), f=f)
    found = analysis.clusters(ds, tolerance=1)
    assert (found.value.values.tolist(), found.runs.values.tolist()) == ([1, 9], [600_000, 200_000])


def test_the_rate_of_a_geometric_sequence_ignores_what_follows_its_end(by_hand):
    marks = np.array([1, 2, 4, 8, 20, 40, 80])
    history = [3 + 0.5 ** np.minimum(marks, 13), 3 + 0.9 ** np.minimum(marks, 20), 4 + 0 * marks]
    f = np.min(history, axis=1)
    ds = by_hand(
        {"start": range(3)}, marks=marks, history=history, f=f, gap=f - 3, evaluations=[13, 80, 80]
    )
    np.testing.assert_allclose(analysis.convergence_rate(ds), [0.5, 0.9, np.nan])
    unknown = ds.assign(gap=ds.gap * np.nan)
    assert analysis.convergence_rate(unknown).isnull().all()
    assert analysis.convergence_rate(unknown, optimum=3)[0] == pytest.approx(0.5)


def test_results_are_lazy_and_the_same_from_plain_xarray(store):
    named, coded = wp.open_results(store), xr.open_zarr(store, consolidated=False)

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    for function in ("summary", "outcomes", "failure_rate", "quantiles", "convergence_rate"):
        with dask.config.set(scheduler=refuse):
            one, other = (getattr(analysis, function)(ds) for ds in (named, coded))
        other = other.compute().sel({d: one[d].values.tolist() for d in one.coords})
        xr.testing.assert_allclose(one.drop_vars(one.coords), other.drop_vars(other.coords))
    assert analysis.outcomes(coded, ...).sum() == 48


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: analysis.summary(ds, "strat"), 'Did you mean "start"'),
        (lambda ds: analysis.failure_rate(ds, success="unbound"), 'Did you mean "unbounded"'),
        (lambda ds: analysis.failure_rate(ds, success=ds.f), "a condition"),
        (lambda ds: analysis.failure_rate(ds, success=1e-8), "a condition"),
        (lambda ds: analysis.clusters(ds, ds.f.expand_dims(variable=2)), "a vector"),
        (lambda ds: analysis.failure_rate(ds, confidence=95), "between 0 and 1"),
        (lambda ds: analysis.quantiles(ds, q=50), "from 0 to 1"),
        (lambda ds: analysis.quantiles(ds, "status"), "numbers"),
        (lambda ds: analysis.quantiles(ds.f), "expected a Dataset"),
        (analysis.convergence_rate, "history = true"),
    ],
)
def test_bad_arguments_are_explained(repeated, call, message):
    with pytest.raises(wp.InputError, match=message):
        call(repeated)
