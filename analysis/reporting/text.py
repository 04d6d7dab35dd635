"""The tables and the words of a report."""

import json
import pprint
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...problems.interface.options import spell
from ...solvers.status import Status
from ...sweeps import SIDES, Entry, Manifest
from ..cells import counted, ended, grid, values
from ..settings import names, spelled, varying
from ..tables import outcomes, quantiles

_MOST_ROWS = 48
_VALUES_SHOWN = 8


def tables_run(manifest: Manifest) -> list[dict[str, Any]]:
    """Each problem and solver, with its axes and its other options."""
    return [_table(manifest, side, entry) for side in SIDES for entry in manifest.entries(side)]


def _table(manifest: Manifest, side: str, entry: Entry) -> dict[str, Any]:
    given = []
    for axis in manifest.axes:
        if axis.side == side and axis.key in entry.axes:
            used = entry.asked_along(axis.key) or range(len(axis.values))
            given.append(f"{axis.key} = {_listed([axis.values[i] for i in used])}")
    given += [f"{' and '.join(g)} move together" for g in entry.asked or () if len(g) > 1]
    given += _options({k: v for k, v in entry.options.items() if k in entry.given})
    defaults = _options({k: v for k, v in entry.options.items() if k not in entry.given})
    starts = [f"count = {manifest.starts:,}", *_options(entry.start)] if side == "problem" else []
    listed = {"given": given, "defaults": defaults, "starts": ", ".join(starts)}
    return {"side": side, "entry": entry, **listed}


def _listed(labels: list[Any]) -> str:
    if len(labels) <= _VALUES_SHOWN:
        return ", ".join(map(spell, labels))
    first, second, last = (spell(labels[i]) for i in (0, 1, -1))
    return f"{first}, {second}, …, {last} ({len(labels):,} values)"


def _options(options: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {spell(value)}" for key, value in options.items() if value is not None]


def outcome_rows(ds: xr.Dataset, part: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each setting, or if they are many for each problem and solver.

    Counts and the best f are of all of `ds`, and medians of its sample `part`.
    """
    dims = [dim for dim in grid(ds) if dim in (*SIDES, *varying(ds))]
    asked = counted(ds, dims, ~ended(ds, "skipped"))
    present = asked.any([dim for dim in grid(ds) if dim not in dims])
    thinned = any(part.sizes[dim] < ds.sizes[dim] for dim in dims)
    if thinned or present.sum() > _MOST_ROWS:
        dims, present = list(SIDES), present.any([dim for dim in dims if dim not in SIDES])
    pooled = [dim for dim in grid(ds) if dim not in dims]
    table = xr.Dataset(
        {
            "by status": outcomes(ds, pooled),
            "to do": counted(ds, pooled, ended(ds, "pending")).sum(pooled),
            "f": values(ds, "f").fillna(np.inf).min(pooled),
            **{name: quantiles(part, name, 0.5, pooled) for name in ("gap", "evaluations")},
        }
    ).compute()
    # With the longest axis fastest, a threshold along it shows.
    dims.sort(key=lambda dim: 0 if dim in SIDES else ds.sizes[dim])
    indices = np.argwhere(present.transpose(*dims).values).tolist()
    settings = [dict(zip(dims, at, strict=True)) for at in indices]
    rows = []
    for where in settings:
        row = table.isel(where)
        counts = row["by status"].to_series().to_dict()
        counts[Status.pending.name] = row["to do"].item()
        axes = {dim: i for dim, i in where.items() if dim not in SIDES}
        pair = table.isel({dim: i for dim, i in where.items() if dim in SIDES})
        rows.append(
            {
                "problem": spelled(row["problem"].values),
                "solver": spelled(row["solver"].values),
                "setting": names(pair.assign_attrs(ds.attrs), [axes])[0],
                "counts": {name: count for name, count in counts.items() if count},
                "best": _figure(row["f"].where(row["f"] < np.inf).item(), ".8g"),
                "gap": _figure(row["gap"].item(), ".2e"),
                "evaluations": _figure(row["evaluations"].item(), ",.0f"),
            }
        )
    return rows


def _figure(number: float, form: str) -> str:
    return "–" if np.isnan(number) else format(number, form)


def recipe(manifest: Manifest, store: Path) -> dict[str, str]:
    """The sweep, and how to run it. One that came as a dict was kept as JSON."""
    found = {"store": shlex.quote(store.name), "file": "", "python": ""}
    if not manifest.sweep.startswith("{"):
        return found | {"file": manifest.sweep.strip()}
    sweep = pprint.pformat(json.loads(manifest.sweep), width=90, compact=True, sort_dicts=False)
    imports = "from math import inf\n" * ("Infinity" in manifest.sweep) + "import wolfepack"
    return found | {"python": f"{imports}\n\nsweep = {sweep}\nwolfepack.run(sweep, {store.name!r})"}
