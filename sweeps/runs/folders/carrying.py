"""Choosing files in a run's folder, and copying them into the store."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from ...store import disk

STREAMS = ("stdout", "stderr")
"""The files for what a run prints. They lie beside its folder, and are kept within it."""


def matching(folder: Path, patterns: Iterable[str]) -> dict[str, Path]:
    """Return the files that the patterns match, by their names. A folder stands for all in it.

    A link that leads out of the folder is an input, and is left out.
    """
    found = {}
    for pattern in patterns:
        for name in glob.iglob(pattern, root_dir=folder, recursive=True):  # noqa: PTH207
            for path in (folder / name, *(folder / name).rglob("*")):
                if path.is_file() and path.resolve().is_relative_to(folder):
                    found[str(path.relative_to(folder))] = path
    return found


def make_folders(names: Iterable[str], target: Path) -> None:
    """Make `target`, and in it the folders that files of these names need.

    It lies in a driver's own folder. No folder above it is made, so this fails once that driver has
    lost the store.
    """
    for folder in sorted({target, *(target / up for name in names for up in Path(name).parents)}):
        folder.mkdir()


def make_durable(folder: Path) -> None:
    """Make all that is in `folder` survive a power cut."""
    for root, _, names in os.walk(folder):
        for name in names:
            with Path(root, name).open("rb") as file:
                os.fsync(file.fileno())
        disk.sync_folder(Path(root))
