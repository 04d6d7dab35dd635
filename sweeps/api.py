"""Running a sweep from Python."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, get_args

import xarray as xr

from ..cluster import ClusterError
from ..problems.interface.errors import InputError
from ..problems.interface.public import public
from .driving.backend import Backend, ProfileSource
from .driving.driver import drive
from .errors import SweepError
from .monitoring.terminal import Terminal
from .planning.plan import make_plan
from .planning.prepare import OnChange
from .spec.sweep import load_sweep
from .store.disk import locate
from .store.reader import open_results

if TYPE_CHECKING:
    from distributed import Client

_LOADED_BYTES = 256 << 20


@public
def run(
    sweep: str | os.PathLike[str] | Mapping[str, Any],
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
    if on_change not in get_args(OnChange):
        raise InputError(f'on_change = {on_change!r}: should be "refuse", "recompute" or "keep".')
    given = load_sweep(sweep)
    path = locate(os.fspath(store or given.default_store))
    try:
        backend, plan = Backend.of(workers, cluster, client), make_plan(given, threads, path)
        backend.check(plan)
    except ClusterError as error:
        raise InputError(str(error)) from None
    try:
        with Terminal(quiet=not progress) as terminal:
            ending, snapshot = drive(plan, path, backend, terminal, on_change, retry)
    except ClusterError as error:
        raise SweepError(str(error)) from None
    if ending != "finished":
        raise SweepError(f"The sweep was cancelled. Its results so far are in {path}.")
    if snapshot["failed"]:
        warnings.warn(
            f"{snapshot['failed']:,} of {snapshot['total']:,} runs failed. "
            f"`wolfepack logs {path}` shows why.",
            stacklevel=2,
        )
    results = open_results(path)
    return results.load() if results.nbytes < _LOADED_BYTES else results
