"""The versions of Python and of the packages, on which a driver and its workers must agree."""

import importlib.metadata
import json
import platform

from ..source import source_hash

GREETING = "Worker environment: "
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


def greet() -> None:
    """Print the versions as the first line of a job's log, where the probe looks for them."""
    print(GREETING + json.dumps(versions()), flush=True)
