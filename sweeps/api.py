"""Running a sweep from Python."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from ..base.errors import InputError
from ..base.public import public
from ..cluster import ClusterError
from . import submission
from .driving.backend import HERE, Backend, ProfileSource, load_profile
from .driving.driver import drive
from .errors import SweepError
from .handle import Handle, results_of
from .monitoring.terminal import Terminal
from .planning.plan import Plan
from .planning.planner import make_plan
from .planning.prepare import OnChange
from .planning.reading import load_sweep
from .planning.steering import Steering
from .store.swap import locate
from .worker.forking import fork_servers_kept

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

SweepSource = str | os.PathLike[str] | Mapping[str, Any]


@public
def run(
    sweep: SweepSource,
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    cluster: ProfileSource | None = None,
    client: Client | None = None,
    threads: int = 1,
    retry: bool = False,
    only: str | None = None,
    redo: str | None = None,
    on_change: OnChange = "refuse",
    progress: bool = True,
) -> xr.Dataset:
    """Run, resume or extend a sweep, and return its results.

    Parameters
    ----------
    sweep : path or dict
        A sweep file, or a dict of the same form, in which a table's ``name`` may be a function.
    store : path, optional
        The folder for the results. By default it is ``NAME.zarr``, after the sweep's name.
    workers : int, optional
        How many runs to make at a time on this machine; by default, as many as it has cores for.
    cluster : path, name or dict, optional
        A cluster profile, to make the runs in jobs of a batch system. Or ``"here"``, to make them
        on all nodes of the SLURM or PBS job that this process is in.
    client : distributed.Client, optional
        Your own dask client, to make the runs on its workers. It is left open.
    threads : int
        How many threads each run may use, including those of BLAS.
    retry : bool
        Make the runs that ended in ``error`` or ``crashed`` again.
    only : str, optional
        A condition on options and ``start``, in the language of ``where``. Only the runs that meet
        it are made, and the others stay pending.
    redo : str, optional
        A condition that may name results and usage too, such as ``"status == 'time_limit'"``. The
        finished runs that meet it are made again. Each keeps its result until it has a new one.
    on_change : {"refuse", "recompute", "keep"}
        What to do with results from before a change to a fixed option, code or data.
    progress : bool
        Show progress and the dashboard's address.

    Returns
    -------
    xarray.Dataset
        The results, as `open_results` gives them. They are in memory if they are under 256 MiB.

    Raises
    ------
    InputError
        If the sweep, the profile or the store is wrong. Nothing has been changed.
    SweepError
        If the sweep stopped before its end. What it had finished is in the store.

    See Also
    --------
    submit : Start a sweep, and return without waiting.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr", progress=False)
    >>> ds.f.squeeze().values.tolist()
    [4.0, 1.0, 0.0]

    With one more value and the same store, only the new run is made.

    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 5]}}, "a.zarr", progress=False)
    >>> ds.f.sel(a=5).item()
    9.0
    """
    steering = Steering(only, redo)
    with fork_servers_kept(threads) if cluster is None and client is None else nullcontext():
        import_module("xarray")  # The results need it, and it can load while the fork server does.
        plan, path, backend = _checked(sweep, store, on_change, threads, workers, cluster, client)
        try:
            with Terminal(quiet=not progress) as terminal:
                ending, snapshot = drive(
                    plan, path, backend, terminal, on_change, retry, steering=steering
                )
        except ClusterError as error:
            raise SweepError(str(error)) from None
    if ending == "out of time":
        raise SweepError(
            f"The job's walltime is nearly over. The results so far are in {path}, and the same "
            "call goes on in another job."
        )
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
    only: str | None = None,
    redo: str | None = None,
    on_change: OnChange = "refuse",
) -> Handle:
    """Check a sweep, start it, and return without waiting. It goes on if this process ends.

    Parameters
    ----------
    sweep : path or dict
        A sweep file, or a dict of the same form, in which a table's ``name`` may be a function.
    store, workers, threads, retry, only, redo, on_change
        These are as for `run`.
    cluster : path, name or dict, optional
        A cluster profile. Without one, the runs are made on this machine, in the background.

    Returns
    -------
    Handle
        An object with the methods ``status``, ``results``, ``wait`` and ``cancel``. In a notebook
        it shows the sweep's progress. `attach` gives another for the same store.

    Raises
    ------
    InputError
        If the sweep, the profile or the store is wrong, or the store already has a driver.
    SweepError
        If the cluster refuses the job.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> handle = wp.submit({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr")
    >>> handle.wait(progress=False).f.squeeze().values.tolist()
    [4.0, 1.0, 0.0]
    """
    if cluster == HERE:
        load_profile(HERE)  # This refuses it, unless the user has a profile of that name.
    plan, path, backend = _checked(sweep, store, on_change, threads, workers, cluster)
    steering = Steering(only, redo)
    content = sweep if isinstance(sweep, Mapping) else None
    try:
        submission.submit(plan, path, backend, Terminal().tell, on_change, retry, content, steering)
    except ClusterError as error:
        raise SweepError(str(error)) from None
    return Handle(path)


@public
def attach(store: str | os.PathLike[str]) -> Handle:
    """Return a handle on the sweep of a store, however and wherever that sweep was started.

    Parameters
    ----------
    store : path
        The store of a sweep that is queued, running, stopped or finished.

    Returns
    -------
    Handle
        The same as `submit` returns.

    Raises
    ------
    InputError
        If there is no store at that path.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> _ = wp.run({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr", progress=False)
    >>> wp.attach("a.zarr").status()["state"]
    'finished'
    """
    return Handle(locate(os.fspath(store)))


def _checked(
    sweep: SweepSource,
    store: str | os.PathLike[str] | None,
    on_change: OnChange,
    threads: int,
    *where: Any,
) -> tuple[Plan, Path, Backend]:
    """Read and check a sweep, without writing anything. `where` is passed to `Backend.of`."""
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
