"""The manifest of a Dataset that has come without its store, as far as the Dataset tells it."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError, unknown
from ...base.status import Status
from .entry import Definition, Entry, Placement, Provenance, Request
from .manifest import CASE, Axis, Manifest
from .schema import PROBLEMS_AND_SOLVERS, TASKS


def described(ds: xr.Dataset) -> Manifest:
    """Return a manifest that serves to describe `ds`. Its axes have their dimensions' names."""
    options, swept = json.loads(ds.attrs["options"]), json.loads(ds.attrs["depends_on"])
    revisions = json.loads(ds.attrs["revisions"])
    manifest = Manifest.empty(TASKS if "task" in swept else PROBLEMS_AND_SOLVERS)
    manifest.name, manifest.sweep = ds.attrs["name"], ds.attrs["sweep"]
    manifest.starts = ds.sizes["start"]
    is_asked = ds.status.notnull() & (ds.status != Status.skipped.name)
    for side, entries in manifest.sides.items():
        dims = dict.fromkeys(dim for its in swept[side].values() for dim in its if dim in ds.coords)
        axes = {dim: _axis(ds, side, dim) for dim in dims}
        manifest.axes += axes.values()
        for label in ds[side].values.tolist():
            if label not in swept[side]:
                raise InputError(f"{unknown(side, label, swept[side])} Keep the store's labels.")
            its, fixed = is_asked.sel({side: label}), dict(options[side][label])
            asked = {
                axes[dim].key: np.flatnonzero(its.any(set(its.dims) - {dim})).tolist()
                for dim in swept[side][label]
                if dim in axes
            }
            start = options["start"][label] if side == manifest.first_side else {}
            held = revisions[side][label] or [1]
            entries.append(
                Entry(
                    label,
                    Definition(fixed.pop("name"), fixed, start=start),
                    Placement(list(asked)),
                    Request([{key: indices} for key, indices in asked.items()]),
                    Provenance(revisions=held, generations=list(range(len(held)))),
                )
            )
    return manifest


def _axis(ds: xr.Dataset, side: str, dim: str) -> Axis:
    def values(name: Any) -> list[Any]:
        return [None if v != v or v == "" else v for v in np.ravel(ds[name].values).tolist()]

    columns = {str(k): values(k) for k, c in ds.coords.items() if c.dims == (dim,) and k != dim}
    return Axis(side, CASE if columns else dim, values(dim), columns)
