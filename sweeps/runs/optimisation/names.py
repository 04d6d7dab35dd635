"""What a table's name stands for: a built-in, a method of scipy, or a user's own code."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ....base.errors import InputError, unknown
from ....base.options import Options
from ....problems import PROBLEMS
from ....problems.interface.catalogue import Catalogue
from ....solvers import SOLVERS
from ....solvers.foreign import Foreign, scipy_name
from ...spec.table import Side, Table
from ...user.importer import existing
from ...user.released import BUILT_INS
from ..loading import files_in

CATALOGUES: dict[Side, Catalogue[Any]] = {"problem": PROBLEMS, "solver": SOLVERS}


@cache
def entry_points(side: Side) -> dict[str, str]:
    """Return the ``module:name`` of each problem or solver that another package has installed."""
    from importlib import metadata

    found = metadata.entry_points(group=f"wolfepack.{side}s")
    return {point.name: f"{point.module}:{point.attr}" for point in found}


def is_built_in(side: Side, name: str) -> bool:
    """A later built-in gives way to an entry point. Those of 0.1.0 skip the slow search for one."""
    return name in CATALOGUES[side] and (name in BUILT_INS[side] or name not in entry_points(side))


def declaration(table: Table) -> type[Options] | None:
    """Return the class of a built-in, or None for any other table."""
    catalogue = CATALOGUES[table.side]
    if table.pickled or ":" in table.name:
        return None
    if is_built_in(table.side, table.name):
        return catalogue[table.name]
    if table.name in entry_points(table.side):
        return None
    if table.name.endswith(".py"):
        raise InputError(f'name the function in the file too, as in "{table.name}:function".')
    raise InputError(unknown(table.side, table.name, [*catalogue, *entry_points(table.side)]))


def revision(side: Side, name: str, is_object: bool) -> int:
    """Return the revision of a table. scipy's and users' solvers share that of their adapter."""
    if not is_object and is_built_in(side, name):
        return getattr(CATALOGUES[side][name], "revision", 1)
    return getattr(Foreign, "revision", 1) if side == "solver" else 1


def scipy_method(table: Table) -> str | None:
    is_scipy = table.side == "solver" and table.name.startswith("scipy:")
    return scipy_name(table.name.removeprefix("scipy:")) if is_scipy else None


def is_users(table: Table) -> bool:
    return declaration(table) is None and scipy_method(table) is None


def named_files(table: Table, options: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """A built-in declares which options are files. In a user's table, any text may be one."""
    if not (declared := declaration(table)):
        return files_in(options, folder)
    keys = declared.file_options()
    return {k: existing(folder, v) for k in keys if isinstance(v := options.get(k), str)}
