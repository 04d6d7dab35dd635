"""Which cells of a Dataset hold a run, and which only repeat one."""

import itertools
import json
import warnings
from collections.abc import Collection, Hashable, Iterator, Sequence
from types import EllipsisType
from typing import Any

import dask
import numpy as np
import xarray as xr

from ..base.errors import InputError, unknown
from ..base.status import Status
from ..sweeps import SIDES, chunk_shape

Dims = str | Sequence[str] | EllipsisType
"""One dimension, several, or ``...`` for all."""
Event = str | Sequence[str] | xr.DataArray
"""One status, several, or a condition such as ``ds.gap < 1e-8``."""

SUCCESS = tuple(status.name for status in Status if status.success or status is Status.finished)
FAULTS = (Status.error.name, Status.crashed.name)
UNUSABLE = (*FAULTS, Status.infeasible.name)
"""Statuses of runs whose values no comparison counts."""
OBJECTIVES = ("f", "gap")
"""Results that mean something else for each problem, and nothing at an infeasible point."""
BLOCK_NUMBERS = 1 << 19
_NO_EVENT = "expected statuses, or a condition such as ds.gap < 1e-8."


def variable(ds: xr.Dataset, name: str) -> xr.DataArray:
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"expected a Dataset, as from wolfepack.open_results, not {type(ds).__name__}."
        )
    if name not in ds.data_vars:
        if name in ("history", "x", "eigenvalues", "spectrum") and not has_tasks(ds):
            raise InputError(f"the sweep has no {name}. Set {name} = true under [record].")
        raise InputError(unknown("variable", name, map(str, ds.data_vars)))
    return ds[name]


def grid(ds: xr.Dataset) -> list[str]:
    """The dimensions that tell cells apart."""
    return [str(dim) for dim in variable(ds, "status").dims]


def others(ds: xr.Dataset, *dims: str) -> list[str]:
    return [dim for dim in grid(ds) if dim not in dims]


def dimensions(ds: xr.Dataset, dim: Dims) -> list[str]:
    """`dim` as a list, without those of which ``.sel`` has left a single label."""
    if dim is ...:
        return grid(ds)
    names, known = [dim] if isinstance(dim, str) else list(dict.fromkeys(dim)), grid(ds)
    for name in names:
        if name not in known and name != "start" and (name not in ds.coords or ds[name].ndim):
            raise InputError(unknown("dimension", name, known))
    return [name for name in names if name in known]


def status_names(statuses: str | Sequence[str]) -> list[str]:
    """Of one status or several, each a name or a `Status`."""
    given: Any = [statuses] if isinstance(statuses, str | Status) else statuses
    if not isinstance(given, Collection) or not all(isinstance(s, str | Status) for s in given):
        raise InputError(_NO_EVENT)
    names = [status.name if isinstance(status, Status) else status for status in given]
    for name in names:
        if name not in Status.__members__:
            raise InputError(unknown("status", name, Status.__members__))
    return names


def ended(ds: xr.Dataset, statuses: str | Sequence[str]) -> xr.DataArray:
    """Where the status, whether it is a name or a code, is one of `statuses`."""
    status, names = variable(ds, "status"), status_names(statuses)
    as_codes = status.dtype.kind in "iuf"
    found: xr.DataArray = status.isin([int(Status[name]) for name in names] if as_codes else names)
    return found.drop_attrs()


