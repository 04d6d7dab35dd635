"""What a driver and its workers must have in common."""

import functools
import glob
import hashlib
import importlib.metadata
import platform
from pathlib import Path

_PACKAGES = ("wolfepack", "dask", "distributed", "cloudpickle", "numpy", "scipy", "numba", "zarr")


@functools.cache
def source_hash() -> str:
    """Give a short hash of wolfepack's source, the same wherever it is installed."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    # Unlike Path's, this glob follows the links of a checkout and skips editors' hidden files.
    for name in sorted(glob.glob("**/*.py", root_dir=package, recursive=True)):  # noqa: PTH207
        digest.update(b"%a\0%b\0" % (name, (package / name).read_bytes()))
    return digest.hexdigest()[:12]


def versions() -> dict[str, str]:
    """Give the versions on which a driver and its workers must agree."""
    found = {"python": platform.python_version(), "wolfepack's source": source_hash()}
    for package in _PACKAGES:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            found[package] = "missing"
    return found
