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
from ..criterion import posing
from ..settings import names, spelled, varying
from ..tables import outcomes, quantiles

_MOST_ROWS = 200
_VALUES_SHOWN = 8
_LONG_NUMBER = re.compile(r"(?<= = )-?\d+\.\d{8,}(e[-+]\d+)?(?=,|$)")


def tables_run(manifest: Manifest) -> list[dict[str, Any]]:
    """Each problem and solver, with its axes and its other options."""
    return [
        _table(manifest, side, entry) for side in manifest.sides for entry in manifest.entries(side)
    ]


def _table(manifest: Manifest, side: Side, entry: Entry) -> dict[str, Any]:
    given = []
    for axis in manifest.axes:
        if axis.side == side and axis.key in entry.axes:
            used = entry.asked_along(axis.key) or range(len(axis.values))
            columns = manifest.values_at(side, {axis.key: list(dict.fromkeys(used))})
            given += [plural(len(set(used)), "case") + ":"] * (axis.key == CASE)
            given += [
                f"{k} = {_listed(v)}" for k, v in columns.items() if {*map(type, v)} != {NoneType}
            ]
    zipped = ([key.replace(CASE, "the cases") for key in group] for group in entry.asked or ())
    zipped = (keys for keys in zipped if not entry.where)  # which joins the axes that it names
    given += [f"{' and '.join(keys)} move together" for keys in zipped if len(keys) > 1]
    given += [f"where {entry.where}"] * bool(entry.where)
    given += _options({k: v for k, v in entry.options.items() if k in entry.given})
    defaults = _options({k: v for k, v in entry.options.items() if k not in entry.given})
    starts = [f"count = {manifest.starts:,}", *_options(entry.start)] if side == "problem" else []
    listed = {"given": given, "defaults": defaults, "starts": ", ".join(starts)}
    return {"side": manifest.sides[side], "entry": entry, **listed}


def _listed(labels: list[Any]) -> str:
    if len(labels) > _VALUES_SHOWN:  # many cases may share a few values
        labels = list({repr(label): label for label in labels}.values())
    if len(labels) <= _VALUES_SHOWN:
        return ", ".join(map(spell, labels))
    first, second, last = (spell(labels[i]) for i in (0, 1, -1))
    return f"{first}, {second}, …, {last} ({len(labels):,} values)"


def _options(options: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {spell(value)}" for key, value in options.items() if value is not None]


def outcome_rows(ds: xr.Dataset, part: xr.Dataset, records: list[str]) -> list[dict[str, Any]]:
    """A row for each setting, or if they are many for each problem and solver.

    Counts and the best f are of all of `ds`, and medians of its sample `part`. A row of
    several problems has no f and no gap.
    """
    tables = sides(ds)
    dims = [dim for dim in grid(ds) if dim in (*tables, *varying(ds))]
    asked = counted(ds, dims, ~ended(ds, "skipped"))
    present = asked.any(others(ds, *dims))
    thinned = any(part.sizes[dim] < ds.sizes[dim] for dim in dims)
    if thinned or present.sum() > _MOST_ROWS:
        dims, present = list(tables), present.any([dim for dim in dims if dim not in tables])
    pooled, given = others(ds, *dims), numbers(part)
    is_one = xr.DataArray(True)
    for dim in set(posing(ds)) & set(pooled):
        is_one = is_one & (~depends(ds, dim) | (asked.any(others(ds, *dims, dim)).sum(dim) < 2))
    columns = {}  # by their headings
    if "f" in given:
        columns["Best f"] = least(values(ds, "f"), pooled).where(is_one), ".8g"
    median = "Median " * bool((asked.sum(pooled) > 1).any())
    for name, form in (
        {"gap": ".2e", "evaluations": ",.0f"} | dict.fromkeys(records, ".6g")
    ).items():
        if name in given:
            found = quantiles(part, name, 0.5, pooled)
            columns[median + name] = found.where(is_one) if name == "gap" else found, form
    table = xr.Dataset(
        {
            "by status": outcomes(ds, pooled),
            "to do": counted(ds, pooled, ended(ds, "pending")).sum(pooled),
            **{f"the {heading}": array for heading, (array, _) in columns.items()},
        }
    ).compute()
    forms = {key: form for key, (_, form) in columns.items() if table[f"the {key}"].count()}
    # With the longest axis fastest, a threshold along it shows.
    dims.sort(key=lambda dim: 0 if dim in tables else ds.sizes[dim])
    indices = np.argwhere(present.transpose(*dims).values).tolist()
    settings = [dict(zip(dims, at, strict=True)) for at in indices]
    rows = []
    for where in settings:
        row = table.isel(where)
        counts = row["by status"].to_series().to_dict()
        counts[Status.pending.name] = row["to do"].item()
        axes = {dim: i for dim, i in where.items() if dim not in tables}
        pair = table.isel({dim: i for dim, i in where.items() if dim in tables})
        rows.append(
            {
                "labels": [spelled(row[side].values) for side in tables],
                "setting": names(pair.assign_attrs(ds.attrs), [axes])[0],
                "counts": {name: count for name, count in counts.items() if count},
                "numbers": {k: figure(row[f"the {k}"].item(), form) for k, form in forms.items()},
            }
        )
    return rows


def figure(number: float, form: str) -> str:
    return "–" if np.isnan(number) else format(number, form)


def brief(settings: list[str]) -> list[str]:
    """With their long numbers rounded, unless that would make two alike."""
    rounded = [_LONG_NUMBER.sub(lambda n: f"{float(n[0]):.4g}", name) for name in settings]
    return rounded if len(set(rounded)) == len(rounded) else settings


def recipe(manifest: Manifest, store: Path) -> dict[str, str]:
    """The sweep, and how to run it. One that came as a dict was kept as JSON."""
    found = {"store": shlex.quote(store.name), "file": "", "python": ""}
    if not manifest.sweep.startswith("{"):
        return found | {"file": manifest.sweep.strip()}
    sweep = pprint.pformat(json.loads(manifest.sweep), width=90, compact=True, sort_dicts=False)
    imports = "from math import inf\n" * ("Infinity" in manifest.sweep) + "import wolfepack"
    return found | {"python": f"{imports}\n\nsweep = {sweep}\nwolfepack.run(sweep, {store.name!r})"}
