"""The handle that `submit` and `attach` return, on a sweep that goes on without this process."""

from __future__ import annotations

import math
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from ..cluster import ClusterError
from .errors import SweepError
from .monitoring import following
from .monitoring.follower import Follower
from .monitoring.notebook import Card, in_notebook, in_words
from .monitoring.progress import Snapshot
from .monitoring.terminal import Terminal

if TYPE_CHECKING:
    import xarray as xr

_LOADED_BYTES = 256 << 20
_POLL_SECONDS = 0.25  # `wait` looks at the sweep this often.


def results_of(path: Path, ended: Snapshot | None = None) -> xr.Dataset:
    """Open a store's results, and load them if they are small.

    `ended` is the last snapshot of a sweep that has just ended. If runs failed, this warns of them.
    """
    from .store.reader import open_results

    if ended and ended["failed"]:
        warnings.warn(
            f"{ended['failed']:,} of {ended['total']:,} runs failed. "
            f"`wolfepack logs {path}` shows why.",
            stacklevel=3,
        )
    results = open_results(path)
    return results.load() if results.nbytes < _LOADED_BYTES else results


class Handle:
    """Follows the sweep of one store. In a notebook it shows the sweep's progress as it changes."""

    def __init__(self, store: Path) -> None:
        self._path, self._follower = store, Follower(store)
        self._card, self._updater = Card(), threading.Thread()

    def status(self) -> dict[str, Any]:
        """Return how far the sweep has come.

        Returns
        -------
        dict
            What ``wolfepack status --json`` prints. Its ``state`` is ``"queued"``, ``"running"``,
            ``"finished"`` or ``"stopped"``, and ``done``, ``total`` and ``failed`` count runs.

        Examples
        --------
        >>> import wolfepack as wp
        >>> def parabola(a):
        ...     return (a - 2) ** 2
        >>> _ = wp.run({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr", progress=False)
        >>> status = wp.attach("a.zarr").status()
        >>> status["state"], status["done"], status["total"]
        ('finished', 3, 3)
        """
        snapshot = following.status(self._path)
        return {key: snapshot.get(key) for key in following.REPORTED}

    def results(self) -> xr.Dataset:
        """Return the results so far, without waiting.

        Returns
        -------
        xarray.Dataset
            The results, as `run` returns them. A run that has not finished is ``pending``.

        Examples
        --------
        >>> import wolfepack as wp
        >>> def parabola(a):
        ...     return (a - 2) ** 2
        >>> _ = wp.run({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr", progress=False)
        >>> wp.attach("a.zarr").results().f.sel(a=0).item()
        4.0
        """
        return results_of(self._path)

    def wait(self, timeout: float | None = None, *, progress: bool = True) -> xr.Dataset:
        """Wait for the sweep's end, and return its results. Interrupting this leaves it running.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait. By default there is no limit.
        progress : bool
            Show the sweep's progress meanwhile.

        Returns
        -------
        xarray.Dataset
            The results, as `run` returns them.

        Raises
        ------
        TimeoutError
            If `timeout` seconds have passed. The sweep goes on.
        SweepError
            If the sweep stopped before its end.

        Examples
        --------
        >>> import wolfepack as wp
        >>> def parabola(a):
        ...     return (a - 2) ** 2
        >>> handle = wp.submit({"task": {"name": parabola, "a": [0, 1, 2]}}, "a.zarr")
        >>> handle.wait(timeout=600, progress=False).f.min().item()
        0.0
        """
        if timeout is not None and not (isinstance(timeout, int | float) and timeout >= 0):
            raise InputError(f"timeout = {timeout!r}: should be a number of seconds, or None.")
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with Terminal(quiet=not progress) as terminal:
            while not (snapshot := self._follower.snapshot())["has_ended"]:
                terminal.show(snapshot)
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"After {timeout:g} s, {in_words(snapshot)}.")
                time.sleep(_POLL_SECONDS)
            terminal.show(snapshot)
        if snapshot["state"] != "finished":
            raise SweepError(
                f"The sweep has stopped: {snapshot['reason'].rstrip('.')}. "
                f"Its results so far are in {self._path}."
            )
        return results_of(self._path, snapshot)

    def cancel(self) -> None:
        """Stop the sweep and clear its jobs. Its results are kept, and `submit` resumes it.

        Raises
        ------
        SweepError
            If the scheduler cannot cancel the jobs, or a driver on this machine does not answer.

        Examples
        --------
        >>> import time
        >>> import wolfepack as wp
        >>> def slow(a):
        ...     time.sleep(600)
        ...     return a
        >>> handle = wp.submit({"task": {"name": slow, "a": [0, 1, 2]}}, "a.zarr")
        >>> handle.cancel()
        >>> handle.status()["state"]
        'stopped'
        """
        try:
            following.cancel(self._path)
        except ClusterError as error:
            raise SweepError(str(error)) from None

    def __repr__(self) -> str:
        try:
            return f"<{in_words(self._follower.snapshot())}>"
        except InputError as error:
            return f"<{error}>"

    def _ipython_display_(self) -> None:
        if not in_notebook():
            return print(repr(self))
        self._card.put(snapshot := self._follower.snapshot())
        if not (snapshot["has_ended"] or self._updater.is_alive()):
            self._updater = threading.Thread(target=self._keep_showing, daemon=True)
            self._updater.start()
        return None

    def _keep_showing(self) -> None:
        has_ended = False
        with suppress(InputError, OSError):  # The store may have been removed.
            while not has_ended:
                time.sleep(2)
                self._card.show(snapshot := self._follower.snapshot())
                has_ended = snapshot["has_ended"]
