"""Remembering what a file held: a sweep builds its problem once for every cell of its grid."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from ...base.errors import InputError

Content = TypeVar("Content")


def per_file(read: Callable[[Path], Content]) -> Callable[[str], Content]:
    """Cache `read` until the file changes. Callers share the result, so must not alter it."""

    @lru_cache(maxsize=8)
    def read_version(path: Path, version: tuple[int, ...]) -> Content:
        return read(path)

    def cached(name: str) -> Content:
        path = Path(name)
        try:
            status = path.stat()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"{path}: cannot be read ({cause}).") from None
        # Tools that copy a file can keep its modification time, but not its change time.
        times = (status.st_mtime_ns, status.st_ctime_ns)
        return read_version(path, (status.st_dev, status.st_ino, status.st_size, *times))

    return cached
