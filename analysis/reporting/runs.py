"""The runs that a report describes, and what its reader has asked about them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...sweeps.comparing import OBJECTIVES
from .. import cells
from ..cells import Dims, counted, ended, numbers, values
from ..convergence import traces
from ..criterion import TOLERANCE, Criterion, check_tolerance, contender_dims
from ..rankings import metric_values, pooled_dimensions
from ..settings import positions
from .sample import MOST_NUMBERS, sample

MOST_RECORDS = 8


@dataclass
class Runs:
    """A sweep's results, with the arguments of `report`, which are checked here."""

    whole: xr.Dataset
    """Every run of the store. Its arrays are lazy."""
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
    def sampled(self) -> xr.Dataset:
        """A sample of the runs in memory, with the results that the page or the test needs."""
        ds, measures = self.whole, ("first_f", "n_variables", "solver_success", "violation")
        wanted = {*OBJECTIVES, "evaluations", "seconds", self.metric, *self.records, *measures}
        names = [n for n in numbers(ds) if {n, ds[n].attrs.get("measure")} & wanted - {None}]
        return sample(ds[["status", *names]], MOST_NUMBERS).compute()

    @cached_property
    def contenders(self) -> list[dict[str, int]]:
        """The index of each contender along the dimensions that tell contenders apart."""
        return positions(self.sampled, contender_dims(self.sampled))

    @cached_property
    def test(self) -> Criterion | None:
        """The test by which runs count as solved, or None if it would tell the reader nothing."""
        ds = self.sampled
        if "f" not in ds.data_vars or (self.maximize and self.metric in OBJECTIVES):
            return None
        if not (len(self.contenders) > 1 or has_optimum(ds)) or is_unbounded(ds):
            return None
        if not np.isfinite(values(ds, "f")).any():
            return None
        test = Criterion(self._with_history(), self.tolerance)
        # Runs that lack a history would be left out, so it is better to use no history at all.
        if not np.all(test.has_clock("evaluations")):
            test = Criterion(ds, self.tolerance)
        test.load()
        return test

    def _with_history(self) -> xr.Dataset:
        """Return the sample together with its histories of f and of time, which stay lazy."""
        if "evaluation" not in self.whole.dims:
            return self.sampled
        names = {"history", traces(self.whole).get("seconds")} & {*self.whole.data_vars}
        lazy = sample(self.whole, MOST_NUMBERS)
        return self.sampled.assign({name: lazy[name] for name in names})


def has_optimum(ds: xr.Dataset) -> bool:
    """Tell whether the optimum is known for every run that has a finite f."""
    if not set(OBJECTIVES) <= set(ds.data_vars):
        return False
    return bool((ds["gap"].notnull() | ~np.isfinite(values(ds, "f"))).all())


def is_unbounded(ds: xr.Dataset) -> bool:
    """Tell whether some run ended as ``unbounded`` on more than half of the instances."""
    compared = contender_dims(ds)
    ran = counted(ds, cells.others(ds, *compared))
    return bool(2 * (ran & ended(ds, "unbounded")).any(compared).sum() > ran.any(compared).sum())
