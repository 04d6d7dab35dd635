"""File operations that are atomic, and durable once they return."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from io import BufferedWriter
from pathlib import Path

from ...base import uncached

Stamp = tuple[int, int] | None


@contextmanager
def replacing(
    path: Path, scratch: Path, durable: bool = True, mode: int = 0o666
) -> Iterator[BufferedWriter]:
    """Yield a file that takes the place of `path` when the block ends, whole or not at all.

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


def stamp(path: Path) -> Stamp:
    """Return a value that changes whenever the file is replaced, or None if there is no file."""
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return found.st_ino, found.st_mtime_ns


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def lack_of_room(folder: Path) -> str:
    """Try to write in `folder`, and return the system's words if the disk or a quota is full."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(1 << 14))
            probe.flush()
            os.fsync(probe.fileno())
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return os.strerror(error.errno)
    return ""


def link_or_copy(source: str, destination: str) -> None:
    with nullcontext() if os.path.lexists(source) else uncached.reaching(Path(source)):
        try:
            os.link(source, destination)
        except FileNotFoundError:  # A working file has gone since it was listed.
            pass
        except OSError:
            shutil.copy2(source, destination)
