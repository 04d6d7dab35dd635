"""The runs that a report describes, and what its reader has asked about them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ...base.errors import InputError
from .. import cells
from ..cells import OBJECTIVES, Dims, counted, ended, numbers, values
from ..convergence import traces
from ..criterion import TOLERANCE, Criterion, check_tolerance, contending
from ..rankings import metric_values, pooled_dimensions
from ..settings import positions
from .sample import MOST_NUMBERS, sample

MOST_RECORDS = 8


@dataclass
class Runs:
    whole: xr.Dataset
    """All of them, lazily."""
    metric: str | None = None
    maximize: bool = False
    pool: Dims = ()
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        check_tolerance(self.tolerance)
        self.pooled = pooled_dimensions(self.whole, self.metric, self.pool)
        if self.metric is not None:
            metric_values(self.whole, self.metric, self.tolerance)
        elif self.maximize:
            raise InputError("maximize needs a metric, of which higher is better. Name one.")
        recorded = sorted(cells.recorded(self.whole), key=lambda name: name != self.metric)
        self.records, self.unshown = recorded[:MOST_RECORDS], recorded[MOST_RECORDS:]

    @cached_property
    def part(self) -> xr.Dataset:
        """A sample, loaded, with the numbers that are shown or that the test needs."""
        ds, measures = self.whole, ("first_f", "n_variables", "solver_success", "violation")
        wanted = {*OBJECTIVES, "evaluations", "seconds", self.metric, *self.records, *measures}
        names = [n for n in numbers(ds) if {n, ds[n].attrs.get("measure")} & wanted - {None}]
        return sample(ds[["status", *names]], MOST_NUMBERS).compute()

    @cached_property
    def contenders(self) -> list[dict[str, int]]:
        return positions(self.part, contending(self.part))

    @cached_property
    def test(self) -> Criterion | None:
        """None where it would tell nothing."""
        ds = self.part
        if "f" not in ds.data_vars or (self.maximize and self.metric in OBJECTIVES):
            return None
        if not (len(self.contenders) > 1 or has_optimum(ds)) or is_unbounded(ds):
            return None
        if not np.isfinite(values(ds, "f")).any():
            return None
        test = Criterion.of(self._with_history(), self.tolerance)
        if not np.all(test.timed("evaluations")):  # so that no instance is left out for want of it
            test = Criterion.of(ds, self.tolerance)
        return test.loaded()

    def _with_history(self) -> xr.Dataset:
        if "evaluation" not in self.whole.dims:
            return self.part
        names = {"history", traces(self.whole).get("seconds")} & {*self.whole.data_vars}
        lazy = sample(self.whole, MOST_NUMBERS)
        return self.part.assign({name: lazy[name] for name in names})


def has_optimum(ds: xr.Dataset) -> bool:
    if not set(OBJECTIVES) <= set(ds.data_vars):
        return False
    return bool((ds["gap"].notnull() | ~np.isfinite(values(ds, "f"))).all())


def is_unbounded(ds: xr.Dataset) -> bool:
    """Whether f has no least value to come near, on most of the instances."""
    own = contending(ds)
    ran = counted(ds, cells.others(ds, *own))
    return bool(2 * (ran & ended(ds, "unbounded")).any(own).sum() > ran.any(own).sum())
