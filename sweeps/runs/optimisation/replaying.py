"""Turning the trace of a solver's replay into a Dataset, and comparing it with the store."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ....base.status import Status
from ...spec.values import identity
from ...store.store import Store
from ..kind import Work, replay_patience
from . import tracing

_COMPARED = ("status", "f", "stationarity", "iterations", "evaluations")


def replay(
    store: Store, cell: int, work: Work, ask: Callable[..., Any]
) -> tuple[xr.Dataset, str | None]:
    stored = {name: store.value(name, cell).item() for name in _COMPARED}
    untimed = stored["status"] not in (Status.time_limit, Status.pending)
    cut = None if untimed else max(stored["evaluations"], 0)
    patience = replay_patience(work) if cut == 0 else np.inf
    trace = ask(tracing.trace, work, cell % store.manifest.starts, cut, patience=patience)
    result = {name: trace.result[name][0].item() for name in _COMPARED}
    if cut and result["evaluations"] == cut:
        result["status"] = int(Status.time_limit)
    is_same = identity(result) == identity(stored)
    result |= {"status": Status(result["status"]).name, "traceback": trace.traceback}
    return _dataset(trace).assign_attrs(result), None if is_same else ""


def _dataset(trace: tracing.Trace) -> xr.Dataset:
    columns, count = trace.columns, len(trace.columns["f"])
    keys = {"f": "f", "step": "step", "accepted": "accepted", "iteration": "iterations"}
    variables: dict[str, Any] = {name: ("evaluation", columns[key]) for name, key in keys.items()}
    if count and len(columns["x"]) == count:
        variables["x"] = (("evaluation", "variable"), columns["x"])
        variables["gradient"] = (("evaluation", "variable"), columns["g"])
    elif count:
        warnings.warn(
            "The points and gradients would take over 1 GiB, and are left out.", stacklevel=5
        )
    if trace.final is not None:
        variables["final_x"] = ("variable", trace.final)
    return xr.Dataset(variables, {"evaluation": np.arange(1, count + 1)})
