"""Tables that say which settings did best."""

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError, unknown
from . import cells
from .cells import OBJECTIVES, Dims, counted, dimensions, others, scalars
from .convergence import Optimum
from .criterion import COSTS, TOLERANCE, Criterion, contending, posing, solved
from .settings import collections, is_set, labels_of, positions, varying
from .tables import pooled_means, quantiles


def best(
    ds: xr.Dataset,
    metric: str | xr.DataArray = "f",
    *,
    maximize: bool = False,
    pool: Dims = (),
    per: Dims | None = None,
    top: int = 10,
    tolerance: float = TOLERANCE,
) -> pd.DataFrame:
    """The settings with the lowest mean of `metric`, best first.

    Parameters
    ----------
    ds : xarray.Dataset
    metric : str or xarray.DataArray
        A variable, such as one that you recorded, or an array computed from `ds`.
    maximize : bool
        Whether higher is better.
    pool : str or sequence of str
        The dimensions to average over, beside ``start``, such as the folds of a cross-validation.
    per : str or sequence of str, optional
        The dimensions whose settings get a ranking each. By default the problems; and for f, the
        gap or a cost, their axes too.
    top : int
        The most rows of each ranking.
    tolerance : float
        A cost, such as ``evaluations``, counts only for the runs that are `solved` to this.

    Returns
    -------
    pandas.DataFrame
        A row for each setting: its labels, the mean under the metric's name, its
        ``standard_error``, the ``runs`` that gave a value, and how many are ``missing`` because
        they failed or are pending. A setting with a larger share missing comes later, whatever
        its mean.
    """
    if not (isinstance(top, int | np.integer) and top >= 1):
        raise InputError(f"top = {top}: should be a whole number, 1 or more.")
    pooled = pooled_dimensions(ds, metric, pool)
    kept = others(ds, *pooled)
    groups = separate(ds, metric) if per is None else dimensions(ds, per)
    groups = [dim for dim in kept if dim in groups]
    once = kept if per is None else [dim for dim in kept if dim not in groups]
    asked = counted(ds, pooled, ~cells.ended(ds, "skipped") & ds["status"].notnull())
    means = pooled_means(metric_values(ds, metric, tolerance).where(asked), pooled)
    extents = cells.computed(asked.sum(pooled), counted(ds, once).any(pooled))
    mean, error, runs, wanted, distinct = (a.transpose(*kept).values for a in (*means, *extents))

    found = distinct & (runs > 0)
    mean, error, runs, wanted = (np.asarray(a)[found] for a in (mean, error, runs, wanted))
    index = dict(zip(kept, np.argwhere(found).T, strict=True))
    group = np.zeros(mean.size, int)
    for dim in groups:
        group = group * ds.sizes[dim] + index[dim]
    order = np.lexsort((-mean if maximize else mean, -runs / wanted, group))
    order = order[np.arange(order.size) - group[order].searchsorted(group[order]) < top]

    name = str((metric if isinstance(metric, str) else metric.name) or "value")
    figures = {"standard_error": error, "runs": runs, "missing": wanted - runs}
    figures = {name + "_mean" * (name in figures): mean, **figures}
    labels = _label_columns(ds, {dim: at[order] for dim, at in index.items()}, once)
    columns = {key + "_axis" * (key in figures): column for key, column in labels.items()}
    return pd.DataFrame(columns | {key: column[order] for key, column in figures.items()})


def pooled_dimensions(ds: xr.Dataset, metric: str | xr.DataArray | None, pool: Dims) -> list[str]:
    pooled = list(dict.fromkeys([*dimensions(ds, pool), *dimensions(ds, "start")]))
    if isinstance(metric, str) and metric in OBJECTIVES and not cells.has_tasks(ds):
        for dim in (dim for dim in pooled if dim in posing(ds) and ds.sizes[dim] > 1):
            raise InputError(
                f"{metric} cannot be pooled over {dim}, whose values are different problems. "
                "Choose a metric that means the same for each, or pool another dimension."
            )
    return pooled


