"""Running a sweep from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import xarray as xr

from ..base.errors import InputError
from ..base.public import public
from ..cluster import ClusterError
from . import submission
from .driving.backend import Backend, ProfileSource
from .driving.driver import drive
from .errors import SweepError
from .handle import Handle, results_of
from .monitoring.terminal import Terminal
from .planning.plan import Plan
from .planning.planner import make_plan
from .planning.prepare import OnChange
from .planning.reading import load_sweep
from .store.swap import locate

if TYPE_CHECKING:
    from distributed import Client

SweepSource = str | os.PathLike[str] | Mapping[str, Any]


@public
def run(
    sweep: SweepSource,
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    cluster: ProfileSource | None = None,
    client: "Client | None" = None,
    threads: int = 1,
    retry: bool = False,
    on_change: OnChange = "refuse",
    progress: bool = True,
) -> xr.Dataset:
    """Run, resume or extend a sweep, and return its results.

    Parameters
    ----------
    sweep : path or dict
        A sweep file, or a dict of the same form, in which a table's ``name`` may be a function.
    store : path, optional
        ``NAME.zarr`` by default.
    workers : int, optional
        How many runs to make at a time on this machine; by default, as many as it has cores for.
    cluster : path, name or dict, optional
        A profile, to make the runs in jobs of a batch system.
    client : distributed.Client, optional
        Your own dask client, to make the runs on its workers. It is left open.
    threads : int
        Threads for each run, BLAS included.
    retry : bool
        Make the runs that ended in ``error`` or ``crashed`` again.
    on_change : {"refuse", "recompute", "keep"}
        What to do with results from before a change to a fixed option, code or data.
    progress : bool
        Show progress and the dashboard's address.

    Returns
    -------
    xarray.Dataset
        As from `open_results`, and loaded into memory if it is under 256 MiB.

    Raises
    ------
    InputError
        If the sweep, the profile or the store is wrong. Nothing has been changed.
    SweepError
        If the sweep stopped before its end. What it had finished is in the store.
    """
    plan, path, backend = _checked(sweep, store, on_change, threads, workers, cluster, client)
    try:
        with Terminal(quiet=not progress) as terminal:
            ending, snapshot = drive(plan, path, backend, terminal, on_change, retry)
    except ClusterError as error:
        raise SweepError(str(error)) from None
    if ending != "finished":
        raise SweepError(f"The sweep was cancelled. Its results so far are in {path}.")
    return results_of(path, snapshot)


@public
def submit(
    sweep: SweepSource,
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    cluster: ProfileSource | None = None,
    threads: int = 1,
    retry: bool = False,
    on_change: OnChange = "refuse",
) -> Handle:
    """Check a sweep, start it, and return without waiting. It goes on if this process ends.

    The parameters are those of `run`. Without `cluster`, the runs are made on this machine.

    Returns
    -------
    handle
        With ``status()``, ``results()``, ``wait()`` and ``cancel()``. In a notebook it shows the
        sweep's progress. `attach` gives another.

    Raises
    ------
    InputError
        If the sweep, the profile or the store is wrong, or the store already has a driver.
    SweepError
        If the cluster refuses the job.
    """
    plan, path, backend = _checked(sweep, store, on_change, threads, workers, cluster)
    content = sweep if isinstance(sweep, Mapping) else None
    try:
        submission.submit(plan, path, backend, Terminal().tell, on_change, retry, content)
    except ClusterError as error:
        raise SweepError(str(error)) from None
    return Handle(path)


@public
def attach(store: str | os.PathLike[str]) -> Handle:
    """The handle that `submit` returns, for the sweep of any store, however it was started."""
    return Handle(locate(os.fspath(store)))


def _checked(
    sweep: SweepSource,
    store: str | os.PathLike[str] | None,
    on_change: OnChange,
    threads: int,
    *where: Any,
) -> tuple[Plan, Path, Backend]:
    if on_change not in get_args(OnChange):
        raise InputError(f'on_change = {on_change!r}: should be "refuse", "recompute" or "keep".')
    given = load_sweep(sweep)
    path = locate(os.fspath(store or given.default_store))
    try:
        backend, plan = Backend.of(*where), make_plan(given, threads, path)
        backend.check(plan)
    except ClusterError as error:
        raise InputError(str(error)) from None
    return plan, path, backend
