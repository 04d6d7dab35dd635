"""The zarr store: its layout, its lock, and writes that a kill at any moment cannot spoil.

It knows nothing of plans or workers. docs/store.md describes the format.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .disk import locate, replacing
from .grid import chunk_shape
from .lock import live_owner
from .manifest import PRIVATE, Entry, Manifest, read_manifest

if TYPE_CHECKING:
    from .reader import open_results
    from .store import Store

__all__ = ["PRIVATE", "Entry", "Manifest", "Store", "chunk_shape", "live_owner", "locate"]
__all__ += ["open_results", "read_manifest", "replacing"]


def __getattr__(name: str) -> Any:
    """Two names wait until they are used, because a runner needs neither zarr nor xarray."""
    if home := {"Store": ".store", "open_results": ".reader"}.get(name):
        return getattr(import_module(home, __name__), name)
    raise AttributeError(name)
