"""Reading one output from a file that a program has written."""

import json
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ....base.errors import InputError, unknown
from ....base.text import read_text
from ...spec.values import identity
from ..labelled import Labelled, Labels
from .columns import Columns

_MOST_TEXT = 1 << 27  # A larger file of text would take gigabytes of memory to read.


@dataclass(frozen=True)
class OutputFile:
    name: str
    """The name of the output."""
    file: str
    column: str | int | None = None
    index: str | int | None = None

    def read(self, folder: Path) -> Any:
        """Return the output's value, or raise an `InputError` that names the file."""
        path = folder / self.file
        try:
            if not path.is_file():
                raise InputError(
                    "the program wrote no such file. It should write it in the folder in which it "
                    "is started."
                )
            return _READERS.get(path.suffix.lower(), _from_text)(self, path)
        except InputError as error:
            cause = str(error).removeprefix(str(path)).lstrip(":, ")
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
            said = str(getattr(error, "strerror", None) or error).partition(". ")[0].rstrip(".")
            cause = (
                f"cannot be read as a {path.suffix} file ({said}). It should be written whole, in "
                "the format that its name says, and hold no pickled objects."
            )
        raise InputError(f"The output {self.name}, from {self.file}: {cause}")

    @property
    def picked(self) -> str | int:
        return self.name if self.column is None else self.column


def _position(picked: str | int, names: Sequence[str], width: int) -> int:
    """Return the place, from 0, of the column with this name or this number from 1."""
    if isinstance(picked, int):
        if picked > width:
            raise InputError(f"there is no column {picked}. They count from 1 to {width}.")
        return picked - 1
    if not names:
        raise InputError(
            f'no heading gives each of its {width} columns one name, so "{picked}" cannot be '
            "found. Give `column` and `index` as numbers, which count from 1."
        )
    if picked not in names:
        raise InputError(f"{unknown('name', picked, names)} `column` can say which to read.")
    if names.count(picked) > 1:
        raise InputError(f'two columns are named "{picked}". Give its number, counted from 1.')
    return names.index(picked)


def _member(picked: str | int, names: Sequence[str]) -> str:
    """Check that a file of named arrays has the one that is `picked`."""
    if isinstance(picked, int):
        raise InputError(f"has names, not numbered columns. Choose from: {', '.join(names)}.")
    if not names:
        raise InputError(f'is empty, so it has no "{picked}".')
    return names[_position(picked, names, len(names))]


def _from_table(
    wanted: OutputFile, names: Sequence[str], width: int, read: Callable[[int, bool], Any]
) -> Any:
    """Pick from a table. If nothing names a column, all but the index make the output."""
    index = None if wanted.index is None else _position(wanted.index, names, width)
    if names or wanted.column is not None:
        values = read(_position(wanted.picked, names, width), False)
    elif others := [read(position, False) for position in range(width) if position != index]:
        values = others[0] if len(others) == 1 else np.stack(others, axis=1)
    else:
        raise InputError("has no column beside the index.")
    if index is None:
        return values[0] if len(values) == 1 else values
    return _indexed(values, [], Labels(0, names[index] if names else "", read(index, True)))


def _from_text(wanted: OutputFile, path: Path) -> Any:
    names = [name for name in (wanted.picked, wanted.index) if isinstance(name, str)]
    table = Columns(read_text(path, _MOST_TEXT), names)
    if wanted.column is None and table.width > 1 and wanted.name in " ".join(table.remarks).split():
        _position(wanted.name, table.names, table.width)  # The name is not meant for all columns.
    return _from_table(wanted, table.names, table.width, table.read)


def _from_array(wanted: OutputFile, array: Any) -> Any:
    """Pick from an array that has no name, and may be a table."""
    if names := array.dtype.names:
        rows = np.atleast_1d(array)
        return _from_table(wanted, names, len(names), lambda at, _: rows[names[at]])
    if wanted.column is None and wanted.index is None:
        return array
    if array.ndim != 2:
        raise InputError("holds no matrix, so it has no columns. Leave out `column` and `index`.")
    return _from_table(wanted, [], array.shape[1], lambda at, _: array[:, at])


def _from_named(wanted: OutputFile, arrays: Any) -> Any:
    values = arrays[name := _member(wanted.picked, list(arrays))]
    array = _as_array(name, values)
    if wanted.index is None:
        return values
    name = _member(wanted.index, list(arrays))
    return _indexed(array, [], Labels(0, name, _as_array(name, arrays[name])))


def _as_array(name: str, values: Any) -> Any:
    if values is None:
        raise InputError(f'"{name}" is null. It should have a value.')
    if isinstance(values, np.ndarray):
        return values
    array = np.array(values, object)
    if str in (kinds := set(map(type, array.flat))) and kinds & {int, float}:
        word = next(member for member in array.flat if isinstance(member, str))
        raise InputError(f'"{name}" has "{word}" among its numbers. Write a number, or NaN.')
    return array


