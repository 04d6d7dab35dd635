"""Putting a store's next layout in its place, and finding a store that a kill left half moved."""

import ctypes
import glob
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from ...base import uncached
from ...base.errors import InputError
from . import disk
from .schema import PRIVATE
from .writer import Writer


def building_site(store: Path) -> Path:
    """Return a free path beside `store`, at which a new store or a new layout can be built."""
    return store.with_name(f".{store.name}.{uuid.uuid4().hex[:8]}.new")


def refresh(store: Path) -> None:
    """Make this host see the store's present folders, which another may have made or replaced."""
    uncached.refresh(store)
    uncached.refresh(store / PRIVATE)


def swap(writer: Writer, built: Path) -> bool:
    """Put the folder `built` in the place of the writer's store, and remove the old layout.

    Linux exchanges two folders in one step. Network file systems cannot, and take two renames. If
    a kill falls between those, `locate` makes the second. Return whether it took one step.

    A folder cannot move into itself, so the store cannot pass through the writer's own folder. It
    passes through a folder beside it instead. That folder is made inside the writer's own and moved
    out, and the next driver removes it in `clear_beside`. So a replaced driver cannot swap.
    """
    store, inner, outer = writer.store, writer.spare_name(), building_site(writer.store)
    inner.mkdir()
    built.rename(_halves(inner, store)[0])
    inner.rename(outer)
    new, old = _halves(outer, store)
    if not (is_exchanged := _exchange(new, store)):
        store.rename(old)
        with suppress(FileNotFoundError):  # A reader has just made this second rename.
            new.rename(store)
    disk.sync_folder(store.parent)
    shutil.rmtree(outer, ignore_errors=True)
    return is_exchanged


def clear_beside(writer: Writer) -> None:
    """Remove what earlier drivers have left beside the store, so that none can finish a swap."""
    for folder in (*_sites(writer.store), *_halves(writer.store.parent, writer.store)):
        is_only_copy = all(uncached.is_listed(half) for half in _halves(folder, writer.store))
        if folder.exists() and not is_only_copy:
            writer.remove(folder)


def is_vacant(path: Path) -> bool:
    """Whether a new store may be made at `path`."""
    _recover(path)
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the real folder of the store at `path`, after finishing any interrupted swap."""
    try:
        folder = Path(path).expanduser().resolve()
        _recover(folder)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: cannot be a store's path here ({error}).") from None
    return folder


def _recover(store: Path) -> None:
    refresh(store)
    if (store / "status").exists():
        return
    for folder in (*_sites(store), store.parent):  # Versions 0.1.0 and 0.2.0 used the parent.
        new, old = _halves(folder, store)
        if uncached.is_listed(old):
            try:
                new.rename(store)
            except FileNotFoundError:  # A reader and the driver may both be doing this.
                refresh(store)
            except OSError as error:
                raise InputError(
                    f"{store}: was being moved when its driver stopped, and now lies at {new}. It "
                    f"cannot be put back ({error.strerror}). Move it there yourself."
                ) from None


def _sites(store: Path) -> list[Path]:
    return list(store.parent.glob(f".{glob.escape(store.name)}.????????.new"))


def _halves(folder: Path, store: Path) -> tuple[Path, Path]:
    """Return where the new layout and the old one lie in `folder` during a swap."""
    return folder / f".{store.name}.next", folder / f".{store.name}.previous"


def _exchange(a: Path, b: Path) -> bool:
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    try:
        return bool(ctypes.CDLL(None).renameat2(here, bytes(a), here, bytes(b), exchange) == 0)
    except AttributeError:  # This is another system, or an old C library.
        return False
