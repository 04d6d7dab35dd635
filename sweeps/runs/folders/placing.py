"""Putting a run's inputs in its folder, so that the run cannot alter the originals.

Each run gets copies. A large copy that a run leaves unchanged is moved on to the runner's next run,
so it is made only once. A large file that the user may not write needs no copy, and is linked.
"""

import mmap
import os
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from ....base import notices
from ...wording import size
from .inputs import Inputs

_LARGE, _HUGE = 1 << 20, 256 << 20

Stamp = tuple[int, ...]
_SPARES: dict[tuple[Path, Stamp], Path] = {}
"""The large copies that the last run left unchanged, by their original and its stamp."""


def stamp(path: Path) -> Stamp:
    """Return a value that changes when the file does. It is empty if there is no such file."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return ()
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino


@contextmanager
def placed(inputs: Inputs, scratch: Path, has_neighbours: bool) -> Iterator[Path]:
    """Yield a folder in `scratch` with the `inputs`. It is `scratch` itself, where that will do."""
    names = [*inputs.texts, *inputs.copies, *inputs.links]
    depth = max((Path(name).parts.count("..") for name in names), default=0) + has_neighbours
    if depth:
        scratch.joinpath(*["run"] * depth).mkdir(parents=True)
    folder, large = scratch.joinpath(*["run"] * depth), {}
    for name, source in sorted((inputs.links | inputs.copies).items()):
        if (place := folder / name).exists():  # It lies in a folder that is already there.
            continue
        place.parent.mkdir(parents=True, exist_ok=True)
        if name in inputs.links:
            place.symlink_to(source)
            continue
        for original, copy in _files_to_copy(source, place):
            if key := _copy(original, copy):
                large[key] = copy, _state(copy, scratch.parent)
    for name, text in inputs.texts.items():
        _write(folder, name, text)
    while _SPARES:
        _SPARES.popitem()[1].unlink(missing_ok=True)
    yield folder
    for key, (copy, before) in large.items():
        with suppress(OSError):
            if _state(copy, scratch.parent) == before:
                _SPARES[key] = copy.rename(scratch.parent / uuid.uuid4().hex)


def _files_to_copy(source: Path, place: Path) -> Iterator[tuple[Path, Path]]:
    """Yield each file of `source` with its place, and make the folders that those need."""
    if not source.is_dir():
        yield source, place
    for root, _, names in os.walk(source, followlinks=True):
        (inner := place / Path(root).relative_to(source)).mkdir()
        yield from (
            (Path(root, name), inner / name) for name in names if Path(root, name).is_file()
        )


def _copy(original: Path, place: Path) -> tuple[Path, Stamp] | None:
    """Put a file at `place`. If it is a large copy, return its key in `_SPARES`."""
    key, length = (original, stamp(original)), original.stat().st_size
    if length <= _LARGE:
        shutil.copy2(original, place)
        return None
    if not os.access(original, os.W_OK):
        place.symlink_to(original)
        return None
    with suppress(KeyError, OSError):  # There is no spare, or the system has purged it.
        _SPARES[key].rename(place)
        return key
    if length > _HUGE:
        notices.announce(
            f"{original} ({size(length)}) is copied for each slot, so that no run can alter it. "
            "After chmod a-w it would be linked instead."
        )
    shutil.copy2(original, place)
    return key


def _write(folder: Path, name: str, text: str) -> None:
    """Write a filled template, but never through a link to the user's own files."""
    place = folder / name
    if any((folder / parent).is_symlink() for parent in Path(name).parents):
        return
    place.parent.mkdir(parents=True, exist_ok=True)
    place.unlink(missing_ok=True)
    place.write_text(text, encoding="utf-8")
    if text.startswith("#!"):
        place.chmod(0o755)


def _state(copy: Path, root: Path) -> Stamp:
    """Return a value that changes whenever a run alters `copy`, which lies within `root`."""
    if _dates_every_write(root):
        return stamp(copy)
    checksum = 0
    with copy.open("rb") as file:
        while piece := file.read(_LARGE):
            checksum = zlib.crc32(piece, checksum)
    return *stamp(copy), checksum


@cache
def _dates_every_write(folder: Path) -> bool:
    """False on tmpfs, where a write through a memory map leaves a file's dates as they were."""
    with suppress(OSError), tempfile.TemporaryFile(buffering=0, dir=folder) as probe:
        probe.write(b"\0")
        os.utime(probe.fileno(), (0, 0))
        with mmap.mmap(probe.fileno(), 0) as content:
            content[0] += 1
        return os.fstat(probe.fileno()).st_mtime != 0
    return False
