"""File operations that are atomic, and durable once they return."""

import ctypes
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedWriter
from pathlib import Path

from ...problems.interface.errors import InputError


@contextmanager
def replacing(
    path: Path, scratch: Path, durable: bool = True, mode: int = 0o666
) -> Iterator[BufferedWriter]:
    """A file that takes the place of `path` when the block ends, whole or not at all.

    It is written in `scratch`, because zarr warns of any stray file among its arrays. The new
    name itself is durable only after `sync_folder`.
    """
    partial = scratch / f"{uuid.uuid4().hex}.partial"
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def link_or_copy(source: str, destination: str) -> None:
    try:
        os.link(source, destination)
    except FileNotFoundError:  # a scratch file that has gone since it was listed
        pass
    except OSError:
        shutil.copy2(source, destination)


def successor(store: Path) -> Path:
    """Where a store's next layout is built."""
    return store.with_name(f".{store.name}.next")


def _predecessor(store: Path) -> Path:
    return store.with_name(f".{store.name}.previous")


def promote(store: Path) -> None:
    """Put the finished `successor` in the place of `store`.

    Linux exchanges two folders in one step. Network file systems cannot, and take two
    renames; if a kill falls between them, `recover` makes the second.
    """
    if not _exchange(successor(store), store):
        store.rename(_predecessor(store))
        recover(store)
    sync_folder(store.parent)
    tidy(store)


def recover(store: Path) -> None:
    if not store.exists() and _predecessor(store).exists():
        with suppress(FileNotFoundError):  # a reader and the driver may both be at it
            successor(store).rename(store)


def tidy(store: Path) -> None:
    """Remove what a change of layout left beside the store. Only its lock's holder may."""
    for folder in (_predecessor(store), successor(store)):
        shutil.rmtree(folder, ignore_errors=True)


def _exchange(a: Path, b: Path) -> bool:
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    try:
        return bool(ctypes.CDLL(None).renameat2(here, bytes(a), here, bytes(b), exchange) == 0)
    except AttributeError:  # another system, or an old C library
        return False


def locate(path: str | Path) -> Path:
    """The real folder of the store at `path`."""
    try:
        folder = Path(path).expanduser().resolve()
        recover(folder)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: cannot be a store's path here ({error}).") from None
    return folder
