"""One driver to a store, across hosts, with no lock that outlives a dead owner.

The holder writes its name in the lock file and renews it every few seconds. A holder on another
host counts as dead once its renewals have been seen to stop. It may only be frozen, so taking the
lock also takes away its means of writing: see ``writer``.
"""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import psutil

from ...base.errors import InputError
from ..errors import SweepError
from ..user.clocks import file_clock
from .failures import TEXTS, FailureLog
from .schema import PRIVATE
from .swap import clear_beside
from .writer import Writer, scratch

RENEWAL = 2.0
LEASE = 20.0
_LOCK = f"{PRIVATE}/lock"
_RECORD_BYTES = 512  # The record is rewritten whole and in place, so renewal works on a full disk.


@dataclass(frozen=True)
class Holder:
    host: str
    pid: int
    born: float
    """Seconds from boot to the process's start, which tell it from a later one with its id."""
    token: str
    renewed: float

    @property
    def is_here(self) -> bool:
        return self.host == socket.gethostname()

    def is_alive(self) -> bool:
        """Whether the holder's process still runs. Only valid on the holder's own host."""
        with suppress(psutil.Error):
            process = psutil.Process(self.pid)
            return process.status() != psutil.STATUS_ZOMBIE and abs(_born(process) - self.born) < 2
        return False


class LockLost(SweepError):
    """Another driver has taken the store, after this one went silent."""


def _born(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _read(store: Path) -> Holder | None:
    """The holder that the lock file names, if it names one."""
    with suppress(OSError, ValueError, TypeError), (store / _LOCK).open("rb") as file:
        fields = json.load(file)
        # A copy of a store brings the record along, but is not what its holder has locked.
        if fields.pop("inode") == os.fstat(file.fileno()).st_ino:
            return Holder(**fields)
    return None


def live_owner(store: Path) -> Holder | None:
    """The driver that holds `store` now, if there is one."""
    owner = _read(store)
    if owner and (owner.is_alive() if owner.is_here else _silence(store, owner) < LEASE):
        return owner
    return None


def _silence(store: Path, owner: Holder) -> float:
    """Seconds since the last renewal, by the file system's clock, which alone is fit to say."""
    try:
        return file_clock(scratch(store)) - (store / _LOCK).stat().st_mtime
    except OSError:  # That clock cannot be read without writing, so watch for a renewal.
        deadline = time.monotonic() + 3 * RENEWAL
        while time.monotonic() < deadline:
            if _read(store) != owner:
                return 0
            time.sleep(RENEWAL / 10)
        return LEASE


def _outwait_owner(store: Path) -> Holder | None:
    """Return the holder if it lives, after watching one on another host for a renewal."""
    if (owner := _read(store)) is None:
        return None
    if owner.is_here:
        return owner if owner.is_alive() or _has_file_lock(store) else None
    silent = min(max(_silence(store, owner), 0), LEASE - 2 * RENEWAL)
    deadline = time.monotonic() + LEASE - silent
    while time.monotonic() < deadline and (latest := _read(store)):
        if latest != owner:
            return latest
        time.sleep(RENEWAL / 10)
    return None


def _has_file_lock(store: Path) -> bool:
    """The system's file lock shows a holder on this host whose process a container hides."""
    try:
        with (store / _LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # Other errors mean that the file system has no such locks.
        return isinstance(error, BlockingIOError)
    return False


class Lock:
    """Held from construction until `release`. All writing goes through its `writer`."""

    def __init__(self, store: Path) -> None:
        # The folder comes first, so that a driver that takes over meanwhile shuts this one out.
        self.writer, me = Writer(store), psutil.Process()
        self._owner = Holder(socket.gethostname(), me.pid, _born(me), self.writer.token, 0)
        self._released, self._renewing = threading.Event(), threading.Lock()
        try:
            if owner := _outwait_owner(store):
                raise _refusal(store, owner)
            had_others = self.writer.shut_out_others()
            clear_beside(self.writer)
            if had_others and (store / TEXTS).exists():  # Another may still have that file open.
                FailureLog(self.writer).close()
            self._descriptor = self._sign()
        except BaseException as error:
            is_overtaken = isinstance(error, OSError) and not self.is_held
            self.writer.close()
            if is_overtaken:
                raise _refusal(store, _read(store)) from None
            raise
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    def _sign(self) -> int:
        """Replace the lock file by one with this driver's name, and return its descriptor."""
        descriptor = self.writer.reopen(_LOCK, b"")
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._renew(descriptor)
        return descriptor

    def _renew(self, descriptor: int) -> None:
        record = asdict(replace(self._owner, renewed=time.time()))
        _overwrite(descriptor, json.dumps(record | {"inode": os.fstat(descriptor).st_ino}))

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEWAL):
            with self._renewing, suppress(OSError):
                if not self._released.is_set():
                    self._renew(self._descriptor)

    @property
    def is_held(self) -> bool:
        return self.writer.folder.is_dir()

    def verify(self) -> None:
        """Raise `LockLost` if this driver can no longer write, so that it stops making runs."""
        if not self.is_held:
            raise LockLost(
                f"{self.writer.store} was taken over by another driver, or its scratch folder was "
                "deleted. This driver has stopped. Every stored result is safe."
            )

    def follow(self) -> None:
        """After a change of layout on a file system without hard links, lock the new file."""
        with self._renewing:
            if (self.writer.store / _LOCK).stat().st_ino != os.fstat(self._descriptor).st_ino:
                old, self._descriptor = self._descriptor, self._sign()
                os.close(old)

    def release(self) -> None:
        with self._renewing:
            if not self._released.is_set():
                self._released.set()
                self.writer.close()
                with suppress(OSError):
                    _overwrite(self._descriptor, "")
                os.close(self._descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if isinstance(error, Exception):  # The loss of the store may be its real cause.
                self.verify()
        finally:
            self.release()


def _overwrite(descriptor: int, text: str) -> None:
    os.pwrite(descriptor, text.encode().ljust(_RECORD_BYTES), 0)
    os.fsync(descriptor)


def _refusal(store: Path, owner: Holder | None) -> InputError:
    who = f" (process {owner.pid} on {owner.host})" if owner else ""
    return InputError(
        f"{store}: is locked by another driver{who}, which is still running. "
        "Wait for it, or stop it with `wolfepack cancel`."
    )
