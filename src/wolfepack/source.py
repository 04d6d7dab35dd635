"""Hashing wolfepack's own source, to notice an upgrade in the middle of a sweep.

Every runner imports this module, so it must import little itself.
"""

import functools
import glob
import hashlib
from pathlib import Path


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
    package, digest = Path(__file__).parent, hashlib.sha256()
    # Unlike Path's, this glob follows the links of a checkout and skips editors' hidden files.
    for name in sorted(glob.glob("**/*.py", root_dir=package, recursive=True)):  # noqa: PTH207
        digest.update(b"%a\0%b\0" % (name, (package / name).read_bytes()))
    return digest.hexdigest()[:12]
