"""Results in one file, for an archive: a whole store as a zip, or a Dataset as NetCDF or a zip."""

import json
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from io import BufferedWriter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import ZipStore

from ...base.errors import InputError
from ...base.status import Status
from .disk import stamp
from .failures import TEXTS
from .inventory import INVENTORY, damage
from .layout import coordinates
from .ledger import LEDGER
from .manifest import MANIFEST
from .repair import lost_files
from .schema import KEPT_FOLDERS, PRIVATE
from .store import Store

SUFFIXES = (".nc", ".zip")
_TYPES = "wolfepack_types"
"""The attribute with the type of each variable, which neither format keeps exactly."""
_TIME_UNITS = {"M": "microseconds since 1970-01-01", "m": "microseconds"}
_STATUS = f"S{max(map(len, Status.__members__))}"


def zip_store(folder: Path, file: BufferedWriter) -> None:
    """Write all that belongs to a store's format, and none of its working files."""
    before = stamp(folder / "status" / "zarr.json")
    if lost := lost_files(Store(folder)):
        raise damage(folder, lost[0], "is missing")
    _zip(folder, _files_of_store(folder), file)
    if stamp(folder / "status" / "zarr.json") != before:
        raise InputError(f"{folder}: has grown or been recomputed meanwhile. Export it again.")


def _files_of_store(folder: Path) -> Iterator[Path]:
    """Yield the statuses first, so that a running sweep's archive has the values of all of them."""
    yield from sorted((folder / "status").iterdir())
    for name in ("zarr.json", f"{PRIVATE}/zarr.json", MANIFEST, INVENTORY, TEXTS):
        yield folder / name
    yield from sorted((folder / PRIVATE).glob("*.pickle"))
    store = Store(folder)
    for name in (*coordinates(store.grid), *store.arrays(), LEDGER, KEPT_FOLDERS):
        if name != "status":
            yield from sorted((folder / name).rglob("*"))


def _zip(folder: Path, paths: Iterable[Path], file: BufferedWriter) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in filter(Path.is_file, paths):
            archive.write(path, path.relative_to(folder))


def zip_dataset(ds: xr.Dataset, file: BufferedWriter) -> None:
    """Write `ds` as a zarr group. zarr's own zip store would list some of its files twice."""
    even = {dim: max(*sizes, 1) for dim, sizes in ds.unify_chunks().chunks.items()}
    ds, encoding = _storable(ds.chunk(even))
    ds["status"].load()
    with tempfile.TemporaryDirectory(dir=Path(file.name).parent, prefix=".") as folder:
        ds.to_zarr(folder, mode="w", consolidated=False, encoding=encoding)
        _zip(Path(folder), sorted(Path(folder).rglob("*")), file)


def write_netcdf(ds: xr.Dataset, file: BufferedWriter) -> None:
    """Write `ds`. The statuses are arrays of characters, as NetCDF compresses no other text."""
    ds, encoding = _storable(ds)
    ds["status"] = ds.status.astype(_STATUS).assign_attrs(_Encoding="utf-8")
    for name, variable in ds.variables.items():
        if variable.dtype.kind != "O":
            encoding[name] |= {"zlib": True, "complevel": 1}
        elif xr.apply_ufunc(_has_nul, variable, dask="parallelized", output_dtypes=[bool]).any():
            raise InputError(f"{name} has the character NUL, which NetCDF cannot hold. Use .zip.")
    ds.to_netcdf(file.name, engine="netcdf4", encoding=encoding, auto_complex=True)


def _storable(ds: xr.Dataset) -> tuple[xr.Dataset, dict[Any, dict[str, Any]]]:
    """Return `ds` with plain text and a note of its types, and the encoding of each variable."""
    types = {name: v.dtype.str if v.dtype.kind != "T" else "T" for name, v in ds.variables.items()}
    ds, encoding = ds.drop_encoding().assign_attrs({_TYPES: json.dumps(types)}), {}
    for name, variable in dict(ds.variables).items():
        units = _TIME_UNITS.get(variable.dtype.kind)
        encoding[name] = {"units": units, "dtype": "i8"} if units else {}
        if variable.dtype.kind in "OTU":  # ``.where`` leaves NaN among text.
            blank = Status.skipped.name if name == "status" else ""
            ds[name] = xr.DataArray(variable.astype(object)).fillna(blank).variable
            if name != "status":  # xarray would warn, and load it to learn its type.
                ds.variables[name].load()
    return ds, encoding


def _has_nul(texts: Any) -> Any:
    return np.vectorize(lambda text: "\0" in text, [bool])(texts)


def _cast(variable: xr.Variable, dtype: str) -> xr.Variable:
    """Text passes through objects, since NumPy cannot always cast one kind of it to another."""
    variable = variable.to_base_variable()
    cast: xr.Variable = (
        variable.astype(object) if variable.dtype.kind == "T" else variable
    ).astype(dtype)
    return cast


def is_exported(place: os.PathLike[str]) -> bool:
    """Whether `place`, as `reach` returns it, is the file of a Dataset and not a store."""
    return Path(place).suffix.lower() in SUFFIXES and Path(place).is_file()


def open_exported(path: Path) -> xr.Dataset:
    """Open a Dataset that `write_netcdf` or `zip_dataset` has written."""
    times: Any = {"decode_times": xr.coders.CFDatetimeCoder(time_unit="us"), "chunks": {}}
    try:
        if path.suffix.lower() == ".zip":
            ds = xr.open_zarr(ZipStore(path, mode="r"), consolidated=False, **times)
        else:
            ds = xr.open_dataset(path, engine="netcdf4", auto_complex=True, **times)
        types = json.loads(ds.attrs.pop(_TYPES))
    except KeyError:
        raise InputError(f"{path}: is not a file that `wolfepack export` wrote.") from None
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: holds no results that can be read ({error}).") from None
    variables = {name: _cast(ds.variables[name], dtype) for name, dtype in types.items()}
    coords = {name: variables.pop(name) for name in types if name in ds.coords}
    coords |= {name: labels.compute() for name, labels in coords.items() if labels.ndim < 2}
    attributes = {k: v.item() if isinstance(v, np.generic) else v for k, v in ds.attrs.items()}
    return xr.Dataset(variables, coords, attributes).drop_encoding()
