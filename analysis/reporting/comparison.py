"""The section of a report that compares solvers, all by one test."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...sweeps.wording import plural
from .. import cells
from ..criterion import Criterion, common_instances, problem_dims
from ..performance_profiles import profile_by
from ..plots.progress import plot_profile
from ..rankings import medians, tabulated
from ..settings import collections, labels_of, positions, varying
from ..sizes import problem_sizes
from .contents import Cell, Content, Picture, Table
from .runs import Runs
from .text import formatted, with_short_numbers

_MOST_RANKED = 16
_MOST_COLUMNS = 8
_MOST_PROBLEMS = 500
_STRICTER = 1e-3


def comparison(runs: Runs) -> Iterator[Content]:
    """Yield the statement of the test, the ranking, the profiles and the table of problems."""
    ds, test, contenders = runs.sampled, runs.test, runs.contenders
    if test is None:
        if "f" in ds.data_vars and {"problem", *collections(ds)} & {*varying(ds)}:
            yield _final_values(ds, contenders[:_MOST_COLUMNS])
        return
    side = cells.sides(ds)[-1]
    name = "evaluations" if "evaluations" in ds.data_vars else "seconds"
    cost = test.cost(name).compute()
    yield _explanation(test, name)
    common, partial = common_instances(ds, test.compared)
    if common.any():
        without = f", without {int(partial.sum()):,} that not all have run" if partial.any() else ""
        over = f"Over {plural(int(common.sum()), 'instance')}{without}."
        contenders, table = _ranking(test, cost, common, contenders, over)
        yield table
        if 1 < len(contenders) <= _MOST_RANKED and common.sum() > 1 and cost.notnull().any():
            yield from _profiles(test, name, over)
    else:
        yield f"No instance has been run by every {side}, so they are not ranked."
    if varying(ds, *test.compared) and (len(contenders) > 1 or {*varying(ds)} & {*collections(ds)}):
        yield _by_problem(test, cost, name, contenders)


def _explanation(test: Criterion, cost: str) -> str:
    """Write the paragraph that states the test, and what counts as a run's cost."""
    ds, words = test.ds, test.words()
    text = (
        "Every run is judged by the same test, whatever its status: it has solved its instance "
        f"(a problem and a start) if it reached {words}."
    )
    if "f₀" in words:
        text += " f₀ is f at the start."
    text += f" Its cost is the {test.cost_in_words(cost)}."
    if "history" in ds.data_vars and ds["evaluation"][-1] > ds.sizes["evaluation"]:
        text += " That is rounded up to a count that the history keeps;"
        text += ' history = "all" keeps every one.'
    if "history" not in ds.data_vars and cost == "evaluations":
        text += " With a history, the cost would end where the test is passed."
    return text


def _ranking(
    test: Criterion,
    cost: xr.DataArray,
    common: xr.DataArray,
    contenders: list[dict[str, int]],
    over: str,
) -> tuple[list[dict[str, int]], Table]:
    """Return the contenders, best first, and the table that ranks them.

    `common` marks the instances that all have run, and `over` is the sentence that counts them.
    """
    ds, side, stricter = test.ds, cells.sides(test.ds)[-1], test.tolerance * _STRICTER
    least, claims = cells.least(cost, test.compared), cells.measure(ds, "solver_success")
    ratio = (cost / least.where(least > 0)).where(cost != least, 1)
    index = tuple(np.array([where[dim] for where in contenders]) for dim in test.compared)

    def total(array: Any) -> Any:
        """Sum `array` over the common instances, for each contender."""
        sums = (array * common).sum(cells.others(ds, *test.compared))
        return np.atleast_1d(sums.transpose(*test.compared).values[index])

    solved, ratios = total(test.passed()), total(ratio.notnull())
    typical = np.exp(total(np.log(ratio.fillna(1))) / np.where(ratios > 0, ratios, np.nan))
    order = np.lexsort((typical, -solved))
    ranked = [contenders[i] for i in order]
    columns = {"Solved": [f"{n:,} of {int(common.sum()):,}" for n in solved]}
    caption = f"{over} Solved: {test.words()}."
    if len(contenders) > 1:
        columns["Cost against the cheapest"] = [formatted(ratio, ".2f") for ratio in typical]
        columns["Cheapest on"] = [f"{n:,}" for n in total(cost == least)]
        caption += " Ties go by the cost: a geometric mean over the instances that it solved."
    if stricter:
        strict = total(test.reached <= test.level(stricter))
        columns[f"Solved to {stricter:g}"] = [f"{n:,}" for n in strict]
    if (told := total(claims.notnull())).any():
        said = zip(total(claims == 1), told, strict=True)
        columns["Claimed success"] = [f"{n:,}" if known else "–" for n, known in said]
        caption += f" What a {side} claims of itself has no part in the order."
    if len(contenders) > _MOST_RANKED:
        caption = f"The best {_MOST_RANKED} of {len(contenders):,} settings. {caption}"
    names = with_short_numbers(labels_of(ds, ranked[:_MOST_RANKED], side, options=12))
    rows = [
        [Cell(name), *(Cell(column[i]) for column in columns.values())]
        for name, i in zip(names, order, strict=False)
    ]
    return ranked, Table("Ranking", [side.capitalize(), *columns], rows, caption)


