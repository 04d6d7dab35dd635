"""What a driver and its workers must have in common."""

import importlib.metadata
import platform

from ..source import source_hash

_PACKAGES = ("wolfepack", "dask", "distributed", "cloudpickle", "numpy", "scipy", "numba", "zarr")


def versions() -> dict[str, str]:
    """Give the versions on which a driver and its workers must agree."""
    found = {"python": platform.python_version(), "wolfepack's source": source_hash()}
    for package in _PACKAGES:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            found[package] = "missing"
    return found
