"""Choosing the figures that suit a sweep's axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...sweeps.comparing import OBJECTIVES
from ..cells import (
    SUCCESS,
    case_options,
    counted,
    depends,
    element_labels,
    ended,
    finished,
    grid,
    has_tasks,
    others,
    sides,
    values,
)
from ..criterion import problem_dims
from ..plots.axes import Average, averaged, norm_for, plot_heatmap, plot_result
from ..plots.distributions import plot_outcomes, plot_sorted, plot_spectrum
from ..plots.series import MOST_CURVES, split
from ..settings import collections, is_set, names, positions, trimmed, varying
from ..tables import LEVEL, outcomes
from .contents import Content, Picture
from .runs import MOST_RECORDS, Runs, has_optimum, is_unbounded
from .sample import caveat, vector_sample

FEW_CURVES = 8
_MOST_MAPS = 4
_MOST_PROBLEMS = 8
_MOST_OPTIONS = 12  # each option of the cases gets a panel, up to this many
_MOST_CASES = 500
_SOLVED = "is solved"  # the space keeps this variable's name apart from any result's


@dataclass
class Quantity:
    """A result or a rate that the report draws against the settings."""

    result: str
    """The name of a variable, or a status."""
    subject: str
    """What a caption calls it: "the final f", or for a rate "solved the instance"."""
    pooled: list[str]
    """The dimensions that are always averaged over, and never drawn."""
    average: Average = "median"
    test: str = ""

    def is_rate(self, ds: xr.Dataset) -> bool:
        return self.result == _SOLVED or self.result not in ds.data_vars

    def mixes_problems(self, ds: xr.Dataset, shown: Sequence[str]) -> bool:
        """Tell whether a figure along the dimensions `shown` would pool f over several problems."""
        pooled = set(problem_dims(ds)) & set(varying(ds, *shown))
        if has_tasks(ds):  # only the user knows what a task's axes mean, so trust --pool
            pooled -= set(self.pooled)
        return self.result in OBJECTIVES and bool(pooled)

    def draw(self, plot: Any, ds: xr.Dataset, *along: str, ax: Axes, **options: Any) -> Axes:
        """Draw this quantity with `plot`, which is `plot_result` or `plot_heatmap`."""
        result = ds[_SOLVED] if self.result == _SOLVED else self.result
        plot(ds, result, *along, average=self.average, ax=ax, **options)
        if self.result == _SOLVED:
            (ax.figure.axes[-1] if plot is plot_heatmap else ax).set_ylabel("runs solved")
        return ax

    def caption(self, ds: xr.Dataset, shown: Sequence[str], has_band: bool = True) -> str:
        """Describe a figure along `shown`. If each point is one run, no average is mentioned."""
        pooled = others(ds, *shown)
        if self.is_rate(ds):
            subject, band = f"The share of runs that {self.subject}", "95% confidence intervals"
        else:
            subject = f"The {self.average} of {self.subject}"
            band = "quartiles" if self.average == "median" else "its standard error"
        if not (counted(ds, pooled).sum(pooled) > 1).any():
            return f"{'Whether each run' if self.is_rate(ds) else 'Of each run,'} {self.subject}."
        if has_band:
            subject += f", with {band}"
        return f"{subject}.{pooling_note(ds, shown)}"


def endings(ds: xr.Dataset, pooled: Sequence[str] = ()) -> Iterator[Picture]:
    """Yield the bars that show how the runs ended, unless all ended in the same way."""
    if (outcomes(ds, ...) > 0).sum() > 1:
        hue = limit_settings(ds, varying(ds, *pooled), 16)
        bars = split(ds, hue)[0]
        lines = max(bar.label.count("\n") + 1 for bar in bars)
        height = max(0.9 + (0.1 + 0.17 * lines) * len(bars), 1.9)
        caption = "How the runs ended." + pooling_note(ds, hue)
        yield Picture([partial(plot_outcomes, ds, hue=hue)], caption, height, 7.4)


def problems(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the name and the runs of each problem table that is drawn. All tasks come as one."""
    for where in _tables(ds)[:_MOST_PROBLEMS]:
        yield names(ds, [where])[0], _select_problem(ds, where)


def _tables(ds: xr.Dataset) -> list[dict[str, int]]:
    """Return the index of each problem table. A sweep of tasks has one empty index."""
    return positions(ds, sides(ds)[:-1])


def sections(runs: Runs) -> Iterator[tuple[str, Iterator[Content]]]:
    """Yield a heading for each problem, with its figures."""
    whole, ds = runs.whole, runs.sampled
    if runs.test:
        ds = ds.assign({_SOLVED: runs.test.passed()})
    drawn = [str(name) for name in whole.data_vars if _is_drawn_vector(whole, str(name))]
    vectors = {name: vector_sample(whole, name) for name in drawn[:MOST_RECORDS]}
    tables = _tables(ds)
    for number, (where, (name, subset)) in enumerate(zip(tables, problems(ds), strict=False), 1):
        heading = "Outputs" if has_tasks(ds) else f"Problem: {name}"
        if len(tables) > _MOST_PROBLEMS:
            heading += f" ({number} of {len(tables)}; only the first {_MOST_PROBLEMS} are drawn)"
        its_vectors = {key: _select_problem(vector, where) for key, vector in vectors.items()}
        yield heading, _problem(runs, subset, its_vectors)


