"""Finding the files that a run has kept."""

import os
from pathlib import Path
from typing import Any

from ...base import uncached
from ...base.errors import InputError
from ...base.public import public
from ...base.status import Status
from .finding import find_cell
from .inventory import damage
from .schema import KEPT, KEPT_FOLDERS, kept_name
from .store import Store
from .swap import locate


@public
def run_folder(store: str | os.PathLike[str], /, **labels: Any) -> Path:
    """Return the folder with the files that one run of a task has kept.

    Parameters
    ----------
    store : path
        The sweep's store.
    **labels
        The run's label along each dimension, as for `replay`.

    Returns
    -------
    pathlib.Path
        The folder, which is inside the store. It has the files that ``files.keep`` matched, and
        ``stdout`` and ``stderr`` if the run printed anything. The path holds until the run is made
        again.

    Raises
    ------
    InputError
        If the labels do not name one run, or that run has not ended or has kept nothing.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def note(a):
    ...     with open("note.txt", "w") as file:
    ...         return file.write(f"a is {a}")
    >>> task = {"name": note, "a": [1, 2], "files": {"keep": ["*.txt"]}}
    >>> _ = wp.run({"task": task}, "a.zarr", progress=False)
    >>> (wp.run_folder("a.zarr", a=2) / "note.txt").read_text()
    'a is 2'
    """
    opened = Store(locate(os.fspath(store)))
    cell = find_cell(opened.grid, labels)
    place = f"{store}, {opened.grid.address(cell)}"
    status = Status(opened.value("status", cell).item())
    if status <= Status.skipped:
        raise InputError(f"{place}: the run is {status.name}, so it has no files.")
    if not opened.manifest.keeps_files or (number := opened.value(KEPT, cell).item()) <= 0:
        raise InputError(
            f"{place}: the run has kept no file. A task lists them, as in "
            'files = { keep = ["*.nc"] }.'
        )
    name = f"{KEPT_FOLDERS}/{kept_name(number)}"
    with uncached.reaching(folder := opened.path / name):
        if not folder.is_dir():
            raise damage(opened.path, name, "is missing")
    return folder
