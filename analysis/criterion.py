"""The one test by which solvers are compared: how far each run has brought f down.

A *contender* is a solver with one value on each of its axes. An *instance* is a problem with one
value on each of its axes, and a start. In a sweep of tasks, the axes that every task has make the
instances, and the other axes make the contenders.
"""

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..sweeps.comparing import Contest
from . import cells
from .cells import Dims, counted, finite, grid, least, measure, values
from .convergence import Optimum, labelled_history, optimal_values, traces
from .settings import collections

TOLERANCE = 1e-3
_OPTIMUM_ERROR = 1e-6


def solved(
    ds: xr.Dataset,
    tolerance: float = TOLERANCE,
    *,
    optimum: Optimum = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """Tell whether each run reached ``f ≤ f* + tolerance (f₀ − f*)``, whatever its status.

    This is the test of Moré and Wild (SIAM J. Optim. 20, 2009). Give its result as ``success=`` for
    a rate that favours no solver's way of stopping.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep's results.
    tolerance : float
        The share of the fall from the start to the optimum that a run may leave undone.
    optimum : float or xarray.DataArray, optional
        The optimal value ``f*``. By default it is the known optimum, or else the least f of any
        contender from that start.
    contenders : str or sequence of str, optional
        The dimensions whose settings are compared, beside ``solver`` or ``task``. By default they
        are the solvers' axes.

    Returns
    -------
    xarray.DataArray
        A boolean for each cell.

    Notes
    -----
    f₀ is f at the start. An infeasible start can lie below ``f*``, and then the scale is
    ``|f₀ − f*|``. Where f₀ is unknown, infinite or equal to ``f*``, the scale is ``max(1, |f*|)``.
    A run has reached the lowest f in its history, if it has one, and an ``infeasible`` run has
    reached nothing.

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
    >>> wp.analysis.solved(ds, 1e-3).sum("start").squeeze().values.tolist()
    [0, 10]
    """
    return Criterion(ds, tolerance, optimum, contenders).passed().rename("solved")


def contest(ds: xr.Dataset) -> Contest:
    """Return the division of a Dataset's dimensions between the contenders and the problems."""
    side = cells.sides(ds)[-1]
    axes = cells.axes_of(ds, side)
    shared = {axis for axis in axes if cells.depends(ds, axis).all()} - {
        ds.attrs.get("own_cases", "")
    }
    return Contest({dim: ds.sizes[dim] for dim in grid(ds)}, side, axes, shared, collections(ds))


def contender_dims(ds: xr.Dataset, named: Dims | None = None) -> list[str]:
    """Return the dimensions that tell contenders apart. The user may have `named` the axes."""
    if named is None:
        return contest(ds).contenders
    return [dim for dim in grid(ds) if dim in (cells.sides(ds)[-1], *cells.dimensions(ds, named))]


def problem_dims(ds: xr.Dataset) -> list[str]:
    """Return the dimensions that tell problems apart. Values of f do not compare along them."""
    return contest(ds).problems


def common_instances(
    ds: xr.Dataset, compared: list[str], usable: xr.DataArray | bool = True
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return two masks: instances that every contender has run, and those that only some have.

    A run counts towards the first only if it is `usable`.
    """
    shared = cells.others(ds, *compared)
    ran, absent = counted(ds, shared), ~counted(ds, compared).any(shared).compute()
    common = ((ran & usable) | absent).all(compared) & ran.any(compared)
    return common, ran.any(compared) & ~common


def check_tolerance(tolerance: float) -> None:
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance = {tolerance}: should lie from 0 up to 1, such as 1e-3.")


class Criterion:
    """The test of `solved`, set up for the runs of a Dataset. It is lazy if the Dataset is.

    Attributes
    ----------
    compared
        The dimensions that tell contenders apart.
    reached
        The lowest f of each run.
    lowest
        f*, for each instance.
    is_known
        Whether f* is a known optimum, and not just the lowest f that any run reached.
    fall
        f₀ − f*, for each instance. It is NaN if f₀ is unknown, infinite or equal to f*.
    """

    def __init__(
        self, ds: xr.Dataset, tolerance: float, optimum: Optimum = None, named: Dims | None = None
    ) -> None:
        check_tolerance(tolerance)
        compared = contender_dims(ds, named)
        self.ds, self.tolerance, self.compared = ds, tolerance, compared
        self.reached = f = cells.scalars(ds, "f", ())
        first = measure(ds, "first_f")
        if "history" in ds.data_vars:
            history = _history(ds)
            if history["evaluation"].values[:1].tolist() != [1]:
                raise InputError(
                    "the history should begin at evaluation 1, which gives f at the start."
                )
            self.reached = _smaller(f, least(history, ["evaluation"]))
            first = first.fillna(history.isel(evaluation=0, drop=True))
        # The optimum is recovered as f − gap, so it is most exact for the run that ends nearest.
        given = optimal_values(ds, optimum)
        distance = abs(finite(f) - given).fillna(np.inf)
        known = least(given.where(distance == distance.min(compared)), compared)
        self.is_known, self.lowest = known.notnull(), known.fillna(least(self.reached, compared))
        fall = -least(-finite(first), compared) - finite(self.lowest)
        # An infeasible start can have f = f* by chance. The fall is then only the error in f*.
        is_constrained = measure(ds, "violation").notnull().any(compared)
        slack = (_OPTIMUM_ERROR * abs(self.lowest).clip(min=1)).where(is_constrained, 0)
        self.fall = fall.where(abs(fall) > slack)

    def load(self) -> None:
        """Compute the arrays now, so that many uses of them read the history only once."""
        arrays = cells.computed(self.reached, self.lowest, self.is_known, self.fall)
        self.reached, self.lowest, self.is_known, self.fall = arrays

    def level(self, tolerance: float) -> xr.DataArray:
        """Return the f that a run must reach on each instance, to pass at this tolerance."""
        lowest = finite(self.lowest)
        scale = abs(self.fall).fillna(abs(lowest).clip(min=1))
        return (lowest + tolerance * scale).fillna(self.lowest)

    def passed(self) -> xr.DataArray:
        """Tell whether each run has solved its instance."""
        return (self.reached <= self.level(self.tolerance)).drop_attrs()

    def clock(self, cost: str | xr.DataArray) -> xr.DataArray | None:
        """Return the `cost` at each point of a run's history, or None if it was not recorded."""
        if "history" not in self.ds.data_vars or not isinstance(cost, str):
            return None
        if cost == "evaluations":
            return labelled_history(self.ds)["evaluation"]
        name = traces(self.ds).get("seconds")
        return self.ds[name] if cost == "seconds" and name else None

    def cost(self, cost: str | xr.DataArray) -> xr.DataArray:
        """Return what each run spent until it passed, or NaN if it never did.

        Without a `clock`, a run that passed is charged the cost of the whole run.
        """
        spent = values(self.ds, cost)
        if (clock := self.clock(cost)) is not None:
            early = clock.where(_history(self.ds) <= self.level(self.tolerance))
            spent = _smaller(spent, least(early, ["evaluation"]))
        return spent.where(self.passed())

    def has_clock(self, cost: str | xr.DataArray) -> xr.DataArray | bool:
        """Tell which runs can be charged in the same way as the others.

        It is false for a run that gave an f, but was made before the sweep recorded the `clock`.
        """
        if (clock := self.clock(cost)) is None:
            return True
        recorded = (self.ds["history"].notnull() & clock.notnull()).any("evaluation")
        return recorded | finite(values(self.ds, "f")).isnull()

    def cost_in_words(self, cost: str | xr.DataArray) -> str:
        """Say whether `cost` counts the whole run, or only until the run passed."""
        name = cost if isinstance(cost, str) else "cost"
        return f"{name} of the whole run" if self.clock(cost) is None else f"{name} until solved"

    def words(self) -> str:
        """State the test for a caption, naming the scale and the f* that were really used."""
        judged = self.lowest.notnull()
        flags = self.fall.notnull(), self.fall.isnull(), self.is_known, ~self.is_known
        anywhere = ((judged & flag).any() for flag in (*flags, self.fall < 0))
        relative, plain, known, found, rising = cells.computed(*anywhere)
        scale = "|f₀ − f*|" if rising else "(f₀ − f*)" if relative else "max(1, |f*|)"
        lowest = f"the lowest f of any {cells.sides(self.ds)[-1]}"
        source = f"the optimum if known, or {lowest}" if found else "the optimum"
        text = f"f ≤ f* + {self.tolerance:g} {scale}, where f* is {source if known else lowest}"
        if relative and plain:
            text += "; max(1, |f*|) is the scale if f₀ is f* or unknown"
        return text


def _history(ds: xr.Dataset) -> xr.DataArray:
    """Return the history of f, with NaN for the runs that no comparison counts."""
    return values(ds, labelled_history(ds)).where(~cells.unusable(ds))


def _smaller(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    """Return the smaller of `a` and `b` in each cell. If one is NaN, return the other."""
    return b.where(b < a, a.fillna(b))