def metric_values(ds: xr.Dataset, metric: str | xr.DataArray, tolerance: float) -> xr.DataArray:
    """NaN for a run whose value should win nothing."""
    if isinstance(metric, str) and metric not in cells.numbers(ds):
        if metric not in ds.data_vars:
            raise InputError(unknown("metric", metric, cells.numbers(ds)))
        raise InputError(f"{metric} is not one number a run, so it cannot be the metric.")
    array = scalars(ds, metric, ()).where(~cells.ended(ds, cells.UNUSABLE))
    return array.where(solved(ds, tolerance)) if is_cost(ds, metric) else array


def is_cost(ds: xr.Dataset, metric: str | xr.DataArray) -> bool:
    """Whether it is the price of reaching an f."""
    return isinstance(metric, str) and metric in COSTS and "f" in cells.numbers(ds)


def separate(ds: xr.Dataset, metric: str | xr.DataArray) -> list[str]:
    """A lone task's axes are what it tunes."""
    if cells.has_tasks(ds) and len(positions(ds, contending(ds))) < 2:
        return []
    is_ours = isinstance(metric, str) and metric in (*OBJECTIVES, *COSTS)
    return posing(ds) if is_ours else ["problem", *collections(ds)]


def _label_columns(
    ds: xr.Dataset, index: dict[str, np.ndarray], once: list[str]
) -> dict[str, pd.Series]:
    """The labels at each `index`, without those of an axis that the setting ignores."""
    at = {dim: xr.DataArray(where, dims="the row") for dim, where in index.items()}
    columns = {}
    for dim in (dim for dim in index if dim in cells.sides(ds) or ds.sizes[dim] > 1):
        used = cells.depends(ds, dim).isel(at, missing_dims="ignore").values | (dim not in once)
        for key in (dim, *cells.case_options(ds, dim)):
            labels = ds[key].values[index[dim]]
            column, shown = pd.Series(labels), used & is_set(labels)
            columns[key] = column if shown.all() else column.astype(object).where(shown, None)
    return columns


def problem_table(
    ds: xr.Dataset,
    result: str | xr.DataArray = "evaluations",
    *,
    tolerance: float = TOLERANCE,
    optimum: Optimum = None,
    contenders: Dims | None = None,
) -> pd.DataFrame:
    """A row for each problem and a column for each contender, with the median over the starts.

    A cost, such as ``evaluations`` or ``seconds``, is counted as by `performance_profile`, and is
    infinite for a run that is not `solved`. Where there is no result the table has NaN.
    """
    if is_cost(ds, result):
        result = Criterion.of(ds, tolerance, optimum, contenders).cost(result).fillna(np.inf)
    own = contending(ds, contenders)
    return tabulated(ds, own, medians(ds, result, own))[0]


def medians(ds: xr.Dataset, result: str | xr.DataArray, own: list[str]) -> xr.DataArray:
    """Over the starts."""
    return quantiles(ds, scalars(ds, result, ()), 0.5, [] if "start" in own else "start")


def tabulated(
    ds: xr.Dataset,
    own: list[str],
    *arrays: xr.DataArray,
    columns: list[dict[str, int]] | None = None,
    most: int | None = None,
) -> list[pd.DataFrame]:
    """Each array, for the `most` first problems against some or all of the contenders."""
    dims = others(ds, *own, "start")
    rows, columns = positions(ds, dims)[:most], positions(ds, own) if columns is None else columns
    at = {dim: xr.Variable("the row", np.array([r[dim] for r in rows], int)) for dim in dims}
    at |= {dim: xr.Variable("the column", np.array([c[dim] for c in columns], int)) for dim in own}
    index = pd.Index(problem_labels(ds, rows), name="problem")
    header = pd.Index(labels_of(ds, columns, cells.sides(ds)[-1]), name=cells.sides(ds)[-1])
    shape = {"the row": len(rows), "the column": len(columns)}
    picked = (array.variable.isel(at) for array in cells.computed(*arrays))
    return [pd.DataFrame(part.set_dims(shape).values, index, header) for part in picked]  # type: ignore[no-untyped-call]


def problem_labels(ds: xr.Dataset, settings: list[dict[str, int]]) -> list[str]:
    """Without the label that they all share, if that leaves anything."""
    is_shared = "problem" not in varying(ds) and bool(settings and {*settings[0]} & {*varying(ds)})
    return labels_of(ds, settings, None if is_shared else "problem")
