"""Telling one state of wolfepack's source from another. A runner imports this, so it is light."""

import functools
import glob
import hashlib
from pathlib import Path


@functools.cache
def source_hash() -> str:
    """A short hash of the source as this process first found it, the same wherever it is."""
    return _read_hash()


def source_differs(expected: str) -> bool:
    """Whether the source, as it is on disk now, has another hash than `expected`."""
    try:
        return _read_hash() != expected
    except OSError:  # it is being replaced
        return True


def _read_hash() -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    # Unlike Path's, this glob follows the links of a checkout and skips editors' hidden files.
    for name in sorted(glob.glob("**/*.py", root_dir=package, recursive=True)):  # noqa: PTH207
        digest.update(b"%a\0%b\0" % (name, (package / name).read_bytes()))
    return digest.hexdigest()[:12]
