"""Performance profiles and data profiles, over the instances that every contender has run."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from . import cells
from .cells import Dims, Event, values
from .convergence import Optimum
from .criterion import TOLERANCE, Criterion, common_instances, contender_dims
from .settings import colours_of, labels_of, positions
from .sizes import problem_sizes

_MOST_STEPS = 10_000
_STEPS_PER_DOUBLING = 256


def performance_profile(
    ds: xr.Dataset,
    cost: str | xr.DataArray = "evaluations",
    *,
    success: Event | None = None,
    tolerance: float | None = None,
    optimum: Optimum = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """Return the share of instances that each contender solves within a factor of the least cost.

    A contender is a solver with one value on each of its axes. An instance is a problem with one
    value on each of its axes, and a start.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    cost : str or xarray.DataArray
        With a history, evaluations count until the run passes the test, and so do seconds if they
        are in it. Otherwise the cost is that of the whole run.
    success : str, sequence of str or xarray.DataArray, optional
        The statuses, or the condition, of a run that solved its instance. It replaces the test on
        f. For tasks that give no f it is ``finished``.
    tolerance : float
        The tolerance of the test, which is that of `solved`. It is 1e-3 by default.
    optimum : float or xarray.DataArray, optional
        The optimal value for that test, in place of the known optimum or the least f found.
    contenders : str or sequence of str, optional
        The dimensions whose settings are compared, beside ``solver`` or ``task``. By default they
        are the solvers' axes.

    Returns
    -------
    xarray.DataArray
        A step function, given at its steps, over ``solver`` (or ``task``) and ``ratio``. The
        attribute ``instances`` counts those compared, and ``left_out`` those that only some ran.

    Notes
    -----
    The profile is ``ρₛ(τ) = |{p : tₚₛ ≤ τ minₛ tₚₛ}| / |P|``, with t = ∞ for a failure (Dolan and
    Moré, Math. Program. 91, 2002). All who tie for the least cost have the ratio 1, and an instance
    that nobody solves stays in P. Beside a cost of 0, any other has an infinite ratio.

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
    >>> wp.analysis.performance_profile(ds).sel(ratio=1).to_series().to_dict()
    {'bfgs, max_iterations = 2': 0.0, 'bfgs, max_iterations = 1000': 1.0}
    """
    if success is None and (tolerance is not None or "f" in ds or not cells.has_tasks(ds)):
        test = Criterion(ds, TOLERANCE if tolerance is None else tolerance, optimum, contenders)
        return profile_by(test, cost)
    if tolerance is not None or optimum is not None:
        raise InputError("success replaces the test on f. Give it without tolerance and optimum.")
    success = "finished" if success is None else success
    spent = values(ds, cost).where(cells.succeeded(ds, success))
    words = "the given condition"
    if not isinstance(success, xr.DataArray):
        words = "the status is " + " or ".join(cells.status_names(success))
    title = f"{cost if isinstance(cost, str) else 'cost'}, relative to the best"
    return _profile(ds, spent, "ratio", contender_dims(ds, contenders), long_name=title, test=words)


def data_profile(
    ds: xr.Dataset,
    tolerance: float = TOLERANCE,
    *,
    optimum: Optimum = None,
    n: int | xr.DataArray | None = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """Return the share of instances that each contender solves within a budget of evaluations.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results. With a ``history``, a run costs its evaluations until it passes the test,
        rounded up to the next count that is kept. Without one it costs them all.
    tolerance : float
        The tolerance of the test, which is that of `solved`. It is 1e-3 by default.
    optimum : float or xarray.DataArray, optional
        The optimal value for that test, in place of the known optimum or the least f found.
    n : int or xarray.DataArray, optional
        The number of variables, if the Dataset does not tell it. With 0, the budget is in plain
        evaluations.
    contenders : str or sequence of str, optional
        The dimensions whose settings are compared, beside ``solver`` or ``task``. By default they
        are the solvers' axes.

    Returns
    -------
    xarray.DataArray
        A step function like that of `performance_profile`, over ``solver`` and ``budget``. The
        budget is in units of n + 1 evaluations.

    Notes
    -----
    The profile is ``dₛ(α) = |{p : tₚₛ / (nₚ + 1) ≤ α}| / |P|`` (Moré and Wild, SIAM J. Optim. 20,
    2009).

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
    >>> wp.analysis.data_profile(ds).isel(budget=-1).to_series().to_dict()
    {'bfgs, max_iterations = 2': 0.0, 'bfgs, max_iterations = 1000': 1.0}
    """
    test = Criterion(ds, tolerance, optimum, contenders)
    return profile_by(test, "evaluations", problem_sizes(ds) if n is None else n)


def profile_by(
    test: Criterion, cost: str | xr.DataArray, n: int | xr.DataArray | None = None
) -> xr.DataArray:
    """Return a performance profile by this test, or a data profile if `n` is given."""
    ds, spent, title = test.ds, test.cost(cost), test.cost_in_words(cost)
    if n is None:
        axis, title = "ratio", f"{title}, relative to the best"
    else:
        sizes = cells.aligned(ds, n)
        if (sizes < 0).any():
            raise InputError("n should be the number of variables, and cannot be negative.")
        axis, spent = "budget", spent / (sizes + 1)
        if sizes.any():
            title += " / (n + 1)"
    usable = test.has_clock(cost)
    return _profile(ds, spent, axis, test.compared, usable, long_name=title, test=test.words())


def _profile(
    ds: xr.Dataset,
    cost: xr.DataArray,
    axis: str,
    compared: list[str],
    usable: xr.DataArray | bool = True,
    **described: str,
) -> xr.DataArray:
    """Return each contender's cumulative distribution of `cost`, where NaN or ∞ is a failure.

    If `axis` is "ratio", each cost is first divided by the least on its instance. The keywords in
    `described` become attributes of the axis.
    """
    side, shared = cells.sides(ds)[-1], cells.others(ds, *compared)
    if not (contenders := positions(ds, compared)):
        raise InputError("there is no finished run to make a profile of.")
    if extra := set(cost.dims) - {*compared, *shared}:
        raise InputError(f"the cost should be one number a run, but lies along {extra.pop()}.")
    shape = [ds.sizes[dim] for dim in compared]
    rows = [np.ravel_multi_index(tuple(where.values()), shape) for where in contenders]
    steps = [(np.empty(0), np.empty(0))] * len(rows)
    common, partial = common_instances(ds, compared, usable)
    # These names have spaces, so that they cannot clash with an axis.
    arrays = xr.Dataset({"the cost": cost, "in common": common, "left out": partial})
    instances = left_out = 0
    for block in cells.blocks(arrays, shared, cells.BLOCK_NUMBERS // ds.sizes.get("evaluation", 1)):
        used = block["in common"].transpose(*shared).values.ravel()
        instances += int(used.sum())
        left_out += int(block["left out"].sum())
        t = block["the cost"].transpose(*compared, *shared).values.reshape(-1, used.size)
        t = _ratios(t[rows][:, used]) if axis == "ratio" else t[rows][:, used]
        steps = [_merged(*old, new) for old, new in zip(steps, t, strict=True)]
    if not instances:
        how = "" if usable is True else ", with a history"
        raise InputError(f"no instance has been run by every {side}{how}. Select those to compare.")

    at = np.unique(np.concatenate([[1 if axis == "ratio" else 0], *(where for where, _ in steps)]))
    solved = [
        np.append(0, counts.cumsum())[where.searchsorted(at, "right")] for where, counts in steps
    ]
    attributes = {"instances": instances, "left_out": left_out}
    names = labels_of(ds, contenders, side)
    colours = {"colours": json.dumps(dict(zip(names, colours_of(ds, contenders), strict=False)))}
    coordinates = [(side, names, colours), (axis, at, described)]
    return xr.DataArray(np.array(solved) / instances, coordinates, name="solved", attrs=attributes)


def _ratios(t: Any) -> Any:
    """Divide each column of costs by its least. Those that equal the least get 1, even at 0."""
    if (t < 0).any():
        raise InputError("a cost is negative, so that ratios of costs have no meaning.")
    least = np.fmin.reduce(t, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where((t == least) & np.isfinite(t), 1, t / least)


def _merged(where: Any, counts: Any, new: Any) -> tuple[Any, Any]:
    """Add the costs `new` to a tally, which has `counts` at the distinct values `where`.

    Once there are too many distinct values, they are rounded up by under 0.3% to bound the memory.
    """
    new = new[np.isfinite(new)]
    where, counts = np.append(where, new), np.append(counts, np.ones(new.size))
    if np.unique(where).size > _MOST_STEPS:
        # The 1e-9 stops a value that was rounded before from moving up another step.
        where = 2 ** (np.ceil(np.log2(where) * _STEPS_PER_DOUBLING - 1e-9) / _STEPS_PER_DOUBLING)
    where, index = np.unique(where, return_inverse=True)
    return where, np.bincount(index, counts, where.size)