def _from_numpy(wanted: OutputFile, path: Path) -> Any:
    with path.open("rb") as file:
        found = np.load(file, allow_pickle=False)
        return (_from_array if isinstance(found, np.ndarray) else _from_named)(wanted, found)


def _from_json(wanted: OutputFile, path: Path) -> Any:
    found = json.loads(read_text(path, _MOST_TEXT), object_pairs_hook=_without_repeats)
    if found and isinstance(found, list) and all(isinstance(row, dict) for row in found):
        names = [name for name in found[0] if all(name in row for row in found)]
        found = {name: [row[name] for row in found] for name in names}
    if isinstance(found, dict):
        return _from_named(wanted, found)
    if wanted.column is None and wanted.index is None:
        return _from_named(wanted, {wanted.name: found})
    return _from_array(wanted, _as_array(wanted.name, found))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f'an object has "{name}" twice. Write it once.')
        found[name] = value
    return found


def _from_netcdf(wanted: OutputFile, path: Path) -> Any:
    import netCDF4

    with netCDF4.Dataset(path, auto_complex=True) as file:
        arrays = file.variables
        # The library would read zeros beyond the end of a file in the classic format.
        sizes = (array.size * array.dtype.itemsize for array in arrays.values())
        if file.data_model.startswith("NETCDF3") and path.stat().st_size < sum(sizes):
            raise InputError("is cut short. The program should close it before it ends.")
        array = arrays[_member(wanted.picked, list(arrays))]
        values, index = _netcdf_values(array), None
        if np.size(values) and np.ma.getmaskarray(values).all():
            raise InputError(f"{array.name} has only fill values. The program should write it.")
        dims = array.dimensions[: np.ndim(values)]
        if wanted.index is not None:
            given = arrays[_member(wanted.index, list(arrays))]
            if not (index := _netcdf_labels(given, dims)):
                raise InputError(f"{given.name} should lie along one dimension of {array.name}.")
        own = (_netcdf_labels(arrays[dim], dims) for dim in dims if dim in arrays)
        labels = [each for each in own if each and not (index and each.axis == index.axis)]
        return _indexed(values, labels, index) if index else Labelled(values, labels, True)


def _netcdf_values(array: Any) -> Any:
    """Read a variable. The classic format has text as a further dimension of letters."""
    import netCDF4

    values = array[...]
    is_spelt = np.ndim(values) and values.dtype.kind == "S"
    return netCDF4.chartostring(values) if is_spelt else values


def _netcdf_labels(array: Any, dims: Sequence[str]) -> Labels | None:
    """Return a variable as labels, if it lies along one of `dims`. Times since a date are dates."""
    import netCDF4

    along, values = array.dimensions, _netcdf_values(array)
    if np.ndim(values) != 1 or along[0] not in dims:
        return None
    if np.ma.is_masked(values):
        raise InputError(f"some values of {array.name} were never written. Write them all.")
    if re.search(r" since +\d+-\d", units := str(getattr(array, "units", ""))):
        calendar = getattr(array, "calendar", "standard").lower()
        dates: Any = netCDF4.num2date(values, units, calendar, only_use_cftime_datetimes=False)
        if all(isinstance(date, datetime) for date in dates):
            values = np.array(dates, "datetime64[us]")
    return Labels(dims.index(along[0]), array.name, np.asarray(values))


def _indexed(values: Any, others: list[Labels], index: Labels) -> Labelled:
    """Label `values` by `index`, and take once each row that a restarted program has repeated."""
    axis, name, labels = index
    if labels.ndim != 1 or labels.shape != values.shape[axis : axis + 1]:
        raise InputError(
            f"the values have the shape {values.shape}, and the index has {labels.shape}. It "
            "should have one label for each row."
        )
    firsts: dict[Any, int] = {}
    rows = np.moveaxis(values, axis, 0)
    for row, label in enumerate(labels.tolist()):
        if label in (None, np.inf, -np.inf) or label != label:
            raise InputError(f"the index is {label} in row {row + 1}. It should be finite.")
        first = firsts.setdefault(label, row)
        if first != row and identity(rows[[first]].tolist()) != identity(rows[[row]].tolist()):
            raise InputError(
                f"rows {first + 1} and {row + 1} both have {name or 'the index'} = {label}, but "
                "other values. Write the index with more digits, or have a restarted program "
                "first remove the rows that it will write again."
            )
    kept = list(firsts.values())
    return Labelled(values.take(kept, axis), [*others, Labels(axis, name, labels[kept])], True)


_READERS = {".json": _from_json, ".npy": _from_numpy, ".npz": _from_numpy}
_READERS |= dict.fromkeys((".nc", ".nc3", ".nc4", ".cdf", ".netcdf"), _from_netcdf)
