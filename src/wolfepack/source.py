"""Hashing wolfepack's own source, to notice an upgrade in the middle of a sweep.

Every runner imports this module, so it must import little itself.
"""

import functools
import hashlib
import os
from collections.abc import Iterator


@functools.cache
def source_hash() -> str:
    """Return a short hash of the source as this process first found it, whatever its path."""
    return _read_hash()


def source_differs(expected: str) -> bool:
    """Whether the source, as it is on disk now, has another hash than `expected`."""
    try:
        return _read_hash() != expected
    except OSError:  # The source is being replaced right now.
        return True


def _read_hash() -> str:
    digest = hashlib.sha256()
    for name, path in sorted(_sources(os.path.dirname(__file__))):  # noqa: PTH120
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 - Every runner waits for this.
            digest.update(b"%a\0%b\0" % (name, file.read()))
    return digest.hexdigest()[:12]


def _sources(folder: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the name and path of each module. Follow a checkout's links, and skip hidden files."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith((".", "__pycache__")):
                continue
            if entry.is_dir():
                yield from _sources(entry.path, f"{prefix}{entry.name}/")
            elif entry.name.endswith(".py"):
                yield prefix + entry.name, entry.path
