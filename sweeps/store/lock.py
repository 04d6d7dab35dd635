"""One driver to a store, across hosts, with no lock that outlives a dead owner.

The system's file lock ends with its process, but some shared file systems have none, or keep it on
one host. So the owner also writes its name in the file and renews it every few seconds, and an
owner on another host counts as dead only after its renewals have been seen to stop.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import psutil

from ...problems.interface.errors import InputError
from ..user.clocks import file_clock
from .manifest import PRIVATE

RENEWAL = 2.0
LEASE = 20.0
_RECORD_BYTES = 512  # always rewritten whole and in place, so renewal works on a full disk


@dataclass(frozen=True)
class Holder:
    host: str
    pid: int
    born: float
    """Seconds from boot to the process's start, which tells it from a later one with its id."""
    token: str
    renewed: float

    @property
    def is_here(self) -> bool:
        return self.host == socket.gethostname()

    def is_alive(self) -> bool:
        """Of one that is here."""
        with suppress(psutil.Error):
            process = psutil.Process(self.pid)
            return process.status() != psutil.STATUS_ZOMBIE and abs(_born(process) - self.born) < 2
        return False


class LockLost(RuntimeError):
    """Another driver has taken the store, after this one went silent."""


def _born(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _path(store: Path) -> Path:
    return store / PRIVATE / "lock"


def _read(store: Path) -> Holder | None:
    """The owner on record."""
    with suppress(OSError, ValueError, TypeError):
        fields = json.loads(_path(store).read_bytes())
        inode = fields.pop("inode")
        # A copy of a store brings the record along, but is not what its owner holds.
        if inode == _path(store).stat().st_ino:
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
        return file_clock(store / PRIVATE / "scratch") - _path(store).stat().st_mtime
    except OSError:  # it cannot be read without writing, so watch for a renewal
        deadline = time.monotonic() + 3 * RENEWAL
        while time.monotonic() < deadline:
            if _read(store) != owner:
                return 0
            time.sleep(RENEWAL / 10)
        return LEASE


class Lock:
    """Held from construction until `release`."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._descriptor = self._take()
        me = psutil.Process()
        self._owner = Holder(socket.gethostname(), me.pid, _born(me), uuid.uuid4().hex, 0)
        self._released, self._writing = threading.Event(), threading.Lock()
        try:
            self._outwait_owner()
            self._renew()
        except BaseException:
            os.close(self._descriptor)
            raise
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    def _take(self) -> int:
        descriptor = os.open(_path(self._store), os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(descriptor)
                raise self._refusal(live_owner(self._store)) from None
        return descriptor

    def _outwait_owner(self) -> None:
        """Clocks on two hosts may differ, so another host's owner is watched, not timed."""
        if (owner := _read(self._store)) is None:
            return
        if owner.is_here:
            if owner.is_alive():
                raise self._refusal(owner)
            return
        silent = min(max(_silence(self._store, owner), 0), LEASE - 2 * RENEWAL)
        deadline = time.monotonic() + LEASE - silent
        while time.monotonic() < deadline and (latest := _read(self._store)):
            if latest != owner:
                raise self._refusal(latest)
            time.sleep(RENEWAL / 10)

    def _refusal(self, owner: Holder | None) -> InputError:
        who = f" (process {owner.pid} on {owner.host})" if owner else ""
        return InputError(
            f"{self._store}: is locked by another driver{who}, which is still running. "
            "Wait for it, or stop it with `wolfepack cancel`."
        )

    def _renew(self) -> None:
        record = asdict(replace(self._owner, renewed=time.time()))
        self._write(json.dumps(record | {"inode": os.fstat(self._descriptor).st_ino}))

    def _write(self, text: str) -> None:
        os.pwrite(self._descriptor, text.encode().ljust(_RECORD_BYTES), 0)
        os.fsync(self._descriptor)

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEWAL):
            with self._writing, suppress(OSError, LockLost):
                if not self._released.is_set():
                    self.verify()
                    self._renew()

    def verify(self) -> None:
        """Raise `LockLost` if another driver's name is on the store."""
        found = _read(self._store)
        if found and found.token != self._owner.token:
            raise LockLost(f"{self._store} was taken over by a driver on {found.host}.")

    def follow(self) -> None:
        """After a change of layout on a file system without hard links, lock the new file."""
        with self._writing:
            if _path(self._store).stat().st_ino != os.fstat(self._descriptor).st_ino:
                old, self._descriptor = self._descriptor, self._take()
                os.close(old)
                self._renew()

    def release(self) -> None:
        with self._writing:
            if not self._released.is_set():
                self._released.set()
                with suppress(OSError, LockLost):
                    self.verify()
                    self._write("")
                os.close(self._descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()
