"""The section of a report about the metric that its reader has named."""

from collections.abc import Iterator

import pandas as pd

from ..cells import sides
from ..criterion import Criterion
from ..rankings import best, is_cost, metric_values, ranked_apart
from ..settings import collections, positions, spelled, varying
from .contents import Cell, Content, Table
from .figures import Quantity, against_settings, in_words, problems
from .runs import Runs
from .text import formatted

_ROWS = 10
_MOST_ROWS = 500


def metric_section(runs: Runs, metric: str) -> Iterator[Content]:
    """Yield the table of the best settings, and figures of the metric's mean against each axis."""
    ds, words = runs.sampled, ""
    if is_cost(ds, metric):
        words = (runs.test or Criterion(ds, runs.tolerance)).words()
    yield _best_settings(runs, metric, words)
    array = metric_values(runs.test.ds if runs.test else ds, metric, runs.tolerance)
    subject = f"{metric} (if solved)" if words else metric
    shown = Quantity(metric, subject, runs.pooled, average="mean", test=words)
    drawn = list(problems(ds.assign({metric: array.compute()})))
    for name, problem in drawn:
        for picture in against_settings(problem, shown):
            if len(drawn) > 1:
                picture.caption = f"{name}. {picture.caption}"
            yield picture


def _best_settings(runs: Runs, metric: str, test: str) -> Content:
    """Tabulate the result of `best`. For a cost, `test` says in words which runs count."""
    ds = runs.whole
    groups = [dim for dim in ranked_apart(ds, metric) if dim in varying(ds, *runs.pooled)]
    top = max(_ROWS // max(len(positions(ds, groups)), 1), 1)
    frame = best(
        ds, metric, maximize=runs.maximize, pool=runs.pooled, top=top, tolerance=runs.tolerance
    )
    if frame.empty:
        return f"No run has given a value of {metric} that counts."
    labels, (mean, error, count, missing) = frame.columns[:-4], frame.columns[-4:]
    keys = [key for key in labels if key in groups]
    rankings = (~frame.duplicated(keys) if keys else frame.index == 0).cumsum()
    scores = frame[[mean, missing]]
    is_first = (scores == scores.groupby(rankings).transform("first")).all(axis=1)
    forms = {mean: ".6g"}
    caption = f"The {'highest' if runs.maximize else 'lowest'} {metric}"
    if (frame[count] + frame[missing]).max() > 1:
        forms |= {error: ".2g", count: ","}
        pooled = [dim for dim in runs.pooled if ds.sizes[dim] > 1]
        caption += ", as a mean over " + " and ".join(in_words(ds, pooled))
    each = dict.fromkeys("problem" if dim in collections(ds) else dim for dim in groups)
    caption += f", for each {' and '.join(each)}." if groups else "."
    if test:
        caption += f" It counts only for a run that reached {test}."
    if frame[missing].any():
        forms[missing] = ","
        caption += " A setting with runs that failed or are pending comes after those without."
    if len(frame) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS} of {len(frame):,} rows."
    rows = []
    for row, wins in zip(frame[:_MOST_ROWS].to_dict("records"), is_first.tolist(), strict=False):
        names = [Cell("" if pd.isna(row[key]) else spelled(row[key])) for key in labels]
        numbers = [Cell(formatted(row[k], forms[k]), wins=wins and k == mean) for k in forms]
        rows.append(names + numbers)
    ours = {name: name.replace("_", " ").capitalize() for name in (*sides(ds), *frame.columns[-3:])}
    heading = [ours.get(key, key) for key in (*labels, *forms)]
    return Table("Best first", heading, rows, caption, len(labels))
