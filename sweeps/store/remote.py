"""Reading a store that is in a zip file, or at an address that fsspec knows.

A web server may list no folders, so the files are named by the manifest and the inventory. Only a
plain "not found" counts as absence. Any other failure is an error, lest a chunk pass for blank.
"""

import atexit
import os
import posixpath
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

import fsspec

from ...base.errors import InputError
from .archives import SUFFIXES
from .failures import TEXTS
from .inventory import INVENTORY, RELEASED_LIST, damage
from .layout import coordinates
from .ledger import LEDGER
from .manifest import MANIFEST
from .schema import PRIVATE
from .store import Store
from .swap import locate

_WATCHED = ("zarr.json", "status/zarr.json")  # One of these changes whenever the sweep does.
_AT_ONCE = 8


class Mirror:
    """A temporary folder with a store's metadata and statuses. It fetches values on demand."""

    def __init__(self, address: str, files: Any, root: str) -> None:
        self.address, self._files, self._root = address, files, root.rstrip("/")
        self.folder = Path(tempfile.mkdtemp(prefix="wolfepack-")).resolve()
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self._watched = list(map(self._get, _WATCHED))
        if not any(self._watched):
            raise InputError(f"{address}: there is no such store.")
        try:
            self._copy_outline()
        except InputError as error:
            raise InputError(str(error).replace(str(self.folder), address)) from None

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def stem(self) -> str:
        """The store's name, without its ending."""
        return PurePosixPath(urlsplit(self._root).path or self.address).stem

    def read(self, key: str) -> bytes | None:
        """Return the content of a file, or None if the store has no such file."""
        content = self._get(key)
        self._check_unchanged()
        return content

    def copy_scalars(self) -> None:
        """Fetch all that a `Store` needs to read the failures and the usage in the folder."""
        store = Store(self.folder)
        for name in store.scalars()[:-1]:
            self._copy_chunks(store, name)
        self._check_unchanged()

    def _copy_outline(self) -> None:
        lists = [MANIFEST, INVENTORY, f"status/{RELEASED_LIST}"]
        self._copy([*_WATCHED, *lists], needed=[*_WATCHED, MANIFEST])
        is_whole = self._copy_chunks(Store(self.folder), "status")
        self._copy([*lists, TEXTS])  # A driver writes these before the statuses that need them.
        grid, inventory = (store := Store(self.folder)).grid, store.inventory
        if not (is_whole or inventory.is_complete or inventory.chunks("status")):
            warnings.warn(
                f"{self.address}: has no {INVENTORY}, so some runs that are shown as pending may "
                "have been lost.",
                stacklevel=1,
            )
        names = [*grid.manifest.schema.scalars, *grid.variables().values()]
        names += grid.measures().values()
        self._copy(f"{name}/zarr.json" for name in (PRIVATE, *names, *coordinates(grid)))
        if not inventory.is_complete:
            self._copy(f"{name}/{RELEASED_LIST}" for name in names)
        accounts = []
        with suppress(Exception):  # No file names the accounts, and no result depends on them.
            accounts = self._files.ls(posixpath.join(self._root, LEDGER), detail=False)
        self._copy(f"{LEDGER}/{posixpath.basename(n)}" for n in accounts if n.endswith(".json"))
        self._check_unchanged()

    def _copy_chunks(self, store: Store, name: str) -> bool:
        """Fetch the chunks of an array, and say whether it has every one."""
        variable, listed = store.variable(name), store.inventory.chunks(name)
        keys = [f"{name}/{key}" for chunk in variable.chunks for key in variable.files(chunk)]
        return self._copy(keys, needed={f"{name}/{key}" for key in listed})

    def _copy(self, names: Iterable[str], needed: Collection[str] = ()) -> bool:
        """Fetch those of the files that exist, and say whether all do."""
        keys, is_whole = list(names), True
        if strangers := [k for k in keys if not (self.folder / k).resolve().is_relative_to(self)]:
            raise InputError(f"{self.address}: names a file outside itself, {strangers[0]}.")
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            for key, content in zip(keys, pool.map(self._get, keys), strict=True):
                if content is not None:
                    (self.folder / key).parent.mkdir(parents=True, exist_ok=True)
                    (self.folder / key).write_bytes(content)
                elif key in needed:
                    raise damage(self.address, key, "is missing")
                else:
                    is_whole = False
        return is_whole

    def _get(self, key: str) -> bytes | None:
        # A zip file says KeyError for an absent member.
        with _reading(f"{self.address}/{key}"), suppress(FileNotFoundError, KeyError):
            return bytes(self._files.cat_file(posixpath.join(self._root, key)))
        return None

    def _check_unchanged(self) -> None:
        if list(map(self._get, _WATCHED)) != self._watched:
            raise InputError(f"{self.address}: has changed since it was opened. Open it again.")


def reach(given: str | os.PathLike[str]) -> Path | Mirror:
    """Return the folder of a store, its `Mirror`, or the file of an exported Dataset."""
    if isinstance(given, Mirror):
        return given
    address = os.fspath(given)
    if "://" not in address or os.path.lexists(address):
        path = locate(address)
    else:
        with _reading(address):
            files, root = fsspec.url_to_fs(address)
            name = PurePosixPath(urlsplit(address.partition("::")[0]).path).name
            if not name.lower().endswith(SUFFIXES):
                return Mirror(address, files, root)
            # Many web servers cannot send a part of a file.
            atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="wolfepack-"), True)
            files.get_file(root, str(path := Path(folder, name)))
    if path.suffix.lower() == ".zip" and path.is_file():
        with _reading(address):
            files = fsspec.filesystem("zip", fo=str(path))
        roots = [n.removesuffix(MANIFEST) for n in files.find("") if n.endswith(MANIFEST)]
        if len(roots) > 1:
            raise InputError(
                f"{address}: has several stores. Name one: zip://{roots[0]}::{address}"
            )
        if roots:
            return Mirror(address, files, roots[0])
    return path


@contextmanager
def _reading(address: str) -> Iterator[None]:
    """Turn whatever a file system of fsspec raises into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{address}: cannot be read ({type(error).__name__}: {error}).") from None
