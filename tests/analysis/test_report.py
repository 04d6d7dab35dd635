import base64
import html
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
import zarr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import wolfepack as wp
from wolfepack.analysis import report
from wolfepack.analysis.reporting import figures
from wolfepack.analysis.reporting.comparison import comparison
from wolfepack.analysis.reporting.histories import histories
from wolfepack.analysis.reporting.runs import Runs
from wolfepack.analysis.reporting.sample import caveat, sample
from wolfepack.cli import app

LABEL = "_<script>$\\oops$"


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def drawn(picture):
    plot, _, *along = picture.panels[0].args
    return plot.__name__, *along


@pytest.fixture(scope="module")
def page(store, tmp_path_factory):
    """Written by the command, under settings that would break it if it used them."""
    folder = tmp_path_factory.mktemp("report")
    with pytest.MonkeyPatch.context() as patch, mpl.rc_context({"text.usetex": True}):
        patch.chdir(folder)
        before = dict(mpl.rcParams.copy())
        CliRunner().invoke(app, ["report", str(store)], catch_exceptions=False)
        assert dict(mpl.rcParams.copy()) == before
    return folder / "two by two.html"


def test_the_page_is_self_contained_and_labels_are_text(page):
    text = page.read_text(encoding="utf-8")
    addresses = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert all(address.startswith("data:image/svg+xml;base64,") for address in addresses)
    assert "<script" not in text
    assert f"Problem: {LABEL}" in words(text)
    figures = [ElementTree.fromstring(base64.b64decode(a.split(",")[1])) for a in addresses]
    assert any(f"{LABEL}, =1+1" in "".join(figure.itertext()) for figure in figures)


def test_the_page_tells_what_was_run_and_how_to_repeat_it(page, monkeypatch, store):
    text = page.read_text(encoding="utf-8")
    for phrase in ("48 runs: finished", "memory = 5, 1, 2", "Performance profile", "Data profile"):
        assert phrase in words(text)
    monkeypatch.setattr(wp, "run", lambda *arguments: calls.append(arguments))
    calls = []
    exec(html.unescape(re.search(r'<pre id="sweep">(.*?)</pre>', text, re.S)[1]), {})
    assert (calls[0][0]["problem"][1]["label"], calls[0][1]) == (LABEL, store.name)


