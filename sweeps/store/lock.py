"""One driver to a store, across hosts, with no lock that outlives a dead owner.

The holder writes its name in the lock file and renews it every few seconds. A holder on another
host, or one whose process cannot be found, counts as dead once its renewals have been seen to stop.
It may only be frozen, so taking the lock also takes away its means of writing: see ``writer``.
"""

import fcntl
import json
import math
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import psutil

from ...base import uncached
from ...base.errors import InputError
from ..errors import SweepError
from ..user.clocks import file_clock
from . import disk
from .failures import TEXTS, FailureLog
from .schema import PRIVATE
from .swap import clear_beside, refresh
from .writer import Writer, scratch

RENEWAL = 2.0
LEASE = 20.0
_LOCK = f"{PRIVATE}/lock"
_RECORD_BYTES = 512  # The record is rewritten whole and in place, so renewal works on a full disk.
_NO_ROOM = "No room: "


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


def _contents(store: Path) -> tuple[bytes, os.stat_result]:
    """Read the lock file. Its date comes from the open file, since that of a path may be cached."""
    path = store / _LOCK
    with uncached.reaching(path), path.open("rb") as file:
        return file.read(), os.fstat(file.fileno())


def _read(store: Path) -> Holder | None:
    """The holder that the lock file names, if it names one."""
    with suppress(OSError, ValueError, TypeError):
        record, file = _contents(store)
        fields = json.loads(record)
        # A copy of a store brings the record along, but is not what its holder has locked.
        if fields.pop("inode") == file.st_ino:
            return Holder(**fields)
    return None


def live_owner(store: Path) -> Holder | None:
    """The driver that holds `store` now, if there is one."""
    if (owner := _read(store)) is None:
        return None
    is_alive = _is_alive(store, owner)
    if is_alive is None:
        is_alive = _silence(store, owner) < LEASE
    return owner if is_alive else None


def _is_alive(store: Path, owner: Holder) -> bool | None:
    """Whether the holder lives, or None if only its renewals can tell.

    A file lock proves nothing, since a file server may keep that of a host that has lost power.
    """
    if not owner.is_here:
        return None
    if owner.is_alive():
        return True
    return None if _has_file_lock(store) else False


def _silence(store: Path, owner: Holder) -> float:
    """Seconds since the last renewal, by the file system's clock, which alone is fit to say."""
    try:
        return file_clock(scratch(store)) - _contents(store)[1].st_mtime
    except OSError:  # That clock cannot be read without writing, so watch for a renewal.
        return LEASE if _watch(store, owner, 3 * RENEWAL) == owner else 0


def _watch(store: Path, owner: Holder, seconds: float) -> Holder | None:
    """Return the holder as soon as its record differs from `owner`, or else after `seconds`.

    Only the pauses count. While the file server keeps us waiting, the holder cannot renew either.
    """
    for _ in range(math.ceil(10 * seconds / RENEWAL)):
        time.sleep(RENEWAL / 10)
        if (latest := _read(store)) != owner:
            return latest
    return owner


def _outwait_owner(store: Path) -> Holder | None:
    """Return the holder if it lives, after watching for a renewal if nothing else can tell."""
    if (owner := _read(store)) is None:
        return None
    if (is_alive := _is_alive(store, owner)) is not None:
        return owner if is_alive else None
    silent = min(max(_silence(store, owner), 0), LEASE - 2 * RENEWAL)
    latest = _watch(store, owner, LEASE - silent)
    return None if latest == owner else latest


def _has_file_lock(store: Path) -> bool:
    """The system's file lock may show a holder on this host whose process a container hides."""
    try:
        with uncached.reaching(store / _LOCK), (store / _LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # Other errors mean that the file system has no such locks.
        return isinstance(error, BlockingIOError)
    return False


class Lock:
    """Held from construction until `release`. All writing goes through its `writer`."""

    def __init__(self, store: Path) -> None:
        refresh(store)
        # The folder comes first, so that a driver that takes over meanwhile shuts this one out.
        self.writer, me = Writer(store), psutil.Process()
        self._owner = Holder(socket.gethostname(), me.pid, _born(me), self.writer.token, 0)
        self._released, self._renewing = threading.Event(), threading.Lock()
        try:
            if owner := _outwait_owner(store):
                raise _refusal(store, owner)
            had_others = self.writer.shut_out_others()
            refresh(store)  # The last holder may have added folders meanwhile.
            clear_beside(self.writer)
            if had_others and uncached.is_listed(store / TEXTS):  # Another may have it open.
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
        descriptor = self.writer.reopen(_LOCK, b" " * _RECORD_BYTES)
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
        return uncached.is_listed(self.writer.folder)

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

    def release(self, last_words: str = "") -> None:
        with self._renewing:
            if not self._released.is_set():
                self._released.set()
                self.writer.close()
                with suppress(OSError):
                    _overwrite(self._descriptor, last_words)
                os.close(self._descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if isinstance(error, Exception):  # The loss of the store may be its real cause.
                self.verify()
        finally:
            # With no room, the lock file is the one place where a driver can still say so.
            lack = disk.lack_of_room(self.writer.folder) if error else ""
            self.release(lack and _NO_ROOM + lack)


def lack_of_room(store: Path) -> str:
    """Return the system's words if `store` has no room now, or had none for its last driver."""
    with suppress(OSError):
        if last_words := _contents(store)[0].partition(_NO_ROOM.encode())[2]:
            return last_words.decode(errors="replace").strip()
    return disk.lack_of_room(scratch(store))


def _overwrite(descriptor: int, text: str) -> None:
    os.pwrite(descriptor, text.encode().ljust(_RECORD_BYTES), 0)
    os.fsync(descriptor)


def _refusal(store: Path, owner: Holder | None) -> InputError:
    who = f" (process {owner.pid} on {owner.host})" if owner else ""
    return InputError(
        f"{store}: is locked by another driver{who}, which is still running. "
        "Wait for it, or stop it with `wolfepack cancel`."
    )
