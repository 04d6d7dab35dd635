"""Performance profiles and data profiles, over the instances that every contender has run."""

from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError
from . import cells
from .cells import Dims, Event, values
from .convergence import Optimum
from .criterion import TOLERANCE, Criterion, common_instances, contending
from .settings import labels_of, positions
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
    """The share of instances that each contender solves within a factor of the least cost.

    Parameters
    ----------
    ds : xarray.Dataset
    cost : str or xarray.DataArray
        With a history, evaluations count until the run passes the test, and so do seconds if they
        are in it. Otherwise the cost is that of the whole run.
    tolerance, optimum : optional
        Of the test, which is that of `solved`. The tolerance is 1e-3 by default.
    success : str, sequence of str or xarray.DataArray, optional
        In place of that test: the statuses, or the condition, of a run that solved its instance.
        For tasks that give no f it is ``finished``.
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
    if success is None and (tolerance is not None or "f" in ds or not cells.has_tasks(ds)):
        test = Criterion.of(ds, TOLERANCE if tolerance is None else tolerance, optimum, contenders)
        return profile_by(test, cost)
    if tolerance is not None or optimum is not None:
        raise InputError("success replaces the test on f. Give it without tolerance and optimum.")
    success = "finished" if success is None else success
    spent = values(ds, cost).where(cells.succeeded(ds, success))
    words = "the given condition"
    if not isinstance(success, xr.DataArray):
        words = "the status is " + " or ".join(cells.status_names(success))
    title = f"{cost if isinstance(cost, str) else 'cost'}, relative to the best"
    return _profile(ds, spent, "ratio", contending(ds, contenders), long_name=title, test=words)


def data_profile(
    ds: xr.Dataset,
    tolerance: float = TOLERANCE,
    *,
    optimum: Optimum = None,
    n: int | xr.DataArray | None = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """The share of instances that each contender solves within a budget of evaluations.

    Parameters
    ----------
    ds : xarray.Dataset
        With a ``history``, a run costs its evaluations until it passes the test, rounded up to the
        next that is kept. Without one it costs them all.
    tolerance, optimum : optional
        Of the test, which is that of `solved`.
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
    test = Criterion.of(ds, tolerance, optimum, contenders)
    return profile_by(test, "evaluations", problem_sizes(ds) if n is None else n)


def profile_by(
    test: Criterion, cost: str | xr.DataArray, n: int | xr.DataArray | None = None
) -> xr.DataArray:
    """A performance profile; or with `n`, a data profile."""
    ds, spent, title = test.ds, test.cost(cost), test.spending(cost)
    if n is None:
        axis, title = "ratio", f"{title}, relative to the best"
    else:
        sizes = cells.fitted(ds, n) if isinstance(n, xr.DataArray) else xr.DataArray(n)
        if (sizes < 0).any():
            raise InputError("n should be the number of variables, and cannot be negative.")
        axis, spent, title = "budget", spent / (sizes + 1), title + " / (n + 1)" * bool(sizes.any())
    return _profile(ds, spent, axis, test.own, test.timed(cost), long_name=title, test=test.words())


def _profile(
    ds: xr.Dataset,
    cost: xr.DataArray,
    axis: str,
    own: list[str],
    usable: xr.DataArray | bool = True,
    **described: str,
) -> xr.DataArray:
    """The distribution of `cost`, or of its ratio, for each contender. NaN or ∞ is a failure."""
    side, shared, contenders = cells.sides(ds)[-1], cells.others(ds, *own), positions(ds, own)
    if not contenders:
        raise InputError("there is no finished run to make a profile of.")
    if extra := set(cost.dims) - {*own, *shared}:
        raise InputError(f"the cost should be one number a run, but lies along {extra.pop()}.")
    rows = [np.ravel_multi_index(tuple(c.values()), [ds.sizes[d] for d in own]) for c in contenders]
    steps = [(np.empty(0), np.empty(0))] * len(rows)
    common, partial = common_instances(ds, own, usable)
    # These names cannot clash with an axis.
    arrays = xr.Dataset({"the cost": cost, "in common": common, "in part": partial})
    instances = left_out = 0
    for block in cells.blocks(arrays, shared, cells.BLOCK_NUMBERS // ds.sizes.get("evaluation", 1)):
        compared = block["in common"].transpose(*shared).values.ravel()
        instances += int(compared.sum())
        left_out += int(block["in part"].sum())
        t = block["the cost"].transpose(*own, *shared).values.reshape(-1, compared.size)
        t = _ratios(t[rows][:, compared]) if axis == "ratio" else t[rows][:, compared]
        steps = [_merged(*old, new) for old, new in zip(steps, t, strict=True)]
    if not instances:
        how = ", with a history" * (usable is not True)
        raise InputError(f"no instance has been run by every {side}{how}. Select those to compare.")

    at = np.unique(np.concatenate([[axis == "ratio"], *(where for where, _ in steps)]))
    solved = [
        np.append(0, counts.cumsum())[where.searchsorted(at, "right")] for where, counts in steps
    ]
    attributes = {"instances": instances, "left_out": left_out}
    coordinates = [(side, labels_of(ds, contenders, side)), (axis, at, described)]
    return xr.DataArray(np.array(solved) / instances, coordinates, name="solved", attrs=attributes)


def _ratios(t: Any) -> Any:
    if (t < 0).any():
        raise InputError("a cost is negative, so that ratios of costs have no meaning.")
    least = np.fmin.reduce(t, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where((t == least) & np.isfinite(t), 1, t / least)


def _merged(where: Any, counts: Any, new: Any) -> tuple[Any, Any]:
    """Add `new` to the distinct values `where`. Too many are rounded up, by under 0.3%."""
    new = new[np.isfinite(new)]
    where, counts = np.append(where, new), np.append(counts, np.ones(new.size))
    if np.unique(where).size > _MOST_STEPS:
        # The slack keeps a value that has been rounded before where it is.
        where = 2 ** (np.ceil(np.log2(where) * _STEPS_PER_DOUBLING - 1e-9) / _STEPS_PER_DOUBLING)
    where, index = np.unique(where, return_inverse=True)
    return where, np.bincount(index, counts, where.size)
