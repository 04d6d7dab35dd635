"""The tables and the words of a report."""

import json
import pprint
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
import xarray as xr

from ...base.options import spell
from ...base.status import Status
from ...sweeps import CASE, Entry, Manifest, Side
from ...sweeps.wording import plural
from ..cells import counted, depends, ended, grid, least, numbers, others, sides, values
from ..criterion import problem_dims
from ..settings import names, spelled, varying
from ..tables import outcomes, quantiles

_MOST_ROWS = 200
_VALUES_SHOWN = 8
_LONG_NUMBER = re.compile(r"(?<= = )-?\d+\.\d{8,}(e[-+]\d+)?(?=,|$)")


def table_row(manifest: Manifest, side: Side, entry: Entry) -> dict[str, Any]:
    """Describe one problem, solver or task for "What was run": its axes, options and starts."""
    given, definition, request = [], entry.definition, entry.request
    for axis in manifest.axes:
        if axis.side == side and axis.key in entry.placement.axes:
            used = request.along(axis.key) or range(len(axis.values))
            columns = manifest.values_at(side, {axis.key: list(dict.fromkeys(used))})
            if axis.key == CASE:
                given.append(plural(len(set(used)), "case") + ":")
            given += [
                f"{k} = {_listed(v)}" for k, v in columns.items() if {*map(type, v)} != {NoneType}
            ]
    if request.where:  # `where` groups the axes that it names, though they are not zipped
        given.append(f"where {request.where}")
    else:
        zipped = (
            [key.replace(CASE, "the cases") for key in group] for group in request.asked or ()
        )
        given += [f"{' and '.join(keys)} move together" for keys in zipped if len(keys) > 1]
    given += _options({k: v for k, v in definition.options.items() if k in definition.given})
    defaults = _options({k: v for k, v in definition.options.items() if k not in definition.given})
    starts = (
        [f"count = {manifest.starts:,}", *_options(definition.start)] if definition.start else []
    )
    listed = {"given": given, "defaults": defaults, "starts": ", ".join(starts)}
    return {"side": side, "entry": entry, **listed}


def _listed(labels: list[Any]) -> str:
    """Write the values of an axis, with an ellipsis if they are many."""
    if len(labels) > _VALUES_SHOWN:  # many cases may share a few values
        labels = list({repr(label): label for label in labels}.values())
    if len(labels) <= _VALUES_SHOWN:
        return ", ".join(map(spell, labels))
    first, second, last = (spell(labels[i]) for i in (0, 1, -1))
    return f"{first}, {second}, …, {last} ({len(labels):,} values)"


def _options(options: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {spell(value)}" for key, value in options.items() if value is not None]


def outcome_rows(ds: xr.Dataset, sampled: xr.Dataset, records: list[str]) -> list[dict[str, Any]]:
    """Return a row for each setting, or for each problem and solver if the settings are many.

    Counts and the best f are over all of `ds`, and medians are over `sampled`. A row that pools
    several problems has no f and no gap.
    """
    tables = sides(ds)
    dims = [dim for dim in grid(ds) if dim in (*tables, *varying(ds))]
    asked = counted(ds, dims, ~ended(ds, "skipped"))
    present = asked.any(others(ds, *dims))
    thinned = any(sampled.sizes[dim] < ds.sizes[dim] for dim in dims)
    if thinned or present.sum() > _MOST_ROWS:
        dims, present = list(tables), present.any([dim for dim in dims if dim not in tables])
    pooled, given = others(ds, *dims), numbers(sampled)
    is_one = xr.DataArray(True)
    for dim in set(problem_dims(ds)) & set(pooled):
        is_one = is_one & (~depends(ds, dim) | (asked.any(others(ds, *dims, dim)).sum(dim) < 2))
    columns = {}  # each heading has its array and its number format
    if "f" in given:
        columns["Best f"] = least(values(ds, "f"), pooled).where(is_one), ".8g"
    median = "Median " if (asked.sum(pooled) > 1).any() else ""
    formats = {"gap": ".2e", "evaluations": ",.0f"} | dict.fromkeys(records, ".6g")
    for name, form in formats.items():
        if name in given:
            found = quantiles(sampled, name, 0.5, pooled)
            columns[median + name] = found.where(is_one) if name == "gap" else found, form
    table = xr.Dataset(
        {
            "by status": outcomes(ds, pooled),
            "to do": counted(ds, pooled, ended(ds, "pending")).sum(pooled),
            **{f"the {heading}": array for heading, (array, _) in columns.items()},
        }
    ).compute()
    forms = {key: form for key, (_, form) in columns.items() if table[f"the {key}"].count()}
    # The longest axis varies fastest, so that a threshold along it shows in neighbouring rows.
    dims.sort(key=lambda dim: 0 if dim in tables else ds.sizes[dim])
    rows = []
    for index in np.argwhere(present.transpose(*dims).values).tolist():
        where = dict(zip(dims, index, strict=True))
        row = table.isel(where)
        counts = row["by status"].to_series().to_dict()
        counts[Status.pending.name] = row["to do"].item()
        axes = {dim: i for dim, i in where.items() if dim not in tables}
        pair = table.isel({dim: i for dim, i in where.items() if dim in tables})
        shown = {key: formatted(row[f"the {key}"].item(), form) for key, form in forms.items()}
        rows.append(
            {
                "labels": [spelled(row[side].values) for side in tables],
                "setting": names(pair.assign_attrs(ds.attrs), [axes])[0],
                "counts": {name: count for name, count in counts.items() if count},
                "numbers": shown,
            }
        )
    return rows


def formatted(number: float, form: str) -> str:
    """Format a number for a table, with a dash for NaN."""
    return "–" if np.isnan(number) else format(number, form)


def with_short_numbers(settings: list[str]) -> list[str]:
    """Round the long numbers in the names of settings, unless that would make two alike."""
    rounded = [_LONG_NUMBER.sub(lambda n: f"{float(n[0]):.4g}", name) for name in settings]
    return rounded if len(set(rounded)) == len(rounded) else settings


def recipe(manifest: Manifest, store: Path) -> dict[str, str]:
    """Return the sweep as a file or as Python code, for the section "How to repeat it".

    A sweep that was given as a dict is kept in the manifest as JSON, and becomes Python code.
    """
    found = {"store": shlex.quote(store.name), "file": "", "python": ""}
    if not manifest.sweep.startswith("{"):
        return found | {"file": manifest.sweep.strip()}
    sweep = pprint.pformat(json.loads(manifest.sweep), width=90, compact=True, sort_dicts=False)
    code = f"import wolfepack\n\nsweep = {sweep}\nwolfepack.run(sweep, {store.name!r})"
    if "Infinity" in manifest.sweep:
        code = "from math import inf\n" + code
    return found | {"python": code}
