"""Tables that say which settings did best."""

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError, unknown
from ..sweeps import comparing
from ..sweeps.comparing import OBJECTIVES
from . import cells
from .cells import Dims, counted, dimensions, others, scalars
from .convergence import Optimum
from .criterion import TOLERANCE, Criterion, contender_dims, contest, problem_dims, solved
from .settings import is_set, labels_of, positions, varying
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
    """Rank the settings by their mean of `metric`, best first.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    metric : str or xarray.DataArray
        A variable, such as one that you recorded, or an array computed from `ds`.
    maximize : bool
        Whether higher is better.
    pool : str or sequence of str
        The dimensions to average over, beside ``start``, such as the folds of a cross-validation.
    per : str or sequence of str, optional
        The dimensions whose settings get a ranking each. By default each problem has its own. For
        f, the gap or a cost, so does each value of a problem's axes.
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

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> wp.analysis.best(ds, top=1)[["a", "f"]]
       a    f
    0  2  0.0
    """
    if not (isinstance(top, int | np.integer) and top >= 1):
        raise InputError(f"top = {top}: should be a whole number, 1 or more.")
    pooled = pooled_dimensions(ds, metric, pool)
    kept = others(ds, *pooled)
    groups = ranked_apart(ds, metric) if per is None else dimensions(ds, per)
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
    order = comparing.ranking(group, mean, runs / wanted, maximize, top)

    name = str((metric if isinstance(metric, str) else metric.name) or "value")
    figures = {"standard_error": error, "runs": runs, "missing": wanted - runs}
    figures = {f"{name}_mean" if name in figures else name: mean, **figures}
    labels = _label_columns(ds, {dim: at[order] for dim, at in index.items()}, once)
    columns = {f"{key}_axis" if key in figures else key: column for key, column in labels.items()}
    return pd.DataFrame(columns | {key: column[order] for key, column in figures.items()})


def pooled_dimensions(ds: xr.Dataset, metric: str | xr.DataArray | None, pool: Dims) -> list[str]:
    """Return `pool` with ``start``, and refuse to pool f or the gap over different problems."""
    pooled = list(dict.fromkeys([*dimensions(ds, pool), *dimensions(ds, "start")]))
    mixed = [dim for dim in pooled if dim in problem_dims(ds) and ds.sizes[dim] > 1]
    if mixed and isinstance(metric, str) and metric in OBJECTIVES and not cells.has_tasks(ds):
        raise InputError(
            f"{metric} cannot be pooled over {mixed[0]}, whose values are different problems. "
            "Choose a metric that means the same for each, or pool another dimension."
        )
    return pooled


def metric_values(ds: xr.Dataset, metric: str | xr.DataArray, tolerance: float) -> xr.DataArray:
    """Return each run's metric, with NaN for a run that failed and so should win nothing."""
    if isinstance(metric, str) and metric not in cells.numbers(ds):
        if metric not in ds.data_vars:
            raise InputError(unknown("metric", metric, cells.numbers(ds)))
        raise InputError(f"{metric} is not one number a run, so it cannot be the metric.")
    array = scalars(ds, metric, ()).where(~cells.unusable(ds))
    return array.where(solved(ds, tolerance)) if is_cost(ds, metric) else array


def is_cost(ds: xr.Dataset, metric: str | xr.DataArray) -> bool:
    """Tell whether `metric` measures the effort of minimising f, as ``evaluations`` does."""
    return isinstance(metric, str) and comparing.is_cost(metric, cells.numbers(ds))


def ranked_apart(ds: xr.Dataset, metric: str | xr.DataArray) -> list[str]:
    """Return the dimensions whose values get a ranking each, unless the user names others."""
    return contest(ds).apart(metric if isinstance(metric, str) else None)


def _label_columns(
    ds: xr.Dataset, index: dict[str, np.ndarray], once: list[str]
) -> dict[str, pd.Series]:
    """Return the columns of labels for the settings at `index`.

    For a dimension in `once`, the label is None in the rows whose setting does not depend on it.
    """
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
    """Tabulate the median of a result over the starts, for each problem and each contender.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    result : str or xarray.DataArray
        The name of a variable, or an array computed from `ds`. A cost, such as ``evaluations`` or
        ``seconds``, is counted as by `performance_profile`, and is infinite for an unsolved run.
    tolerance : float
        The tolerance of the test, which is that of `solved`. It is 1e-3 by default.
    optimum : float or xarray.DataArray, optional
        The optimal value for that test, in place of the known optimum or the least f found.
    contenders : str or sequence of str, optional
        The dimensions whose settings are compared, beside ``solver`` or ``task``. By default they
        are the solvers' axes.

    Returns
    -------
    pandas.DataFrame
        A row for each problem and a column for each contender, with NaN where there is no result.

    Examples
    --------
    BFGS minimises the norm from each of ten starts, unless it has only two iterations.

    >>> import wolfepack as wp
    >>> sweep = {
    ...     "problem": {"name": "norm", "n": 5},
    ...     "solver": {"name": "bfgs", "max_iterations": [2, 1000]},
    ...     "start": {"count": 10},
    ...     "stop": {"target": 1e-4},
    ... }
    >>> ds = wp.run(sweep, "norm.zarr", progress=False)
    >>> table = wp.analysis.problem_table(ds)
    >>> (table.loc["norm"] < float("inf")).to_dict()
    {'bfgs, max_iterations = 2': False, 'bfgs, max_iterations = 1000': True}
    """
    if is_cost(ds, result):
        result = Criterion(ds, tolerance, optimum, contenders).cost(result).fillna(np.inf)
    compared = contender_dims(ds, contenders)
    return tabulated(ds, compared, medians(ds, result, compared), columns=positions(ds, compared))[
        0
    ]


def medians(ds: xr.Dataset, result: str | xr.DataArray, compared: list[str]) -> xr.DataArray:
    """Return the median of `result` over the starts, unless the starts are what is compared."""
    return quantiles(ds, scalars(ds, result, ()), 0.5, [] if "start" in compared else "start")


def tabulated(
    ds: xr.Dataset,
    compared: list[str],
    *arrays: xr.DataArray,
    columns: list[dict[str, int]],
    most: int | None = None,
) -> list[pd.DataFrame]:
    """Make each array a table of the first `most` problems against the contenders `columns`."""
    dims, side = others(ds, *compared, "start"), cells.sides(ds)[-1]
    rows = positions(ds, dims)[:most]
    at = {dim: xr.Variable("the row", np.array([r[dim] for r in rows], int)) for dim in dims}
    at |= {d: xr.Variable("the column", np.array([c[d] for c in columns], int)) for d in compared}
    index = pd.Index(problem_labels(ds, rows), name="problem")
    header = pd.Index(labels_of(ds, columns, side), name=side)
    shape = {"the row": len(rows), "the column": len(columns)}
    picked = (array.variable.isel(at) for array in cells.computed(*arrays))
    return [pd.DataFrame(table.set_dims(shape).values, index, header) for table in picked]  # type: ignore[no-untyped-call]


def problem_labels(ds: xr.Dataset, settings: list[dict[str, int]]) -> list[str]:
    """Name each problem setting. If all are of one problem, they go by their options alone."""
    is_shared = "problem" not in varying(ds) and bool(settings and {*settings[0]} & {*varying(ds)})
    return labels_of(ds, settings, None if is_shared else "problem")
