"""Reading a sweep's Dataset: which cells hold a run, and which only repeat one.

A *cell* is one combination of labels. It may be pending or skipped. If a solver ignores an axis, as
``bfgs`` ignores ``memory``, its one run is repeated in every cell along that axis.
"""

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
from ..sweeps import chunk_shape
from ..sweeps.comparing import FAULTS, OBJECTIVES

Dims = str | Sequence[str] | EllipsisType
"""One dimension, several, or ``...`` for all."""
Event = str | Sequence[str] | xr.DataArray
"""One status, several, or a condition such as ``ds.gap < 1e-8``."""

SUCCESS = tuple(status.name for status in Status if status.success or status is Status.finished)
BLOCK_NUMBERS = 1 << 19
"""How many numbers of one variable are in memory at a time, when a Dataset is read in blocks."""
_NO_EVENT = "expected statuses, or a condition such as ds.gap < 1e-8."


def variable(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return the variable `name`, or raise an error that says how to get it."""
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
    """Return the dimensions that tell cells apart. A recorded vector has further ones."""
    return [str(dim) for dim in variable(ds, "status").dims]


def others(ds: xr.Dataset, *dims: str) -> list[str]:
    """Return the dimensions of the `grid` that are not among `dims`."""
    return [dim for dim in grid(ds) if dim not in dims]


def dimensions(ds: xr.Dataset, dim: Dims) -> list[str]:
    """Check the names in `dim`, and list those that ``.sel`` has not reduced to one label."""
    if dim is ...:
        return grid(ds)
    names, known = [dim] if isinstance(dim, str) else list(dict.fromkeys(dim)), grid(ds)
    for name in names:
        if name not in known and name != "start" and (name not in ds.coords or ds[name].ndim):
            raise InputError(unknown("dimension", name, known))
    return [name for name in names if name in known]


def status_names(statuses: str | Sequence[str]) -> list[str]:
    """Check one status or several, each a name or a `Status`, and return their names."""
    given: Any = [statuses] if isinstance(statuses, str | Status) else statuses
    if not isinstance(given, Collection) or not all(isinstance(s, str | Status) for s in given):
        raise InputError(_NO_EVENT)
    names = [status.name if isinstance(status, Status) else status for status in given]
    for name in names:
        if name not in Status.__members__:
            raise InputError(unknown("status", name, Status.__members__))
    return names


def ended(ds: xr.Dataset, statuses: str | Sequence[str]) -> xr.DataArray:
    """Mark the cells whose status, which may be held as a name or a code, is in `statuses`."""
    status, names = variable(ds, "status"), status_names(statuses)
    as_codes = status.dtype.kind in "iuf"
    found: xr.DataArray = status.isin([int(Status[name]) for name in names] if as_codes else names)
    return found.drop_attrs()


def infeasible(ds: xr.Dataset) -> xr.DataArray:
    """Mark the runs that met their constraints nowhere. If a limit ended one, it has no f."""
    found = ended(ds, "infeasible")
    if has_tasks(ds) or "f" not in ds.data_vars:
        return found
    return found | ((measure(ds, "violation") > 0) & ds["f"].isnull()).drop_attrs()


def unusable(ds: xr.Dataset) -> xr.DataArray:
    """Mark the runs whose values no comparison counts."""
    return ended(ds, FAULTS) | infeasible(ds)


def coded(ds: xr.Dataset) -> xr.Dataset:
    """Replace each status by its code, which takes one byte where its name takes 72."""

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
    """Tell whether ``.where`` has been applied. It gives the status a type that can hold NaN."""
    return variable(ds, "status").dtype.kind in "Of"


def finished(ds: xr.Dataset) -> xr.DataArray:
    """Mark the cells that hold a run: not pending, not skipped, and not blanked by ``.where``."""
    status = variable(ds, "status")
    if status.dtype.kind in "iuf":
        return (status > int(Status.skipped)).drop_attrs()
    present = ~ended(ds, ("pending", "skipped"))
    return present & status.notnull() if status.dtype.kind == "O" else present


def happened(ds: xr.Dataset, event: Event) -> xr.DataArray:
    """Mark the cells whose run has one of the statuses in `event`, or meets its condition."""
    if not isinstance(event, xr.DataArray):
        return ended(ds, event)
    if event.dtype != bool:
        raise InputError(_NO_EVENT)
    return aligned(ds, event)


def succeeded(ds: xr.Dataset, success: Event) -> xr.DataArray:
    """Mark the cells whose run counts as a `success`.

    No condition counts for a run that raised, crashed or is infeasible. Otherwise the NaN of a run
    that raised would meet a condition such as ``~(ds.gap > 1)``.
    """
    met = happened(ds, success)
    return met & ~unusable(ds) if isinstance(success, xr.DataArray) else met


def aligned(ds: xr.Dataset, array: xr.DataArray | float) -> xr.DataArray:
    """Select from `array` the labels that `ds` has, since `ds` may be a selection of a sweep."""
    if not isinstance(array, xr.DataArray):
        return xr.DataArray(array)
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
    """Return a result as floats, with NaN in each cell that is not `counted` over `dim`."""
    array = aligned(ds, result) if isinstance(result, xr.DataArray) else variable(ds, result)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{array.name or 'the array'} should hold numbers.")
    if isinstance(result, str) and result == "history" and "evaluation" in {*ds.dims, *ds.coords}:
        # A run keeps its final f after its end. Otherwise the runs that end first, which are often
        # the best, would drop out of a quantile.
        over = array.isnull() & (array["evaluation"] >= variable(ds, "evaluations"))
        array = array.where(~over, values(ds, "f"))
    shown = counted(ds, dim)
    if array.name in OBJECTIVES:
        shown = shown & ~ended(ds, "infeasible")
    return array.astype(float).where(shown)


def measure(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return a number that wolfepack measures, such as ``first_f``, or NaN if the store lacks it.

    It is found by its attribute, since its variable is renamed if the user has taken the name.
    """
    for key in numbers(ds):
        if (key if has_tasks(ds) else ds[key].attrs.get("measure")) == name:
            return values(ds, key)
    return finished(ds).astype(float) * np.nan


def finite(array: xr.DataArray) -> xr.DataArray:
    """Replace the infinite values in `array` by NaN."""
    return array.where(abs(array) < np.inf)


def least(array: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """Return the minimum over `dims`. It is NaN, with no warning, if nothing is below infinity."""
    found = array.fillna(np.inf).min(dims, skipna=False)
    return found.where(found < np.inf)


def computed(*arrays: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """Load several lazy arrays together, so that the chunks they share are read only once."""
    return tuple(dask.compute(*arrays))  # type: ignore[attr-defined, no-untyped-call]


def scalars(ds: xr.Dataset, result: str | xr.DataArray, dim: Dims) -> xr.DataArray:
    """Return the `values` of a result, and refuse one that is not a single number for each run."""
    array = values(ds, result, dim)
    if extra := set(array.dims) - set(grid(ds)):
        raise InputError(f"the result is a vector. Select one element along {extra.pop()}.")
    return array


def has_tasks(ds: xr.Dataset) -> bool:
    """Tell whether the sweep has ``[[task]]`` tables in place of problems and solvers."""
    return "task" in json.loads(ds.attrs.get("depends_on", "{}"))


def sides(ds: xr.Dataset) -> tuple[str, ...]:
    """Return the kinds of table in the sweep: ``problem`` and ``solver``, or ``task`` alone.

    Each is a dimension with a label for each table. The last is the one that rankings compare.
    """
    return ("task",) if has_tasks(ds) else ("problem", "solver")


def numbers(ds: xr.Dataset) -> list[str]:
    """Return the names of the results that are a single number for each run."""
    dims, results = set(grid(ds)), ds.drop_vars("status").data_vars.items()
    return [str(name) for name, a in results if a.dtype.kind in "biuf" and set(a.dims) <= dims]


def recorded(ds: xr.Dataset) -> list[str]:
    """Return the names of the user's own numbers: those recorded, or a task's further outputs."""
    usual = {*OBJECTIVES, "evaluations", "seconds"}
    usual |= {"first_f"} if has_tasks(ds) else {"stationarity", "iterations"}
    return sorted(n for n in numbers(ds) if n not in usual and "measure" not in ds[n].attrs)


def case_options(ds: xr.Dataset, dim: Hashable) -> list[str]:
    """Return the options that the cases along `dim` set. Any other dimension has none."""
    if str(dim).rpartition("_")[2] != "case":
        return []
    return [str(name) for name, c in ds.coords.items() if c.dims == (dim,) and name != dim]


def element_labels(ds: xr.Dataset, name: str | xr.DataArray) -> list[str]:
    """Return the coordinates that label the elements of a task's array, such as its times."""
    array = ds[name] if isinstance(name, str) else name
    along = set(array.dims) - set(grid(ds))
    found = [str(key) for key, c in array.coords.items() if along & set(c.dims)]
    return [key for key in found if key != "evaluation"]


def dependencies(ds: xr.Dataset, side: str) -> dict[str, list[str]]:
    """Return, for each label of `side`, the axes along which its results differ."""
    found: dict[str, list[str]] = json.loads(ds.attrs.get("depends_on", "{}")).get(side, {})
    return found


def axes_of(ds: xr.Dataset, side: str) -> list[str]:
    """Return the axes that any table of `side` sweeps."""
    swept = set(itertools.chain.from_iterable(dependencies(ds, side).values()))
    return [dim for dim in grid(ds) if dim in swept]


def depends(ds: xr.Dataset, axis: Hashable) -> xr.DataArray:
    """Tell, for each problem, solver or task, whether its runs differ along `axis`."""
    for side in sides(ds):
        known = dependencies(ds, side)
        if side in ds.coords and any(axis in axes for axes in known.values()):
            labels = ds[side].reset_coords(drop=True)
            flags = [axis in known.get(label, [axis]) for label in np.ravel(labels.values).tolist()]
            return labels.copy(data=np.array(flags, bool).reshape(labels.shape))
    return xr.DataArray(True)


def _warn_if_renamed(ds: xr.Dataset, axis: str) -> None:
    """Warn if the user has changed a name on which the counting along `axis` relies.

    The attribute ``depends_on`` holds the store's own names, and xarray does not update it.
    """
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
    """Mark the cells that count when `dim` is pooled, so that a repeated run counts once.

    They are chosen from `among`, which by default is the cells that hold a run.
    """
    mask = left = finished(ds) if among is None else among
    for axis in (axis for axis in dimensions(ds, dim) if ds.sizes[axis] > 1):
        _warn_if_renamed(ds, axis)
        if (differs := depends(ds, axis)).all():
            continue
        if _blanked(ds):  # the first copy may have been blanked, so find the first that is left
            first = left.astype(int).cumsum(axis) == 1
            left = left.where(differs, left.any(axis))
        else:
            first = xr.DataArray(np.arange(ds.sizes[axis]) == 0, dims=axis)
        mask = mask & (differs | first)
    return mask


def blocks(
    ds: xr.Dataset, split: Sequence[str], numbers: int = BLOCK_NUMBERS
) -> Iterator[xr.Dataset]:
    """Yield `ds` in loaded blocks of about `numbers` values, cut only along `split`, in C order."""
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
    """Yield the numbers in `array` other than NaN, a block at a time."""
    for block in blocks(array.to_dataset(name="the values"), [str(dim) for dim in array.dims]):
        flat = np.ravel(block["the values"].values)
        yield flat[~np.isnan(flat)]
