"""Lending a run the kept files of the runs that it needs."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...base import uncached
from ...base.errors import InputError
from ..spec.needs import FOLDER, Needed
from ..store.schema import KEPT_FOLDERS
from ..user.files import FileLog

_REMAKING = "Run the sweep again, and both are made anew."


@contextmanager
def borrowed(needs: Iterable[Needed], file_log: FileLog) -> Iterator[None]:
    """Raise if the block alters any of the files. They count as no inputs, since they are results.

    A folder that has been spoilt is moved aside, so that no other run builds on it. To the next
    driver it is lost, and its run is made again.
    """
    named = (str((need.outputs or {}).get(FOLDER)) for need in needs)
    folders = [Path(name) for name in named if f"/{KEPT_FOLDERS}/" in name]
    before = list(map(_contents, folders))
    file_log.borrowed = tuple(map(str, folders))
    try:
        yield
    finally:
        file_log.borrowed = ()
        for folder, then in zip(folders, before, strict=True):
            if changed := sorted(path for path, _ in then.items() - _contents(folder).items()):
                with suppress(OSError):
                    folder.rename(folder.with_suffix(".spoilt"))
                raise InputError(
                    f"{changed[0].relative_to(folder)}, a file of a run that this one needs, was "
                    f"altered. To work on a copy, list it under files.copy. {_REMAKING}"
                )


def _contents(folder: Path) -> dict[Path, tuple[int, int]]:
    """Return the size and the time of the last change of each file in `folder`."""
    with uncached.reaching(folder):
        if not folder.is_dir():
            raise InputError(f"The files of a run that this one needs are lost. {_REMAKING}")
        found = {path: os.lstat(path) for path in folder.rglob("*") if not path.is_dir()}
    return {path: (about.st_size, about.st_mtime_ns) for path, about in found.items()}