def _is_drawn_vector(ds: xr.Dataset, name: str) -> bool:
    """Tell whether `name` is a real vector. A point or a history is drawn only if it has labels."""
    along = set(ds[name].dims) - set(grid(ds))
    is_usual = along & {"variable", "evaluation"} and not element_labels(ds, name)
    return len(along) == 1 and ds[name].dtype.kind == "f" and not is_usual


def _problem(runs: Runs, ds: xr.Dataset, vectors: dict[str, xr.Dataset]) -> Iterator[Picture]:
    """Yield one problem's figures: results against settings, sorted values, and vectors."""
    results = _results(runs, ds)
    for shown in results:
        if shown.result != runs.metric:  # the metric has a section of its own
            yield from against_settings(ds, shown, shown.result in runs.records)
    hue = limit_settings(ds, varying(ds), FEW_CURVES)
    for shown in [shown for shown in results if shown.result in OBJECTIVES][:1]:
        if (ds.sizes["start"] > 1 or varying(ds, *hue)) and not shown.mixes_problems(ds, hue):
            caption = "Final values, sorted. A plateau is a value that many runs reach."
            draw = partial(plot_sorted, ds, shown.result, hue=hue)
            yield Picture([draw], caption + pooling_note(ds, hue))
    for name, subset in vectors.items():
        if np.isfinite(values(subset, name)).any():
            hue = limit_settings(subset, varying(subset, *runs.pooled), FEW_CURVES)
            caption = f"The recorded {name}"
            labels = [subset[label] for label in element_labels(subset, name)[:1]]
            if any(label.sizes.get(dim, 1) > 1 for label in labels for dim in others(subset, *hue)):
                caption += f", run by run, since the runs differ in {labels[0].name}"
            elif int(counted(subset, ...).sum()) > len(positions(subset, hue)):
                caption += ": median and quartiles"
            caption += f".{pooling_note(subset, hue)} {subset.attrs['caveat']}"
            yield Picture([partial(plot_spectrum, subset, name, hue=hue)], caption.strip())


def _select_problem(ds: xr.Dataset, where: dict[str, int]) -> xr.Dataset:
    """Select one problem, without the labels and the axes that have nothing to do with it."""
    ds = ds.isel(where)
    ds = trimmed(ds, varying(ds))
    return ds.isel({dim: 0 for dim in varying(ds) if not depends(ds, dim).any()})


def _results(runs: Runs, ds: xr.Dataset) -> list[Quantity]:
    """Choose the quantities that are worth drawing for one problem.

    The f and the costs of a collection are left out, because the table "By problem" has them.
    """
    counts, pooled = outcomes(ds, ...).to_series(), runs.pooled
    members = [dim for dim in collections(ds) if dim in varying(ds)]
    found = [Quantity(name, name, pooled) for name in runs.records]
    if runs.test and not is_unbounded(ds):
        is_mixed = 0 < (ds[_SOLVED] & counted(ds, ...)).sum() < counts.sum()
        if is_mixed and varying(ds, sides(ds)[-1], *members):
            words = runs.test.words()
            found.append(Quantity(_SOLVED, "solved the instance", [*pooled, *members], test=words))
    elif 0 < counts[counts.index.isin(SUCCESS)].sum() < counts.sum():
        end = "finished" if has_tasks(ds) else "reached stationarity or the target"
        found.append(Quantity("success", end, [*pooled, *members]))
    elif counts.max() < counts.sum():
        found.append(Quantity(str(counts.idxmax()), f"ended in {counts.idxmax()}", pooled))
    if not members:
        if has_optimum(ds):
            found.append(Quantity("gap", "the gap to the optimum", pooled))
        elif "f" in ds.data_vars and not counts["unbounded"]:
            found.append(Quantity("f", "the final f", pooled))
        for name in ("evaluations", "seconds") if has_tasks(ds) else ("evaluations",):
            spent = values(ds, name) if name in ds.data_vars else None
            if spent is not None and spent.count() and spent.min() < spent.max():
                found.append(Quantity(name, f"the {name} spent", pooled))
    return [s for s in found if s.is_rate(ds) or np.isfinite(values(ds, s.result)).any()]


def against_settings(ds: xr.Dataset, shown: Quantity, is_wanted: bool = True) -> Iterator[Picture]:
    """Yield figures of a quantity against each option of the cases, and along the axes.

    A figure with just one run for each solver is left out, unless the quantity `is_wanted`.
    """
    dims = varying(ds, *shown.pooled)
    cased = [dim for dim in dims if case_options(ds, dim)]
    for dim in cased:
        yield from _against_options(ds, dim, shown)
    is_worthwhile = dims and (is_wanted or ds.sizes["start"] > 1)
    if set(dims) - {sides(ds)[-1], *cased} or (is_worthwhile and not cased):
        yield from _against_axes(ds, shown)


