"""Seeing files that another host has just made, replaced or removed.

A client of a network file system remembers, for up to a minute, what each name led to, and that a
name led to nothing. So `Path.exists` can be wrong either way, and a path can lead into a folder
that has since been replaced. Only two things are taken to be up to date: the list of a folder's
names, and the content of a file that has just been opened.
"""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

CACHE_SECONDS = 60.0
"""No client is expected to remember a name for longer. This is the limit of NFS by default."""
_LOOK_SECONDS = 0.25


def names(folder: Path) -> list[str]:
    """Return the names in a folder, or none if it has gone or is closed to this user.

    Any other error is raised, so that a failing disk does not make its files look absent.
    """
    try:
        return os.listdir(folder)  # noqa: PTH208 - Paths would cost more than the listing.
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE, errno.EACCES):
            raise
        return []


def is_listed(path: Path) -> bool:
    """Whether `path` exists. Unlike `Path.exists`, asking leaves no absence in the cache."""
    return path.name in names(path.parent)


def read(path: Path) -> bytes:
    """Return the latest content of a file, or raise as `Path.read_bytes` does."""
    _look_up_again(path)
    with suppress(OSError):
        return path.read_bytes()
    with reaching(path):
        return path.read_bytes()


def refresh(folder: Path) -> None:
    """Bring up to date the way to a folder, and to each folder in it."""
    with reaching(folder), suppress(OSError), os.scandir(folder) as entries:
        for inner in [entry.path for entry in entries if entry.is_dir(follow_symlinks=False)]:
            with ExitStack() as stack:
                _reach(Path(inner), stack)


@contextmanager
def reaching(path: Path) -> Iterator[None]:
    """Within the block, `path` leads to what the file server has there."""
    with ExitStack() as stack:
        for step in (*reversed(path.parents[:-1]), path):
            if not _reach(step, stack):
                break
        yield


def _reach(path: Path, stack: ExitStack) -> bool:
    """Look up the last name of `path` afresh, and return whether it is there.

    A client that remembers its absence yields to a listing of the folder, but may do so only while
    that is open, so it stays open on `stack`. A client that never yields is waited for.
    """
    _look_up_again(path)
    if os.path.lexists(path):
        return True
    with suppress(OSError):
        stack.callback(os.close, listing := os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY))
        deadline = time.monotonic() + CACHE_SECONDS
        while path.name in os.listdir(listing) and time.monotonic() < deadline:  # noqa: PTH208
            _look_up_again(path)
            with suppress(FileNotFoundError):
                return bool(path.lstat())
            time.sleep(_LOOK_SECONDS)
    return False


def _look_up_again(path: Path) -> None:
    """Make the system ask the server about a name, as it must before it creates one.

    Nothing is created, since no system lets its root be linked.
    """
    with suppress(OSError):
        os.link("/", path)