def coded(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with each status as its code, which takes one byte where its name takes 72."""

    def codes(status: Any) -> Any:
        found = np.zeros(status.shape, np.int8)
        for member in Status:
            found[status == (int(member) if status.dtype.kind in "iuf" else member.name)] = member
        return found

    status = xr.apply_ufunc(
        codes, variable(ds, "status"), dask="parallelized", output_dtypes=["i1"]
    )
    return ds.assign(status=status.where(ds["status"].notnull()) if _blanked(ds) else status)


def _blanked(ds: xr.Dataset) -> bool:
    """Whether ``.where`` has been applied, which gives the status a type that can hold NaN."""
    return variable(ds, "status").dtype.kind in "Of"


def finished(ds: xr.Dataset) -> xr.DataArray:
    """Where there is a run. A cell that ``.where`` has blanked holds none."""
    status = variable(ds, "status")
    if status.dtype.kind in "iuf":
        return (status > int(Status.skipped)).drop_attrs()
    present = ~ended(ds, ("pending", "skipped"))
    return present & status.notnull() if status.dtype.kind == "O" else present


def happened(ds: xr.Dataset, event: Event) -> xr.DataArray:
    """Where a run meets `event`."""
    if not isinstance(event, xr.DataArray):
        return ended(ds, event)
    if event.dtype != bool:
        raise InputError(_NO_EVENT)
    return fitted(ds, event)


def succeeded(ds: xr.Dataset, success: Event) -> xr.DataArray:
    """A run that raised has only NaN, which meets a condition such as ``~(ds.gap > 1)``."""
    met = happened(ds, success)
    return met & ~ended(ds, UNUSABLE) if isinstance(success, xr.DataArray) else met


def fitted(ds: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """The part of `array` that lies in `ds`, which may be a selection from its source."""
    shared = [dim for dim in array.dims if dim in ds.coords and dim in array.indexes]
    labels = {
        dim: ds[dim].values
        for dim in shared
        if dim not in ds.indexes or not ds.indexes[dim].equals(array.indexes[dim])
    }
    try:
        return array.sel(labels).reset_coords(drop=True)
    except KeyError:
        raise InputError("the array covers only a part of the Dataset. Select from both.") from None


def values(ds: xr.Dataset, result: str | xr.DataArray, dim: Dims = ()) -> xr.DataArray:
    """A result, as NaN wherever there is no run to count over `dim`."""
    array = fitted(ds, result) if isinstance(result, xr.DataArray) else variable(ds, result)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{array.name or 'the array'} should hold numbers.")
    if isinstance(result, str) and result == "history" and "evaluation" in {*ds.dims, *ds.coords}:
        # Otherwise the runs that end first, often the best, would drop out of a quantile.
        over = array.isnull() & (array["evaluation"] >= variable(ds, "evaluations"))
        array = array.where(~over, values(ds, "f"))
    shown = counted(ds, dim)
    if array.name in OBJECTIVES:
        shown = shown & ~ended(ds, "infeasible")
    return array.astype(float).where(shown)


def measure(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Such as ``first_f``, whatever its variable is called; NaN if the store lacks it."""
    for key in numbers(ds):
        if (key if has_tasks(ds) else ds[key].attrs.get("measure")) == name:
            return values(ds, key)
    return finished(ds).astype(float) * np.nan


def least(array: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """The minimum; NaN, without a warning, where there is nothing below infinity."""
    found = array.fillna(np.inf).min(dims, skipna=False)
    return found.where(found < np.inf)


def computed(*arrays: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """With one reading of the chunks that they share."""
    return tuple(dask.compute(*arrays))  # type: ignore[attr-defined, no-untyped-call]


def scalars(ds: xr.Dataset, result: str | xr.DataArray, dim: Dims) -> xr.DataArray:
    """As `values`, of a result that must be one number a run."""
    array = values(ds, result, dim)
    if extra := set(array.dims) - set(grid(ds)):
        raise InputError(f"the result is a vector. Select one element along {extra.pop()}.")
    return array


def has_tasks(ds: xr.Dataset) -> bool:
    return "task" in json.loads(ds.attrs.get("depends_on", "{}"))


def sides(ds: xr.Dataset) -> tuple[str, ...]:
    """The dimensions whose labels are those of tables. The last is that of what is compared."""
    return ("task",) if has_tasks(ds) else SIDES


def numbers(ds: xr.Dataset) -> list[str]:
    """The results that are one number a run."""
    dims, results = set(grid(ds)), ds.drop_vars("status").data_vars.items()
    return [str(name) for name, a in results if a.dtype.kind in "biuf" and set(a.dims) <= dims]


def recorded(ds: xr.Dataset) -> list[str]:
    """The numbers that the sweep asked to record, or that its tasks gave beside the usual ones."""
    usual = {*OBJECTIVES, "evaluations", "seconds"}
    usual |= {"first_f"} if has_tasks(ds) else {"stationarity", "iterations"}
    return sorted(n for n in numbers(ds) if n not in usual and "measure" not in ds[n].attrs)


def case_options(ds: xr.Dataset, dim: Hashable) -> list[str]:
    """The options that lie along `dim`, if it is one of cases."""
    if str(dim).rpartition("_")[2] != "case":
        return []
    return [str(name) for name, c in ds.coords.items() if c.dims == (dim,) and name != dim]


def dependencies(ds: xr.Dataset, side: str) -> dict[str, list[str]]:
    """For each label of `side`, the axes along which its results differ."""
    found: dict[str, list[str]] = json.loads(ds.attrs.get("depends_on", "{}")).get(side, {})
    return found


def axes_of(ds: xr.Dataset, side: str) -> list[str]:
    swept = set(itertools.chain.from_iterable(dependencies(ds, side).values()))
    return [dim for dim in grid(ds) if dim in swept]


def depends(ds: xr.Dataset, axis: Hashable) -> xr.DataArray:
    """Whether runs differ along `axis`, for each label of the side that sweeps it."""
    for side in sides(ds):
        known = dependencies(ds, side)
        if side in ds.coords and any(axis in axes for axes in known.values()):
            labels = ds[side].reset_coords(drop=True)
            flags = [axis in known.get(label, [axis]) for label in np.ravel(labels.values).tolist()]
            return labels.copy(data=np.array(flags, bool).reshape(labels.shape))
    return xr.DataArray(True)


def _warn_if_renamed(ds: xr.Dataset, axis: str) -> None:
    """`depends_on` speaks of the store's own names, and cannot follow a change to them."""
    known = {side: dependencies(ds, side) for side in sides(ds)}
    swept = {name for labels in known.values() for axes in labels.values() for name in axes}
    lost = [] if axis in (*swept, *known, "start") else sorted(swept - set(ds.coords))
    for side, labels in known.items():
        present = np.ravel(ds[side].values).tolist() if side in ds.coords else [None]
        if len({axis in axes for axes in labels.values()}) > 1 and set(present) - set(labels):
            lost.append(f"a label of {side}")
    if lost:
        warnings.warn(
            f"{' or '.join(lost)} has been renamed or dropped, so the runs along {axis} may be "
            "miscounted. Rename or drop it in the result instead.",
            stacklevel=1,
        )


def counted(ds: xr.Dataset, dim: Dims, among: xr.DataArray | None = None) -> xr.DataArray:
    """The cells that count in a reduction over `dim`: each finished run once."""
    mask = left = finished(ds) if among is None else among
    for axis in (axis for axis in dimensions(ds, dim) if ds.sizes[axis] > 1):
        _warn_if_renamed(ds, axis)
        if (differs := depends(ds, axis)).all():
            continue
        if _blanked(ds):  # perhaps at the first copy, so we must look for the first that is left
            first = left.astype(int).cumsum(axis) == 1
            left = left.where(differs, left.any(axis))
        else:
            first = xr.DataArray(np.arange(ds.sizes[axis]) == 0, dims=axis)
        mask = mask & (differs | first)
    return mask


def blocks(
    ds: xr.Dataset, split: Sequence[str], numbers: int = BLOCK_NUMBERS
) -> Iterator[xr.Dataset]:
    """`ds` in pieces that fit in memory, cut only along `split`, in C order."""
    shape = [ds.sizes[dim] for dim in split]
    if not all(ds.sizes.values()):
        return
    width = max(
        np.prod([size for dim, size in array.sizes.items() if dim not in split], dtype=int)
        for array in ds.data_vars.values()
    )
    extents = chunk_shape(shape, max(numbers // int(width), 1))
    cuts = ([slice(i, i + e) for i in range(0, n, e)] for n, e in zip(shape, extents, strict=True))
    for where in itertools.product(*cuts):
        yield ds.isel(dict(zip(split, where, strict=True))).compute()


def stream(array: xr.DataArray) -> Iterator[Any]:
    """The numbers in `array` other than NaN, a block at a time."""
    for block in blocks(array.to_dataset(name="the values"), [str(dim) for dim in array.dims]):
        flat = np.ravel(block["the values"].values)
        yield flat[~np.isnan(flat)]
