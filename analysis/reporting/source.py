"""What a report is about: a store, wherever it lies, or a Dataset by itself."""

import os
import shlex
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from ... import sweeps
from ...base.errors import InputError
from ...base.status import Status
from ...sweeps.comparing import FAULTS
from ..cells import counted, dependencies, ended, grid, others, sides, variable
from ..settings import spelled

_NO_TRACEBACK = "A Dataset has no tracebacks. The report of its store shows them."


@dataclass
class Source:
    ds: xr.Dataset
    manifest: sweeps.Manifest
    name: str
    """The name of the store, or the one that it would have."""
    folder: Path | None = None
    """The store's folder, or a copy that has at least its failures and usage."""

    def failures(self) -> list[sweeps.Failure]:
        if self.folder:
            return sweeps.failure_groups(self.folder)
        found = []
        for status in FAULTS:
            failed = counted(self.ds, ..., ended(self.ds, status)).transpose(*grid(self.ds))
            if len(cells := np.argwhere(failed.values)):
                run = self.ds.isel(dict(zip(grid(self.ds), cells[0], strict=True)))
                axes = (dependencies(run, side)[spelled(run[side].values)] for side in sides(run))
                keys = [key for key in chain(sides(run), *axes, ["start"]) if key in run.coords]
                example = shlex.join(f"{key}={spelled(run[key].values)}" for key in keys)
                found.append(sweeps.Failure(_NO_TRACEBACK, Status[status], len(cells), example))
        return found


def source_of(given: str | os.PathLike[str] | xr.Dataset) -> Source:
    if not isinstance(given, str | os.PathLike):
        return _of_dataset(given)
    place = sweeps.reach(given)
    ds, folder = sweeps.open_results(place), Path(place)  # A mirror lasts as long as `ds`.
    if isinstance(place, sweeps.Mirror):
        place.copy_scalars()
        return Source(ds, sweeps.read_manifest(folder), f"{place.stem}.zarr", folder)
    if folder.is_file():
        return _of_dataset(ds, folder.stem)
    return Source(ds, sweeps.read_manifest(folder), folder.name, folder)


def _of_dataset(ds: xr.Dataset, stem: str = "") -> Source:
    """Give a selection back the dimensions that every report has."""
    variable(ds, "status")
    needed = [*sides(ds), "start"]
    if not {"depends_on", "options"} <= ds.attrs.keys() or not ds.coords.keys() >= {*needed}:
        raise InputError(
            "a report needs the attributes of the results, and their labels along "
            f"{' and '.join(needed)}. Give what open_results returns, or a selection of it."
        )
    ds = ds.expand_dims([dim for dim in needed if dim not in ds.dims])
    ds = ds.transpose(*sides(ds), *others(ds, *needed), "start", ...)
    manifest = sweeps.described(ds)
    return Source(ds, manifest, f"{stem}.zarr" if stem else sweeps.store_name(manifest.name))
