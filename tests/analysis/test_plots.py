import io

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import wolfepack as wp
from wolfepack import analysis

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure().subplots()


def curves(ax):
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def test_a_variable_is_drawn_by_its_median_with_a_curve_for_each_setting(repeated, ax):
    assert curves(analysis.plot_result(repeated, "f", "memory", ax=ax)) == {
        "bfgs": [[1, 1.5], [2, 1.5], [3, 1.5]],
        "lbfgs": [[1, 3], [2, 4.5], [3, 6]],
    }


def test_a_status_is_drawn_by_its_rate(repeated, ax):
    analysis.plot_result(repeated, "stalled", "memory", ax=ax)
    assert curves(ax)["lbfgs"] == [[1, 0.5], [2, 0.5], [3, 0]]


def test_a_heat_map_has_x_across(repeated, ax):
    analysis.plot_heatmap(repeated, "success", "memory", "solver", ax=ax)
    assert ax.images[0].get_array().tolist() == [[0.5] * 3, [0, 0.5, 1]]


@pytest.mark.parametrize(
    ("numbers", "scale"),
    [
        ([1, 2, 3], "linear"),
        ([1e-9, 1e-3, 1], "log"),
        ([0, 1e-9, 1], "symlog"),
        ([-1e-16, 1e-9, 1], "symlog"),
        ([-5, 1e-9, 5], "linear"),
    ],
)
def test_the_scale_suits_the_numbers_and_hides_none(by_hand, ax, numbers, scale):
    analysis.plot_sorted(by_hand({"start": range(3)}, f=numbers), ax=ax)
    assert ax.get_yscale() == scale
    assert ax.get_ylim()[0] <= min(numbers) < max(numbers) <= ax.get_ylim()[1]


@pytest.mark.parametrize(
    ("a", "scale"),
    [([1, 101, 201], "linear"), ([1e-4, 1e-2, 1], "log"), ([1, 9, np.inf], "linear")],
)
def test_an_axis_is_logarithmic_if_its_values_are(by_hand, ax, a, scale):
    analysis.plot_result(by_hand({"a": a}), "f", "a", ax=ax)
    assert (ax.get_xscale(), len(ax.lines[0].get_xdata())) == (scale, 3)


def test_sorted_values_hold_each_run_once(repeated, ax):
    analysis.plot_sorted(repeated, hue=[], ax=ax)
    assert ax.lines[0].get_ydata().tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("f", [[1, 2, 2], [0.1] * 3, [0, 1e-12, 0.3], [1e-300, 1e-7, 1e9]])
def test_a_histogram_loses_no_run(by_hand, ax, f):
    analysis.plot_histogram(by_hand({"start": range(3)}, f=f), ax=ax)
    assert ax.patches[-1].get_data().values.sum() == 3


def test_outcomes_fill_each_bar(repeated, ax):
    analysis.plot_outcomes(repeated, hue="solver", ax=ax)
    assert {bars.get_label(): bars.datavalues.round(9).tolist() for bars in ax.containers} == {
        "stationary": [0.5, 0.2],
        "target": [0, 0.2],
        "stalled": [0.5, 0.4],
        "error": [0, 0.2],
    }


@pytest.mark.parametrize(("gap", "shift"), [([0, 2], 1), (np.nan, 0)])
def test_a_run_that_has_ended_stays_in_the_median(by_hand, ax, gap, shift):
    history = [[9, 1, np.nan, np.nan], [9, 5, 3, np.nan]]
    ds = by_hand({"start": [0, 1]}, history=history, f=[1, 3], gap=gap, evaluations=[2, 3])
    analysis.plot_convergence(ds, ax=ax)
    assert (ax.lines[0].get_ydata() + shift).tolist() == [9, 3, 2]


def test_a_spectrum_is_the_median_of_each_element(by_hand, ax):
    ds = by_hand({"start": range(3)}, eigenvalues=[[3, 1], [4, 2], [9, 0]])
    assert analysis.plot_spectrum(ds, ax=ax).lines[0].get_xydata().tolist() == [[1, 4], [2, 1]]


def test_points_of_similar_colours_differ_in_shape(by_hand, ax):
    ds = by_hand({"a": range(8)}, eigenvalues=[2, 1])
    analysis.plot_spectrum(ds, ds.eigenvalues**2, ax=ax)
    assert len({line.get_marker() for line in ax.lines}) == 8
    assert ax.lines[0].get_ydata().tolist() == [4, 1]


def test_eight_curves_differ_in_colour_and_sixteen_in_colour_or_dashes(by_hand, ax):
    lines = analysis.plot_sorted(by_hand({"a": range(16)}), ax=ax).lines
    assert len({line.get_color() for line in lines[:8]}) == 8
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 16


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda ds, ax: analysis.plot_convergence(ds, band=0.9, ax=ax), "two rising quantiles"),
        (lambda ds, ax: analysis.plot_result(ds, ds.history < 2, "a", ax=ax), "is a vector"),
        (lambda ds, ax: analysis.plot_spectrum(ds, "f", ax=ax), "one vector a run"),
    ],
)
def test_bad_arguments_are_explained(by_hand, ax, plot, message):
    with pytest.raises(wp.InputError, match=message):
        plot(by_hand({"a": [1, 2]}, history=[2, 1]), ax)


def test_a_path_joins_the_iterates_over_contours(ax):
    points = (("evaluation", "variable"), [[2, 1], [-9, -9], [-1, 0.5], [0, -1]])
    run = xr.Dataset({"x": points, "accepted": ("evaluation", [True, False, True, True])})
    analysis.plot_paths({"bfgs": run}, lambda x: (np.hypot(*x), x), ax=ax)
    assert curves(ax)["bfgs"] == [[2, 1], [-1, 0.5], [0, -1]]
    radii = np.hypot(*ax.collections[0].get_paths()[5].vertices.T)
    np.testing.assert_allclose(radii, ax.collections[0].levels[5], rtol=1e-2)


def test_labels_stay_text_and_matplotlibs_settings_stay_alone(by_hand, ax):
    labels, before = ["$\\oops$", "_hidden"], dict(mpl.rcParams.copy())
    ds = by_hand({"solver": labels, "a": [1, 2]})
    analysis.plot_result(ds, "f", "a", ax=ax)
    assert dict(mpl.rcParams.copy()) == before
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f"{label}</text>" in svg.getvalue() for label in labels)


@pytest.mark.parametrize(
    "plot",
    [
        lambda ds, ax: analysis.plot_result(ds, "gap", "a", ax=ax),
        lambda ds, ax: analysis.plot_heatmap(ds, "f", "a", "start", ax=ax),
        analysis.plot_convergence,
        analysis.plot_histogram,
        analysis.plot_outcomes,
        analysis.plot_sorted,
        analysis.plot_spectrum,
    ],
)
def test_a_sweep_that_has_not_begun_says_so(by_hand, ax, plot):
    ds = by_hand({"a": [1, 2], "start": [0]}, "pending", history=[1, 1], eigenvalues=[1])
    assert [text.get_text() for text in plot(ds, ax=ax).texts] == ["no results"]


def test_too_many_curves_are_refused_with_the_mend(by_hand, ax):
    with pytest.raises(wp.InputError, match=r"50 curves.*\.sel"):
        analysis.plot_sorted(by_hand({"a": range(50)}), ax=ax)