def _against_options(ds: xr.Dataset, dim: str, shown: Quantity) -> Iterator[Picture]:
    """Yield a figure with a panel for each option that varies among the cases along `dim`."""
    subset = ds.isel({dim: slice(None, None, -(-ds.sizes[dim] // _MOST_CASES))})
    hue = limit_settings(subset, varying(subset, dim, *shown.pooled), FEW_CURVES)
    options = {name: subset[name].values for name in case_options(subset, dim)}
    keys = [key for key, labels in options.items() if np.unique(labels[is_set(labels)]).size > 1]
    if keys and not shown.mixes_problems(subset, [dim, *hue]):
        caption = f"{shown.caption(subset, [dim, *hue])} Each point is a case. {caveat(subset, ds)}"
        if len(keys) > _MOST_OPTIONS:
            caption += f" These are the first {_MOST_OPTIONS} of {len(keys)} options."
            keys = keys[:_MOST_OPTIONS]
        panels = [partial(shown.draw, plot_result, subset, key, hue=hue) for key in keys]
        yield Picture(panels, caption.strip(), test=shown.test)


def _against_axes(ds: xr.Dataset, shown: Quantity) -> Iterator[Picture]:
    """Yield curves along the most telling axis, or heat maps if there would be too many curves."""
    dims, side = varying(ds, *shown.pooled), sides(ds)[-1]
    axes = [dim for dim in dims if dim != side]
    axes.sort(key=lambda dim: (ds[dim].dtype.kind not in "iuf", -ds.sizes[dim]))
    # The x axis is the longest numeric one, unless another leaves few enough curves and it does
    # not. That can happen when some solvers ignore an axis. Cases are the last choice.
    axes.sort(key=lambda dim: len(positions(ds, varying(ds, dim, *shown.pooled))) > FEW_CURVES)
    axes.sort(key=lambda dim: bool(case_options(ds, dim)))
    x, *rest = axes or [side]
    zipped = [dim for dim in rest if _follows(ds, dim, x)]
    free = [dim for dim in dims if dim not in (x, *zipped)]
    note = f" {x} moves together with {', '.join(zipped)}." if zipped else ""
    y = next((dim for dim in (*rest, side) if dim in free), None)
    if y is None or len(positions(ds, free)) <= FEW_CURVES:
        if not shown.mixes_problems(ds, dims):
            draw = partial(shown.draw, plot_result, ds, x, hue=free)
            yield Picture([draw], shown.caption(ds, dims) + note, test=shown.test)
        return
    apart = limit_settings(ds, [dim for dim in free if dim != y], _MOST_MAPS)
    if shown.mixes_problems(ds, kept := [x, y, *apart, *zipped]):
        return
    norm, has, pooled = None, finished(ds), others(ds, x, y, *apart)
    if not shown.is_rate(ds):
        array = values(ds, shown.result, pooled)
        norm = norm_for(averaged(array, pooled, shown.average).isel({LEVEL: 1}).values)
        has = abs(array) < np.inf
    maps = positions(ds, apart)[:_MOST_MAPS]
    caption = shown.caption(ds, kept, has_band=False) + note
    if not all(has.any(pooled).isel(where).all() for where in maps):
        caption += " Grey cells have no result."
    panels = [partial(shown.draw, plot_heatmap, ds.isel(at), x, y, norm=norm) for at in maps]
    yield Picture(panels, caption, titles=names(ds, maps), test=shown.test, across=2)


def _follows(ds: xr.Dataset, dim: str, leader: str) -> bool:
    """Tell whether `dim` is zipped with `leader`: at each of its values, a solver has only one."""
    asked = counted(ds, [dim], ~ended(ds, "skipped"))
    return bool((asked.any(others(ds, sides(ds)[-1], dim, leader)).sum(dim) <= 1).all())


def limit_settings(ds: xr.Dataset, dims: Sequence[str], most: int) -> list[str]:
    """Drop the longest axes from `dims`, until those that are left have at most `most` settings.

    The solvers are dropped last. For curves they are kept, as long as a figure can hold them all.
    """
    hue = list(dims)
    while (count := len(positions(ds, hue))) > most:
        if hue == [sides(ds)[-1]] and count <= MOST_CURVES and most > _MOST_MAPS:
            break
        hue.remove(max(hue, key=lambda dim: (*(dim != s for s in sides(ds)[::-1]), ds.sizes[dim])))
    return hue


def pooling_note(ds: xr.Dataset, shown: Sequence[str]) -> str:
    """Return a sentence that names the dimensions which a figure along `shown` pools, if any."""
    pooled = in_words(ds, varying(ds, *shown))
    return f" Pooled over {', '.join(pooled)}." if pooled else ""


def in_words(ds: xr.Dataset, dims: Sequence[str]) -> list[str]:
    """Name dimensions as a caption does, such as "the starts" for ``start``."""
    words = {"start": "the starts"} | dict.fromkeys(collections(ds), "the problems")
    return [words.get(dim, dim) for dim in dims]
