"""The part of a report that compares solvers, all by one test."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...sweeps.wording import plural
from .. import cells
from ..criterion import Criterion, common_instances, posing
from ..performance_profiles import profile_by
from ..plots.progress import plot_profile
from ..rankings import medians, tabulated
from ..settings import collections, labels_of, positions, varying
from ..sizes import problem_sizes
from .parts import Cell, Part, Picture, Table
from .runs import Runs
from .text import brief, figure

_MOST_RANKED = 16
_MOST_COLUMNS = 8
_MOST_PROBLEMS = 500
_STRICTER = 1e-3


def comparison(runs: Runs) -> Iterator[Part]:
    ds, test, contenders = runs.part, runs.test, runs.contenders
    if test is None:
        if "f" in ds.data_vars and {"problem", *collections(ds)} & {*varying(ds)}:
            yield _final_values(ds, contenders[:_MOST_COLUMNS])
        return
    side = cells.sides(ds)[-1]
    name = "evaluations" if "evaluations" in ds.data_vars else "seconds"
    cost, words = test.cost(name).compute(), test.words()
    yield (
        f"Every run is judged by the same test, whatever its status: it has solved its instance "
        f"(a problem and a start) if it reached {words}."
        + " f₀ is f at the start." * ("f₀" in words)
        + f" Its cost is the {test.spending(name)}."
        + ' That is rounded up to a count that the history keeps; history = "all" keeps every one.'
        * _is_coarse(test.ds)
        + " With a history, the cost would end where the test is passed."
        * ("history" not in test.ds.data_vars and name == "evaluations")
    )
    common, partial = common_instances(ds, test.own)
    if common.any():
        without = f", without {int(partial.sum()):,} that not all have run" * bool(partial.any())
        over = f"Over {plural(int(common.sum()), 'instance')}{without}."
        contenders, table = _ranking(test, cost, common, contenders, over)
        yield table
        if 1 < len(contenders) <= _MOST_RANKED and common.sum() > 1 and cost.notnull().any():
            yield from _profiles(test, name, over)
    else:
        yield f"No instance has been run by every {side}, so they are not ranked."
    if varying(ds, *test.own) and (len(contenders) > 1 or {*varying(ds)} & {*collections(ds)}):
        yield _by_problem(test, cost, name, contenders)


def _is_coarse(ds: xr.Dataset) -> bool:
    return "history" in ds.data_vars and bool(ds["evaluation"][-1] > ds.sizes["evaluation"])


def _ranking(
    test: Criterion,
    cost: xr.DataArray,
    common: xr.DataArray,
    contenders: list[dict[str, int]],
    over: str,
) -> tuple[list[dict[str, int]], Table]:
    """The contenders, best first, and their table."""
    ds, side, stricter = test.ds, cells.sides(test.ds)[-1], test.tolerance * _STRICTER
    least, claims = cells.least(cost, test.own), cells.measure(ds, "solver_success")
    ratio = (cost / least.where(least > 0)).where(cost != least, 1)
    totals = [
        test.passed(),
        xr.apply_ufunc(np.log, ratio.fillna(1)),
        ratio.notnull(),
        cost == least,
        replace(test, tolerance=stricter).passed(),
        claims == 1,
        claims.notnull(),
    ]
    index = tuple(np.array([where[dim] for where in contenders]) for dim in test.own)
    shared = cells.others(ds, *test.own)
    solved, logs, priced, wins, strict, claimed, told = (
        np.atleast_1d((total * common).sum(shared).transpose(*test.own).values[index])
        for total in totals
    )
    typical = np.exp(logs / np.where(priced > 0, priced, np.nan))
    order = np.lexsort((typical, -solved))
    ranked = [contenders[i] for i in order]
    columns = {"Solved": [f"{n:,} of {int(common.sum()):,}" for n in solved]}
    caption = f"{over} Solved: {test.words()}."
    if len(contenders) > 1:
        columns["Cost against the cheapest"] = [figure(ratio, ".2f") for ratio in typical]
        columns["Cheapest on"] = [f"{n:,}" for n in wins]
        caption += " Ties go by the cost: a geometric mean over the instances that it solved."
    if stricter:
        columns[f"Solved to {stricter:g}"] = [f"{n:,}" for n in strict]
    if told.any():
        said = zip(claimed, told, strict=True)
        columns["Claimed success"] = [f"{n:,}" if known else "–" for n, known in said]
        caption += f" What a {side} claims of itself has no part in the order."
    if len(contenders) > _MOST_RANKED:
        caption = f"The best {_MOST_RANKED} of {len(contenders):,} settings. {caption}"
    names = brief(labels_of(ds, ranked[:_MOST_RANKED], side, options=12))
    rows = [
        [Cell(name), *(Cell(column[i]) for column in columns.values())]
        for name, i in zip(names, order, strict=False)
    ]
    return ranked, Table("Ranking", [side.capitalize(), *columns], rows, caption)


def _profiles(test: Criterion, name: str, over: str) -> Iterator[Picture]:
    is_timed = test.clock("seconds") is not None and np.all(test.timed("seconds"))
    for cost in dict.fromkeys([name, "seconds" if is_timed else name]):
        caption = (
            f"Performance profile: the share of instances solved within a factor of the fewest "
            f"{cost}. {over}"
        )
        yield Picture([partial(plot_profile, profile_by(test, cost))], caption)
    if name == "evaluations":
        sizes: xr.DataArray | int = 0
        with suppress(InputError):  # an old store, or a task, may not tell them
            sizes = problem_sizes(test.ds)
        caption = f"Data profile: the share of instances solved within a budget. {over}"
        yield Picture([partial(plot_profile, profile_by(test, name, sizes))], caption)


def _by_problem(
    test: Criterion, cost: xr.DataArray, name: str, ranked: list[dict[str, int]]
) -> Table:
    ds, shown = test.ds, ranked[:_MOST_COLUMNS]
    arrays = [medians(ds, result, test.own) for result in (cost.fillna(np.inf), "f")]
    counts = [mask.sum("start") for mask in (test.passed(), cells.finished(ds))]
    frames = tabulated(ds, test.own, *arrays, *counts, columns=shown, most=_MOST_PROBLEMS)

    def cell(spent: float, f: float, solved: int, made: int, least: float) -> Cell:
        if not made:
            return Cell("–")
        text = figure(spent, ".3g" if name == "seconds" else ",.0f")
        text = "unsolved" if spent == np.inf else text
        text += f" ({solved} of {made})" * bool(0 < solved < made)
        note = "no f" if np.isnan(f) else f"f = {figure(f, '.7g')}"
        return Cell(text, note, len(shown) > 1 and spent == least < np.inf)

    rows = [
        [Cell(label), *(cell(*at, np.fmin.reduce(row[0])) for at in zip(*row, strict=True))]  # type: ignore[call-arg]
        for label, *row in zip(frames[0].index, *(f.to_numpy() for f in frames), strict=True)
    ]
    caption = f"The {test.spending(name)}, and the final f. Solved: {test.words()}."
    caption += " The cheapest to solve each problem is marked." * (len(shown) > 1)
    if ds.sizes["start"] > 1:
        caption += " These are medians over the starts; if only some were solved, it says how many."
    if len(ranked) > len(shown):
        caption += f" Of the best {len(shown)} settings."
    return Table("By problem", ["Problem", *frames[0].columns], rows, caption + _cut(ds))


def _final_values(ds: xr.Dataset, contenders: list[dict[str, int]]) -> Table:
    own = list(contenders[0])
    (frame,) = tabulated(ds, own, medians(ds, "f", own), columns=contenders, most=_MOST_PROBLEMS)
    rows = [[Cell(n), *(Cell(figure(f, ".7g")) for f in row)] for n, *row in frame.itertuples()]
    caption = "The median final f." if ds.sizes["start"] > 1 else "The final f."
    return Table("By problem", ["Problem", *frame.columns], rows, caption + _cut(ds))


def _cut(ds: xr.Dataset) -> str:
    count = len(positions(ds, posing(ds)))
    return f" The first {_MOST_PROBLEMS} of {count:,} problems." * (count > _MOST_PROBLEMS)