def test_a_page_of_the_users_own_is_not_replaced_unasked(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (mine := tmp_path / "two by two.html").write_text("mine")
    with pytest.raises(wp.InputError, match="not a page that wolfepack wrote"):
        report(store)
    assert mine.read_text() == "mine"


def test_a_sweep_that_has_not_begun_has_a_page(store, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(page, "new.html")  # an earlier report
    status = zarr.open_array(shutil.copytree(store, tmp_path / "new.zarr") / "status")
    status = status.with_config({"write_empty_chunks": True})
    status[:] = np.where(status[:] == wp.Status.skipped, wp.Status.skipped, wp.Status.pending)
    text = report("new.zarr").read_text(encoding="utf-8")
    assert "Only 0 of 48 runs" in words(text)
    assert "<img" not in text


def test_errors_come_with_their_traceback_and_a_command(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import wolfepack\n"
        "def fun(x): raise ValueError('<b>no</b>')\n"
        "def make(): return wolfepack.Problem(fun, n=2)\n"
    )
    sweep = '[problem]\nname = "mine.py:make"\n[solver]\nname = "bfgs"\n[start]\ncount = 2'
    (tmp_path / "bad.toml").write_text(sweep)
    with pytest.warns(UserWarning, match="2 of 2 runs failed"):
        wp.run(tmp_path / "bad.toml", tmp_path / "bad.zarr", workers=1, progress=False)
    text = words(report(tmp_path / "bad.zarr", tmp_path / "bad.html").read_text(encoding="utf-8"))
    replay = "wolfepack replay bad.zarr problem=mine.py:make solver=bfgs start=0"
    for phrase in ("2 runs: error", "ValueError: <b>no</b>", replay, words(sweep)):
        assert phrase in text


@pytest.mark.lengthy
def test_a_store_of_the_first_release_gives_a_report(project):
    shutil.copytree(Path(__file__).parents[1] / "sweeps/store/format-1", ".", dirs_exist_ok=True)
    project("report", "sweep.zarr", "--metric", "first", "--maximize", "--pool", "twice")
    text = words(Path("sweep.html").read_text(encoding="utf-8"))
    for phrase in ("Best settings by first", "The highest first", "Solved: f ≤ f* + 0.001"):
        assert phrase in text


def test_bad_paths_are_refused_before_anything_is_written(store, tmp_path):
    with pytest.raises(wp.InputError, match="no such store"):
        report(tmp_path / "absent.zarr", tmp_path / "page.html")
    with pytest.raises(wp.InputError, match="should end in"):
        report(store, tmp_path / "sweep.toml")
    with pytest.raises(wp.InputError, match='Did you mean "evaluations"'):
        report(store, tmp_path / "page.html", metric="evaluation")
    with pytest.raises(wp.InputError, match="maximize needs a metric"):
        report(store, tmp_path / "page.html", maximize=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("axes", "zipped", "expected"),
    [
        ({"a": 5, "b": 2}, False, ("plot_result", "a")),
        ({"a": 10, "b": 12}, False, ("plot_heatmap", "b", "a")),
        ({"a": 10, "b": 10}, True, ("plot_result", "a")),
    ],
)
def test_the_figures_suit_the_axes(by_hand, axes, zipped, expected):
    coords = {"problem": ["p"], "solver": ["s"], **{k: range(n) for k, n in axes.items()}}
    status = np.where(np.eye(10)[..., None], "stalled", "skipped") if zipped else "stalled"
    ds = by_hand(coords | {"start": [0]}, status, {"problem": {"p": list(axes)}})
    (picture,) = dict(figures.sections(Runs(ds)))["Problem: p"]
    assert drawn(picture) == expected


def test_an_axis_that_a_solver_ignores_is_not_mapped_if_curves_will_do(by_hand):
    coords = {"problem": ["p"], "solver": list("ABC"), "mode": list("wxyz"), "memory": [1, 2]}
    sides = {"problem": {"p": ["mode"]}, "solver": {"A": [], "B": [], "C": ["memory"]}}
    ds = by_hand(coords | {"start": [0]}, "stalled", sides)
    (picture,) = dict(figures.sections(Runs(ds)))["Problem: p"]
    assert drawn(picture) == ("plot_result", "mode")


def test_without_an_optimum_convergence_is_drawn_from_the_lowest_f(by_hand):
    coords = {"problem": ["p"], "solver": ["s"], "start": [0]}
    ds = by_hand(coords, history=[9, 7 + 2**-20, 7], f=7, evaluations=3)
    (picture,) = histories(Runs(ds))
    ax = picture.panels[0](ax=Figure().subplots())
    assert (ax.lines[0].get_ydata().tolist(), ax.get_yscale()) == ([2, 2**-20, 0], "symlog")


def test_long_labels_of_bars_do_not_overlap(by_hand):
    coords = {
        "problem": ["p"],
        "solver": [f"{k} {'long ' * 12}" for k in range(12)],
        "start": [0, 1],
    }
    ds = by_hand(coords, ["stalled", "unbounded"])
    picture = next(figures.endings(ds))
    figure = Figure(figsize=(picture.width, picture.height), layout="constrained")
    ax = picture.panels[0](ax=figure.subplots())
    figure.draw_without_rendering()
    first, second = (label.get_window_extent() for label in ax.get_yticklabels()[:2])
    assert not first.overlaps(second)


def test_runs_that_all_raised_get_no_figure(by_hand):
    coords = {"problem": ["p"], "solver": ["A", "B"], "start": [0, 1]}
    ds = by_hand(coords, "error", f=np.nan, evaluations=np.nan, history=[np.nan, np.nan])
    assert not [*histories(Runs(ds)), *comparison(Runs(ds))]
    assert not [picture for _, pictures in figures.sections(Runs(ds)) for picture in pictures]


def test_a_large_sweep_is_sampled_and_says_so(by_hand):
    ds = by_hand({"problem": ["p"], "solver": ["s"], "a": range(400), "start": range(1000)}, 2)
    assert caveat(sample(ds, 400_000), ds) == ""
    assert caveat(sample(ds, 40_000), ds) == "From the first 100 of 1,000 starts."
    assert sample(ds, 5000).a.values.tolist() == list(range(0, 400, 4))


@pytest.mark.cluster
def test_a_browser_shows_every_figure_and_nothing_overflows(page, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    probe = """<script>onload = () => document.title = [
        [...document.images].filter(image => image.naturalWidth > 300).length,
        document.scripts.length,
        document.documentElement.scrollWidth <= innerWidth]</script>"""
    text = page.read_text(encoding="utf-8")
    # The page's own policy would refuse the probe.
    probed = text.replace("default-src 'none';", "default-src 'none'; script-src 'unsafe-inline';")
    (copy := tmp_path / "probed.html").write_text(probed + probe, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--dump-dom", "--window-size=600,800"]
    flags += [f"--user-data-dir={tmp_path}/profile", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--disable-background-networking"]
    shown = subprocess.run(
        [chromium, *flags, copy.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    assert text.count("<img") > 5
    assert f"<title>{text.count('<img')},1,true</title>" in shown.stdout
