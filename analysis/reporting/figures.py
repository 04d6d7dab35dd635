"""Choosing the figures that suit a sweep's axes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...problems.interface.errors import InputError
from ...sweeps.wording import plural
from ..cells import (
    SUCCESS,
    axes_of,
    case_options,
    counted,
    depends,
    ended,
    finished,
    grid,
    has_tasks,
    numbers,
    sides,
    values,
)
from ..performance_profiles import contending, data_profile, performance_profile
from ..plots.axes import norm_for, plot_heatmap, plot_result
from ..plots.distributions import plot_outcomes, plot_sorted, plot_spectrum
from ..plots.progress import plot_convergence, plot_profile
from ..plots.series import MOST_CURVES, split
from ..settings import is_set, names, positions, trimmed, varying
from ..tables import outcomes, quantiles
from .sample import caveat, vector_sample

_FEW_CURVES = 8
_MOST_MAPS = 4
_MOST_PROBLEMS = 8
_MOST_OUTPUTS = 6
_MOST_OPTIONS = 10  # of the cases
_MOST_CASES = 500
_TOLERANCE = 1e-3


@dataclass
class Picture:
    draw: Callable[..., Axes]
    """Takes ``ax``."""
    caption: str
    height: float = 3.6
    width: float = 6.4


def shown_numbers(ds: xr.Dataset) -> list[str]:
    """The results that a report draws."""
    given = numbers(ds)
    usual = [name for name in ("f", "gap", "evaluations") if name in given]
    others = sorted(set(given) - set(usual), key=lambda name: (name == "seconds", name))
    return [*usual, *others * has_tasks(ds)][:_MOST_OUTPUTS]


def sections(part: xr.Dataset, whole: xr.Dataset) -> Iterator[tuple[str, Iterator[Picture]]]:
    """Headings with their figures. `part` is a loaded sample of the scalars of `whole`."""
    problems = positions(part, sides(part)[:1])
    if not problems:
        return
    vectors_of_runs = {n for n, a in whole.data_vars.items() if a.ndim == whole["status"].ndim + 1}
    drawn = [name for name in ("history", "eigenvalues", "spectrum") if name in vectors_of_runs]
    if not {"f", "evaluations"} <= set(part.data_vars):
        drawn = [name for name in drawn if name != "history"]
    vectors: dict[str, xr.Dataset] = {name: vector_sample(whole, name) for name in drawn}
    yield "Overview", _overview(part, vectors.get("history"), whole)
    if has_tasks(part):
        yield "Outputs", _problem(part, vectors, whole, {})
        return
    for number, where in enumerate(problems[:_MOST_PROBLEMS], 1):
        heading = f"Problem: {names(part, [where])[0]}"
        if len(problems) > _MOST_PROBLEMS:
            heading += f" ({number} of {len(problems)}; only the first {_MOST_PROBLEMS} are drawn)"
        yield heading, _problem(part, vectors, whole, where)


def _overview(ds: xr.Dataset, history: xr.Dataset | None, whole: xr.Dataset) -> Iterator[Picture]:
    hue = _hue(ds, varying(ds), 16)
    if (outcomes(ds, ...) > 0).sum() > 1:
        bars = split(ds, hue)[0]
        lines = max(bar.label.count("\n") + 1 for bar in bars)
        height = max(0.9 + (0.1 + 0.17 * lines) * len(bars), 1.9)
        caption = "How the runs ended." + _pooling(ds, hue)
        yield Picture(partial(plot_outcomes, ds, hue=hue), caption, height, 7.4)
    if not has_tasks(ds) and ds.sizes["problem"] > _MOST_PROBLEMS:
        for result, subject in _results(ds):
            if result != "f":  # which means something else for each problem
                draw = partial(plot_heatmap, ds, result, "solver", "problem")
                pooling = _pooling(ds, ["solver", "problem"])
                caption = f"{subject}.{pooling}" if pooling else _exact(ds, f"{subject}.")
                yield Picture(draw, caption, 1.5 + 0.2 * min(ds.sizes["problem"], 40))
    if not 1 < len(positions(ds, contending(ds))) <= 2 * _FEW_CURVES:
        return
    if has_tasks(ds):
        yield from _profile_of_tasks(ds)
        return
    with suppress(InputError):  # the solvers may have no instance in common
        if ended(ds, SUCCESS).any() and (profile := performance_profile(ds)).instances > 1:
            caption = (
                "Performance profile: the instances on which a solver reached stationarity or the "
                f"target within a factor of the fewest evaluations. {_instances(profile)}"
            )
            yield Picture(partial(plot_profile, profile), caption)
        if history is not None and not ended(ds, "unbounded").any():
            try:
                profile = data_profile(history, _TOLERANCE)
            except InputError:  # the number of variables is unknown
                profile = data_profile(history, _TOLERANCE, n=0)
            caption = (
                f"Data profile: the instances on which a solver cut the error to {_TOLERANCE} of "
                f"its first value within a budget. {_instances(profile)} {caveat(history, whole)}"
            ).strip()
            if not _has_optimum(ds):
                caption += " Where the optimum is unknown, the lowest f of any solver stands in."
            if profile.instances > 1 and profile.any():
                yield Picture(partial(plot_profile, profile), caption)


def _profile_of_tasks(ds: xr.Dataset) -> Iterator[Picture]:
    with suppress(InputError):  # they may not give f and evaluations, or share no instance
        if (profile := performance_profile(ds, tolerance=_TOLERANCE)).instances > 1:
            best = "the optimum" if _has_optimum(ds) else "the lowest f of any task"
            caption = (
                f"Performance profile: the instances on which a task ended within {_TOLERANCE} of "
                f"{best} (relative to it, if its size is over 1), and within a factor of the "
                f"fewest evaluations. {_instances(profile)}"
            )
            yield Picture(partial(plot_profile, profile), caption)


def _instances(profile: xr.DataArray) -> str:
    without = f", without {profile.left_out:,} that not all have run" * bool(profile.left_out)
    count = plural(profile.instances, "instance")
    return f"Over {count} (a setting and a start){without}."


def _problem(
    part: xr.Dataset, vectors: dict[str, xr.Dataset], whole: xr.Dataset, where: dict[str, int]
) -> Iterator[Picture]:
    ds = _narrowed(part, where)
    results = _results(ds)
    cased = [dim for dim in varying(ds) if case_options(ds, dim)]
    for dim in cased:
        yield from _against_options(ds, dim, results)
    if varying(ds, sides(ds)[-1], *cased) or (varying(ds) and not cased and ds.sizes["start"] > 1):
        yield from _against_axes(ds, results)
    hue = _hue(ds, varying(ds), _FEW_CURVES)
    final = next((result for result, _ in results if result in ("gap", "f")), None)
    if final and (ds.sizes["start"] > 1 or set(cased) - set(hue)):
        caption = "Final values, sorted. A plateau is a value that many runs reach."
        yield Picture(partial(plot_sorted, ds, final, hue=hue), caption + _pooling(ds, hue))
    for name, recorded in vectors.items():
        ds = _narrowed(recorded, where)
        if np.isfinite(values(ds, name)).any():
            hue = _hue(ds, varying(ds), _FEW_CURVES)
            draw, caption = partial(plot_spectrum, ds, name, hue=hue), f"The recorded {name}"
            if name == "history":
                draw, caption = partial(_plot_errors, ds, hue), "Convergence"
            if int(counted(ds, ...).sum()) > len(positions(ds, hue)):
                caption += ": median and quartiles"
            yield Picture(draw, f"{caption}.{_pooling(ds, hue)} {caveat(recorded, whole)}")


def _has_optimum(ds: xr.Dataset) -> bool:
    if not {"f", "gap"} <= set(ds.data_vars):
        return False
    return bool(ds["gap"].notnull().where(finished(ds) & np.isfinite(ds["f"]), True).all())


def _plot_errors(ds: xr.Dataset, hue: list[str], ax: Axes) -> Axes:
    """f itself would show only the first two digits of the progress."""
    if _has_optimum(ds) or ended(ds, "unbounded").any():
        return plot_convergence(ds, hue=hue, ax=ax)
    history = values(ds, ds["history"])
    lowest = history.min([*_others(ds, *_instance_axes(ds)), "evaluation"]).fillna(0)
    plot_convergence(ds, optimum=lowest, hue=hue, ax=ax).set_ylabel("best f − the lowest f found")
    return ax


def _instance_axes(ds: xr.Dataset) -> list[str]:
    return _others(ds, *contending(ds), "start") if has_tasks(ds) else axes_of(ds, "problem")


def _narrowed(ds: xr.Dataset, where: dict[str, int]) -> xr.Dataset:
    """One problem, without the labels and the axes that have nothing to do with it."""
    ds = ds.isel(where)
    ds = trimmed(ds, varying(ds))
    return ds.isel({dim: 0 for dim in varying(ds) if not depends(ds, dim).any()})


def _results(ds: xr.Dataset) -> list[tuple[str, str]]:
    """What is worth drawing, with its description."""
    counts, found = outcomes(ds, ...).to_series(), []
    if has_tasks(ds):
        if 0 < counts["finished"] < counts.sum():
            found.append(("finished", "The share of runs that finished"))
        given = (name for name in numbers(ds) if np.isfinite(values(ds, name)).any())
        return [*found, *((name, f"The median value of {name}") for name in given)]
    if 0 < counts[counts.index.isin(SUCCESS)].sum() < counts.sum():
        found.append(("success", "The share of runs that reached stationarity or the target"))
    elif counts.max() < counts.sum():
        found.append((str(counts.idxmax()), f"The share of runs that ended in {counts.idxmax()}"))
    valued = finished(ds) & np.isfinite(ds["f"])
    if valued.any() and _has_optimum(ds):
        found.append(("gap", "The median gap to the optimum"))
    elif valued.any() and not counts["unbounded"]:
        found.append(("f", "The median final value"))
    if (spent := values(ds, "evaluations")).count() and spent.min() < spent.max():
        found.append(("evaluations", "The median number of evaluations"))
    return found


def _against_options(ds: xr.Dataset, dim: str, results: list[tuple[str, str]]) -> Iterator[Picture]:
    """The main result against each option of the cases."""
    part = ds.isel({dim: slice(None, None, -(-ds.sizes[dim] // _MOST_CASES))})
    hue = _hue(part, varying(part, dim), _FEW_CURVES)
    options = {name: part[name].values for name in case_options(part, dim)}
    keys = [key for key, labels in options.items() if np.unique(labels[is_set(labels)]).size > 1]
    for result, subject in [pair for pair in results if pair[0] in ds.data_vars][:1] or results[:1]:
        caption = f"{subject}, for each case.{(pooling := _pooling(part, [dim, *hue]))}"
        caption = f"{caption if pooling else _exact(ds, caption)} {caveat(part, ds)}".strip()
        for key in keys[:_MOST_OPTIONS]:
            yield Picture(partial(plot_result, part, result, key, hue=hue), caption, 2.8)


def _against_axes(ds: xr.Dataset, results: list[tuple[str, str]]) -> Iterator[Picture]:
    axes = varying(ds, side := sides(ds)[-1])
    axes.sort(key=lambda dim: (ds[dim].dtype.kind not in "iuf", -ds.sizes[dim]))
    # Along an axis that some solvers ignore, a shorter one may leave fewer curves.
    axes.sort(key=lambda dim: len(positions(ds, varying(ds, dim))) > _FEW_CURVES)
    axes.sort(key=lambda dim: bool(case_options(ds, dim)))
    x, *others = axes or [side]
    zipped = [dim for dim in others if _follows(ds, dim, x)]
    free = [dim for dim in varying(ds, x) if dim not in zipped]
    note = f" {x} moves together with {', '.join(zipped)}." if zipped else ""
    y = next((dim for dim in (*others, side) if dim in free), None)
    if y is None or len(positions(ds, free)) <= _FEW_CURVES:
        for result, subject in results:
            band = "quartiles" if result in ds.data_vars else "95% confidence intervals"
            caption = f"{subject}, with {band}." if ds.sizes["start"] > 1 else f"{subject}."
            yield Picture(partial(plot_result, ds, result, x, hue=free), _exact(ds, caption) + note)
        return
    apart = _hue(ds, [dim for dim in free if dim != y], _MOST_MAPS)
    maps = positions(ds, apart)[:_MOST_MAPS]
    for result, subject in results:
        norm = None
        if result in ds.data_vars:
            norm = norm_for(quantiles(ds, result, 0.5, _others(ds, x, y, *apart)).values)
        for where, name in zip(maps, names(ds, maps), strict=True):
            pooling = _pooling(ds, [x, y, *apart, *zipped])
            caption = f"{subject}{f' ({name})' if name else ''}.{pooling}{note}"
            shown = ds.isel(where)
            has = abs(values(shown, result)) < np.inf if result in ds.data_vars else finished(shown)
            if not has.any(_others(shown, x, y)).all():
                caption += " Grey cells have no result."
            draw = partial(plot_heatmap, shown, result, x, y, norm=norm)
            yield Picture(draw, caption if pooling else _exact(ds, caption))


def _exact(ds: xr.Dataset, caption: str) -> str:
    """One run has no median."""
    return caption if ds.sizes["start"] > 1 else caption.replace("The median ", "The ", 1)


def _follows(ds: xr.Dataset, dim: str, leader: str) -> bool:
    """Whether each solver has one value of `dim` at each value of `leader`."""
    asked = counted(ds, [dim], ~ended(ds, "skipped"))
    return bool((asked.any(_others(ds, sides(ds)[-1], dim, leader)).sum(dim) <= 1).all())


def _others(ds: xr.Dataset, *dims: str) -> list[str]:
    return [dim for dim in grid(ds) if dim not in dims]


def _hue(ds: xr.Dataset, dims: Sequence[str], most: int) -> list[str]:
    """`dims`, less the longest axes, until they have at most `most` settings."""
    hue = list(dims)
    while (count := len(positions(ds, hue))) > most:
        if hue == [sides(ds)[-1]] and count <= MOST_CURVES and most > _MOST_MAPS:
            break
        hue.remove(max(hue, key=lambda dim: (*(dim != s for s in sides(ds)[::-1]), ds.sizes[dim])))
    return hue


def _pooling(ds: xr.Dataset, shown: Sequence[str]) -> str:
    pooled = varying(ds, *shown)
    return f" Pooled over {', '.join(pooled)}." if pooled else ""
