"""The part of a report about the metric that its reader has named."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ..cells import sides
from ..criterion import Criterion
from ..rankings import best, is_cost, metric_values, separate
from ..settings import collections, positions, spelled, varying
from .figures import Shown, against_settings, in_words, problems
from .parts import Cell, Part, Table
from .runs import Runs
from .text import figure

_ROWS = 10
_MOST_ROWS = 500


def subject(runs: Runs) -> Iterator[Part]:
    assert runs.metric is not None
    ds, metric = runs.part, runs.metric
    words = ""
    if is_cost(ds, metric):
        words = (runs.test or Criterion.of(ds, runs.tolerance)).words()
    yield _best_settings(runs, metric, words)
    array = metric_values(runs.test.ds if runs.test else ds, metric, runs.tolerance)
    shown = Shown(
        metric, metric + " (if solved)" * bool(words), runs.pooled, average="mean", test=words
    )
    parts = list(problems(ds.assign({metric: array.compute()})))
    for name, part in parts:
        for picture in against_settings(part, shown):
            yield replace(picture, caption=f"{name}. " * (len(parts) > 1) + picture.caption)


def _best_settings(runs: Runs, metric: str, test: str) -> Part:
    ds = runs.whole
    groups = [dim for dim in separate(ds, metric) if dim in varying(ds, *runs.pooled)]
    top = max(_ROWS // max(len(positions(ds, groups)), 1), 1)
    asked: dict[str, Any] = {"maximize": runs.maximize, "tolerance": runs.tolerance}
    frame = best(ds, metric, pool=runs.pooled, top=top, **asked)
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
    rows = [
        [Cell("" if pd.isna(row[key]) else spelled(row[key])) for key in labels]
        + [Cell(figure(row[k], form), wins=k == mean and bool(first)) for k, form in forms.items()]
        for row, first in zip(frame[:_MOST_ROWS].to_dict("records"), is_first, strict=False)
    ]
    ours = {name: name.replace("_", " ").capitalize() for name in (*sides(ds), *frame.columns[-3:])}
    return Table(
        "Best first", [ours.get(k, k) for k in (*labels, *forms)], rows, caption, len(labels)
    )
