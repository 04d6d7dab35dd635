"""The one test by which solvers are compared: how far each run has brought f down.

A *contender* is a solver with one setting of its axes. An *instance* is a problem with one setting
of its axes, and a start. For tasks, the axes that every task has make the instances, and the others
the contenders.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..base.errors import InputError
from . import cells
from .cells import UNUSABLE, Dims, counted, ended, grid, least, measure, values
from .convergence import Optimum, labelled_history, optimal_values, traces

TOLERANCE = 1e-3
COSTS = ("evaluations", "gradient_evaluations", "iterations", "seconds")
"""Results of which a run that gives up early has little."""
_CHANCE = 1e-6


def solved(
    ds: xr.Dataset,
    tolerance: float = TOLERANCE,
    *,
    optimum: Optimum = None,
    contenders: Dims | None = None,
) -> xr.DataArray:
    """Whether each run reached f ≤ f* + tolerance (f₀ − f*), whatever its status.

    This is the test of Moré and Wild (SIAM J. Optim. 20, 2009). Give it as ``success=`` for a rate
    that favours no solver's way of stopping.

    Parameters
    ----------
    ds : xarray.Dataset
    tolerance : float
    optimum : float or xarray.DataArray, optional
        f*. By default the known optimum, or else the least f of any contender from that start.
    contenders : str or sequence of str, optional
        The dimensions whose settings are compared, beside ``solver`` or ``task``.

    Notes
    -----
    f₀ is f at the start. An infeasible start can lie below f*, and then the scale is |f₀ − f*|.
    Where f₀ is unknown, infinite or equal to f*, the scale is max(1, |f*|). A run has reached the
    lowest f in its history, if it has one, and an ``infeasible`` run has reached nothing.
    """
    return Criterion.of(ds, tolerance, optimum, contenders).passed().rename("solved")


def contending(ds: xr.Dataset, named: Dims | None = None) -> list[str]:
    """The dimensions that tell contenders apart."""
    side = cells.sides(ds)[-1]
    axes = cells.axes_of(ds, side) if named is None else cells.dimensions(ds, named)
    if side == "task" and named is None:
        axes = [a for a in axes if a in ("solver", "task_method") or not cells.depends(ds, a).all()]
    return [dim for dim in grid(ds) if dim in (side, *axes)]


def posing(ds: xr.Dataset, named: Dims | None = None) -> list[str]:
    """The dimensions that tell problems apart, along each of which f means something else."""
    return cells.others(ds, *contending(ds, named), "start")


def common_instances(
    ds: xr.Dataset, own: list[str], usable: xr.DataArray | bool = True
) -> tuple[xr.DataArray, xr.DataArray]:
    """The instances of which every contender has a `usable` run, and the others that any ran."""
    shared = cells.others(ds, *own)
    ran, absent = counted(ds, shared), ~counted(ds, own).any(shared).compute()
    common = ((ran & usable) | absent).all(own) & ran.any(own)
    return common, ran.any(own) & ~common


def check_tolerance(tolerance: float) -> None:
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance = {tolerance}: should lie from 0 up to 1, such as 1e-3.")


@dataclass(frozen=True)
class Criterion:
    """The test of `solved`, set up for the runs of a Dataset. It is lazy if that is."""

    ds: xr.Dataset
    tolerance: float
    own: list[str]
    """The dimensions of the contenders."""
    reached: xr.DataArray
    """The lowest f of each run."""
    lowest: xr.DataArray
    """f*, for each instance."""
    is_known: xr.DataArray
    fall: xr.DataArray
    """f₀ − f*, or NaN where that cannot serve."""

    @classmethod
    def of(
        cls, ds: xr.Dataset, tolerance: float, optimum: Optimum = None, named: Dims | None = None
    ) -> "Criterion":
        check_tolerance(tolerance)
        own, f, first = contending(ds, named), cells.scalars(ds, "f", ()), measure(ds, "first_f")
        reached = f
        if "history" in ds.data_vars:
            history = _history(ds)
            if history["evaluation"].values[:1].tolist() != [1]:
                raise InputError(
                    "the history should begin at evaluation 1, which gives f at the start."
                )
            reached = _smaller(f, least(history, ["evaluation"]))
            first = first.fillna(history.isel(evaluation=0, drop=True))
        # The optimum is recovered as f − gap, so it is most exact for the run that ends nearest.
        given = optimal_values(ds, optimum)
        distance = abs(_finite(f) - given).fillna(np.inf)
        known = least(given.where(distance == distance.min(own)), own)
        lowest = known.fillna(least(reached, own))
        fall = -least(-_finite(first), own) - _finite(lowest)
        # At an infeasible start f can equal f* by chance, but for the error in f*.
        slack = _CHANCE * abs(lowest).clip(min=1) * measure(ds, "violation").notnull().any(own)
        fall = fall.where(abs(fall) > slack)
        return cls(ds, tolerance, own, reached, lowest, known.notnull(), fall)

    def loaded(self) -> "Criterion":
        """For use many times over, with one reading of the history."""
        arrays = {name: getattr(self, name) for name in ("reached", "lowest", "is_known", "fall")}
        found = cells.computed(*arrays.values())
        return replace(self, **dict(zip(arrays, found, strict=True)))  # type: ignore[arg-type]

    def level(self) -> xr.DataArray:
        lowest = _finite(self.lowest)
        scale = abs(self.fall).fillna(abs(lowest).clip(min=1))
        return (lowest + self.tolerance * scale).fillna(self.lowest)

    def passed(self) -> xr.DataArray:
        return (self.reached <= self.level()).drop_attrs()

    def clock(self, cost: str | xr.DataArray) -> xr.DataArray | None:
        """What a run had spent at each point of its history, if that is known."""
        if "history" not in self.ds.data_vars or not isinstance(cost, str):
            return None
        if cost == "evaluations":
            return labelled_history(self.ds)["evaluation"]
        name = traces(self.ds).get("seconds")
        return self.ds[name] if cost == "seconds" and name else None

    def cost(self, cost: str | xr.DataArray) -> xr.DataArray:
        """Until a run passed, or else in all; NaN if it never did."""
        spent = values(self.ds, cost)
        if (clock := self.clock(cost)) is not None:
            early = clock.where(_history(self.ds) <= self.level())
            spent = _smaller(spent, least(early, ["evaluation"]))
        return spent.where(self.passed())

    def timed(self, cost: str | xr.DataArray) -> xr.DataArray | bool:
        """False for a run from before the sweep recorded the `clock`, which has not failed."""
        if (clock := self.clock(cost)) is None:
            return True
        recorded = (self.ds["history"].notnull() & clock.notnull()).any("evaluation")
        return recorded | _finite(values(self.ds, "f")).isnull()

    def spending(self, cost: str | xr.DataArray) -> str:
        """What `cost` counts, in words."""
        name = cost if isinstance(cost, str) else "cost"
        return f"{name} of the whole run" if self.clock(cost) is None else f"{name} until solved"

    def words(self) -> str:
        """The test as it was applied."""
        judged = self.lowest.notnull()
        flags = self.fall.notnull(), self.fall.isnull(), self.is_known, ~self.is_known
        anywhere = ((judged & flag).any() for flag in (*flags, self.fall < 0))
        relative, plain, known, found, rising = cells.computed(*anywhere)
        scale = "|f₀ − f*|" if rising else "(f₀ − f*)" if relative else "max(1, |f*|)"
        lowest = f"the lowest f of any {cells.sides(self.ds)[-1]}"
        source = f"the optimum if known, or {lowest}" if found else "the optimum"
        text = f"f ≤ f* + {self.tolerance:g} {scale}, where f* is {source if known else lowest}"
        return text + "; max(1, |f*|) is the scale if f₀ is f* or unknown" * bool(relative & plain)


def _history(ds: xr.Dataset) -> xr.DataArray:
    return values(ds, labelled_history(ds)).where(~ended(ds, UNUSABLE))


def _finite(array: xr.DataArray) -> xr.DataArray:
    return array.where(abs(array) < np.inf)


def _smaller(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    """Of those that are not NaN."""
    return b.where(b < a, a.fillna(b))
