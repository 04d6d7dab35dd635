"""Performance profiles and data profiles.

A *contender* is a solver with one setting of its axes. An *instance* is a problem with one setting
of its axes, and a start. Only the instances that every contender has run are compared.

For tasks, the axes that every task has make the instances, and the others the contenders.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..problems.interface.errors import InputError
from . import cells
from .cells import FAULTS, SUCCESS, Dims, Event, counted, ended, grid, values
from .convergence import Optimum, labelled_history, optimal_values
from .settings import names, positions, spelled
from .sizes import problem_sizes

_MOST_STEPS = 10_000
_STEPS_PER_DOUBLING = 256

Table = dict[str, Any]
"""Arrays with a row for each contender and a column for each instance."""


def performance_profile(
    ds: xr.Dataset,
    cost: str | xr.DataArray = "evaluations",
    *,
    success: Event | None = None,
    tolerance: float | None = None,
    optimum: Optimum = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """The share of instances that each contender solves within a factor of the least cost.

    Parameters
    ----------
    ds : xarray.Dataset
    cost : str or xarray.DataArray
    success : str, sequence of str or xarray.DataArray, optional
        The statuses, or the condition, of a run that solved its instance. By default
        ``stationary`` and ``target``, or for a task ``finished``, whatever its f.
    tolerance, optimum : optional
        In place of `cost` and `success`: the evaluations to pass the test of `data_profile`.
    contenders : str or sequence of str, optional
        The dimensions whose settings are compared, beside ``solver`` or ``task``.

    Returns
    -------
    xarray.DataArray
        Over ``solver`` (or ``task``) and ``ratio``: a step function, given at its steps. The
        attribute ``instances`` counts those compared, and ``left_out`` the others that any ran.

    Notes
    -----
    ρₛ(τ) = |{p : tₚₛ ≤ τ minₛ tₚₛ}| / |P|, with t = ∞ for a failure (Dolan and Moré, Math.
    Program. 91, 2002). All who tie for the least cost have the ratio 1, and an instance that nobody
    solves stays in P. Beside a cost of 0, any other has an infinite ratio.
    """
    if tolerance is None:
        if optimum is not None:
            raise InputError("optimum is used only with a tolerance. Give one, such as 1e-3.")
        solved = cells.succeeded(ds, SUCCESS if success is None else success)
        arrays = {"cost": values(ds, cost).where(solved)}
    elif success is not None or not (isinstance(cost, str) and cost == "evaluations"):
        raise InputError("a tolerance decides both success and cost. Give it alone.")
    else:
        arrays = _progress(ds, tolerance, optimum)

    def ratios(table: Table) -> Any:
        t = table["cost"] if tolerance is None else _evaluations_to_pass(table, tolerance)
        if (t < 0).any():
            raise InputError("a cost is negative, so that ratios of costs have no meaning.")
        least = np.fmin.reduce(t, axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where((t == least) & np.isfinite(t), 1, t / least)

    return _profile(ds, arrays, ratios, "ratio", 1, contenders)


def data_profile(
    ds: xr.Dataset,
    tolerance: float = 1e-3,
    *,
    optimum: Optimum = None,
    n: int | xr.DataArray | None = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """The share of instances that each contender solves within a budget of evaluations.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep that recorded ``history``. If that is log-spaced, a cost is rounded up to the next
        mark or the end of the run.
    tolerance : float
        A run has solved its instance once f ≤ f* + tolerance (f₀ − f*). A task with no history
        has solved it, at the cost of all its evaluations, if f ≤ f* + tolerance max(1, |f*|).
    optimum : float or xarray.DataArray, optional
        f*. By default the known optimum, or else the least f of any contender on the instance.
    n : int or xarray.DataArray, optional
        The number of variables, if the Dataset does not tell it. With 0, the budget is in plain
        evaluations.
    contenders : str or sequence of str, optional
        As for `performance_profile`.

    Returns
    -------
    xarray.DataArray
        Over ``solver`` and ``budget``, in units of n + 1 evaluations; otherwise as from
        `performance_profile`.

    Notes
    -----
    dₛ(α) = |{p : tₚₛ / (nₚ + 1) ≤ α}| / |P| (Moré and Wild, SIAM J. Optim. 20, 2009).
    """
    arrays = _progress(ds, tolerance, optimum)
    n = problem_sizes(ds) if n is None else n
    arrays["n"] = cells.fitted(ds, n) if isinstance(n, xr.DataArray) else xr.DataArray(n)
    if (arrays["n"] < 0).any():
        raise InputError("n should be the number of variables, and cannot be negative.")

    def budgets(table: Table) -> Any:
        return _evaluations_to_pass(table, tolerance) / (table["n"] + 1)

    profile = _profile(ds, arrays, budgets, "budget", 0, contenders)
    profile["budget"].attrs["long_name"] = "evaluations" + " / (n + 1)" * bool(arrays["n"].any())
    return profile


def _progress(ds: xr.Dataset, tolerance: float, optimum: Optimum) -> dict[str, xr.DataArray]:
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance = {tolerance}: should lie from 0 up to 1, such as 1e-3.")
    final = {"f": values(ds, "f"), "spent": values(ds, "evaluations")}
    final["optimum"] = optimal_values(ds, optimum)
    if cells.has_tasks(ds) and "history" not in ds.data_vars:
        return final
    history = values(ds, labelled_history(ds)).where(~ended(ds, FAULTS))
    if history["evaluation"].values[:1].tolist() != [1]:
        raise InputError("the history should begin at evaluation 1, which gives f at the start.")
    return final | {
        "history": history,
        # A run from before the sweep asked for a history has not failed.
        "unrecorded": history.isnull().all("evaluation") & np.isfinite(ds["f"]),
    }


def _evaluations_to_pass(table: Table, tolerance: float) -> Any:
    history = table.get("history", table["f"][..., None])
    first = np.fmax.reduce(history[..., 0], axis=0)
    # The optimum is recovered as f − gap, so it is most exact for the run that ends nearest to it.
    with np.errstate(invalid="ignore"):
        distance = np.nan_to_num(np.abs(table["f"] - table["optimum"]), nan=np.inf)
    known = np.take_along_axis(table["optimum"], distance.argmin(0)[None], 0)[0]
    lowest = np.where(np.isnan(known), np.fmin.reduce(history, axis=(0, 2)), known)
    with np.errstate(invalid="ignore"):
        scale = first - lowest if "history" in table else np.maximum(abs(lowest), 1)
        level = np.where(np.isinf(lowest), lowest, lowest + tolerance * scale)
    passed = (history <= level[:, None]) & (history < np.inf)
    needed = np.fmin(table.get("marks", np.array([np.nan]))[passed.argmax(-1)], table["spent"])
    return np.where(passed.any(-1), needed, np.nan)


def contending(ds: xr.Dataset, named: Dims | None = None) -> list[str]:
    """The dimensions that tell contenders apart."""
    side = cells.sides(ds)[-1]
    axes = cells.axes_of(ds, side) if named is None else cells.dimensions(ds, named)
    if side == "task" and named is None:
        axes = [a for a in axes if a in ("solver", "task_method") or not cells.depends(ds, a).all()]
    return [dim for dim in grid(ds) if dim in (side, *axes)]


def _profile(
    ds: xr.Dataset,
    arrays: dict[str, xr.DataArray],
    measure: Callable[[Table], Any],
    axis: str,
    origin: float,
    named: Dims | None,
) -> xr.DataArray:
    """The distribution of `measure` for each contender, in which NaN or ∞ is a failure."""
    side, own = cells.sides(ds)[-1], contending(ds, named)
    shared = [dim for dim in grid(ds) if dim not in own]
    contenders = positions(ds, own)
    if not contenders:
        raise InputError("there is no finished run to make a profile of.")
    rows = [np.ravel_multi_index(tuple(c.values()), [ds.sizes[d] for d in own]) for c in contenders]
    steps = [(np.empty(0), np.empty(0))] * len(rows)
    instances = left_out = 0
    arrays = arrays | {"ran": counted(ds, shared)}
    # Under their own names, they could clash with an axis such as n.
    for block in cells.blocks(xr.Dataset({f"the {name}": a for name, a in arrays.items()}), shared):
        table = {name: _flat(block, f"the {name}", own, shared)[rows] for name in arrays}
        complete = (table["ran"] & ~table.get("unrecorded", np.False_)).all(0)
        instances += int(complete.sum())
        left_out += int((table["ran"].any(0) & ~complete).sum())
        table = {name: array[:, complete] for name, array in table.items()}
        if "history" in table:
            table["marks"] = block["evaluation"].values
        steps = [_merged(*old, new) for old, new in zip(steps, measure(table), strict=True)]
    if not instances:
        how = ", with a history" * ("history" in arrays)
        raise InputError(f"no instance has been run by every {side}{how}. Select those to compare.")

    at = np.unique(np.concatenate([[origin], *(where for where, _ in steps)]))
    solved = [
        np.append(0, counts.cumsum())[where.searchsorted(at, "right")] for where, counts in steps
    ]
    labels = names(
        ds, [{d: i for d, i in c.items() if d == side or ds.sizes[d] > 1} for c in contenders]
    )
    if side in ds.coords and side not in own:
        labels = [", ".join(filter(None, [spelled(ds[side].values), label])) for label in labels]
    attributes = {"instances": instances, "left_out": left_out}
    coordinates = [(side, labels), (axis, at)]
    return xr.DataArray(np.array(solved) / instances, coordinates, name="solved", attrs=attributes)


def _flat(block: xr.Dataset, name: str, own: list[str], shared: list[str]) -> Any:
    sizes = {dim: block.sizes[dim] for dim in (*own, *shared)}
    row = {"evaluation": block.sizes["evaluation"]} if name == "the history" else {}
    if extra := set(block[name].dims) - {*sizes, *row}:
        raise InputError(f"{name} should be one number a run, but lies along {extra.pop()}.")
    variable: Any = block[name].variable
    array = variable.set_dims(sizes | row).values
    return array.reshape(np.prod([sizes[dim] for dim in own], dtype=int), -1, *row.values())


def _merged(where: Any, counts: Any, new: Any) -> tuple[Any, Any]:
    """Add `new` to the distinct values `where`. Too many are rounded up, by under 0.3%."""
    new = new[np.isfinite(new)]
    where, counts = np.append(where, new), np.append(counts, np.ones(new.size))
    if np.unique(where).size > _MOST_STEPS:
        # The slack keeps a value that has been rounded before where it is.
        where = 2 ** (np.ceil(np.log2(where) * _STEPS_PER_DOUBLING - 1e-9) / _STEPS_PER_DOUBLING)
    where, index = np.unique(where, return_inverse=True)
    return where, np.bincount(index, counts, where.size)