def _profiles(test: Criterion, name: str, over: str) -> Iterator[Picture]:
    """Yield a performance profile for each cost that is known, and a data profile."""
    is_timed = test.clock("seconds") is not None and np.all(test.has_clock("seconds"))
    for cost in dict.fromkeys([name, "seconds" if is_timed else name]):
        caption = (
            f"Performance profile: the share of instances solved within a factor of the fewest "
            f"{cost}. {over}"
        )
        yield Picture([partial(plot_profile, profile_by(test, cost))], caption)
    if name == "evaluations":
        sizes: xr.DataArray | int = 0
        with suppress(InputError):  # n may be unknown for an old store, or for a task
            sizes = problem_sizes(test.ds)
        caption = f"Data profile: the share of instances solved within a budget. {over}"
        yield Picture([partial(plot_profile, profile_by(test, name, sizes))], caption)


def _by_problem(
    test: Criterion, cost: xr.DataArray, name: str, ranked: list[dict[str, int]]
) -> Table:
    """Tabulate the cost and the final f of the best contenders on each problem."""
    ds, shown = test.ds, ranked[:_MOST_COLUMNS]
    arrays = [medians(ds, result, test.compared) for result in (cost.fillna(np.inf), "f")]
    counts = [mask.sum("start") for mask in (test.passed(), cells.finished(ds))]
    frames = tabulated(ds, test.compared, *arrays, *counts, columns=shown, most=_MOST_PROBLEMS)

    def cell(spent: float, f: float, solved: int, made: int, least: float) -> Cell:
        if not made:
            return Cell("–")
        text = formatted(spent, ".3g" if name == "seconds" else ",.0f")
        text = "unsolved" if spent == np.inf else text
        if 0 < solved < made:
            share = f"{solved} of {made} solved"
            text = share if spent == np.inf else f"{text} ({share})"
        note = "no f" if np.isnan(f) else f"f = {formatted(f, '.7g')}"
        return Cell(text, note, len(shown) > 1 and spent == least < np.inf)

    rows = [
        [Cell(label), *(cell(*at, np.fmin.reduce(row[0])) for at in zip(*row, strict=True))]  # type: ignore[call-arg]
        for label, *row in zip(frames[0].index, *(f.to_numpy() for f in frames), strict=True)
    ]
    caption = f"The {test.cost_in_words(name)}, and the final f. Solved: {test.words()}."
    if len(shown) > 1:
        caption += " The cheapest to solve each problem is marked."
    if ds.sizes["start"] > 1:
        caption += " These are medians over the starts; if only some were solved, it says how many."
    if len(ranked) > len(shown):
        caption += f" Of the best {len(shown)} settings."
    return Table("By problem", ["Problem", *frames[0].columns], rows, caption + _omission_note(ds))


def _final_values(ds: xr.Dataset, contenders: list[dict[str, int]]) -> Table:
    """Tabulate the final f on each problem. This serves where there is no test."""
    compared = list(contenders[0])
    median = medians(ds, "f", compared)
    (frame,) = tabulated(ds, compared, median, columns=contenders, most=_MOST_PROBLEMS)
    rows = [[Cell(n), *(Cell(formatted(f, ".7g")) for f in row)] for n, *row in frame.itertuples()]
    caption = "The median final f." if ds.sizes["start"] > 1 else "The final f."
    return Table("By problem", ["Problem", *frame.columns], rows, caption + _omission_note(ds))


def _omission_note(ds: xr.Dataset) -> str:
    """Return a sentence for a table that is cut short, or nothing if it has every problem."""
    count = len(positions(ds, problem_dims(ds)))
    return f" The first {_MOST_PROBLEMS} of {count:,} problems." if count > _MOST_PROBLEMS else ""
