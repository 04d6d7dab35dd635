"""A sweep that goes on without this process, as `submit` and `attach` give it."""

import math
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from ..base.errors import InputError
from ..cluster import ClusterError
from .errors import SweepError
from .monitoring import following
from .monitoring.follower import Follower
from .monitoring.notebook import Card, in_notebook, in_words
from .monitoring.progress import Snapshot
from .monitoring.terminal import Terminal
from .store.reader import open_results

_LOADED_BYTES = 256 << 20
_LOOK = 0.25  # seconds between looks, while the caller waits


def results_of(path: Path, ended: Snapshot | None = None) -> xr.Dataset:
    """In memory if they are small, and with a warning if the sweep `ended` with failed runs."""
    if ended and ended["failed"]:
        warnings.warn(
            f"{ended['failed']:,} of {ended['total']:,} runs failed. "
            f"`wolfepack logs {path}` shows why.",
            stacklevel=3,
        )
    results = open_results(path)
    return results.load() if results.nbytes < _LOADED_BYTES else results


class Handle:
    """Follows the sweep of one store. In a notebook it shows its progress, and keeps that fresh."""

    def __init__(self, store: Path) -> None:
        self._path, self._follower = store, Follower(store)
        self._card, self._updater = Card(), threading.Thread()

    def status(self) -> dict[str, Any]:
        """What ``wolfepack status --json`` prints: ``state``, ``done``, ``total`` and more."""
        snapshot = following.status(self._path)
        return {key: snapshot.get(key) for key in following.REPORTED}

    def results(self) -> xr.Dataset:
        """The runs that have finished by now. The others are ``pending``."""
        return results_of(self._path)

    def wait(self, timeout: float | None = None, *, progress: bool = True) -> xr.Dataset:
        """Wait for the sweep's end, and return its results. Interrupting this leaves it running.

        Raises
        ------
        TimeoutError
            After `timeout` seconds. The sweep goes on.
        SweepError
            If the sweep stopped before its end.
        """
        if timeout is not None and not (isinstance(timeout, int | float) and timeout >= 0):
            raise InputError(f"timeout = {timeout!r}: should be a number of seconds, or None.")
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with Terminal(quiet=not progress) as terminal:
            while not (snapshot := self._follower.snapshot())["has_ended"]:
                terminal.show(snapshot)
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"After {timeout:g} s, {in_words(snapshot)}.")
                time.sleep(_LOOK)
            terminal.show(snapshot)
        if snapshot["state"] != "finished":
            raise SweepError(
                f"The sweep has stopped: {snapshot['reason'].rstrip('.')}. "
                f"Its results so far are in {self._path}."
            )
        return results_of(self._path, snapshot)

    def cancel(self) -> None:
        """Stop the sweep and clear its jobs. Its results are kept, and `submit` resumes it."""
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
        with suppress(InputError, OSError):  # the store has gone
            while not has_ended:
                time.sleep(2)
                self._card.show(snapshot := self._follower.snapshot())
                has_ended = snapshot["has_ended"]
