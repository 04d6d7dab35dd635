"""Putting the recorded parts of each output together, with its labels as coordinates.

The labels are read at once, since they decide the Dataset's shape. The values stay lazy.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .grid import Grid
from .keys import TIMES, Key
from .schema import row_dimensions

_LOADED_LABELS = 1 << 22  # Up to this many labels are compared in memory, and more in chunks.


def assemble(ds: xr.Dataset, grid: Grid, gave_outputs: xr.Variable) -> xr.Dataset:
    """Replace the parts in `ds` by whole outputs. `gave_outputs` marks the runs that ended well."""
    stored = {Key.parse(key): name for key, name in grid.variables().items()}
    in_parts = {key.whole for key in stored if key != key.whole}
    stored = {key: name for key, name in stored.items() if key.whole in in_parts and name in ds}
    outputs = defaultdict[Key, dict[Key, xr.Variable]](dict)
    for key, name in stored.items():
        outputs[Key(key.name, key.form, key.text_axes)][key] = ds[name].variable
    ds, names = ds.drop_vars(stored.values()), grid.output_names()
    taken: set[Hashable] = {*ds.variables, *ds.dims, *map(names.get, in_parts)}
    shared: dict[str, dict[str, xr.Variable]] = {}

    # Where outputs compete for a name, their order must not be that in which the runs finished.
    for output in sorted(outputs, key=lambda key: (key.name in ("x", "history"), key)):
        name, parts = names[output.whole], outputs[output]
        if not {"", *output.text_axes} <= {key.axis for key in parts}:
            continue  # Its first run is being stored just now.
        if output != max(key for key in outputs if key.whole == output.whole):
            name = _claim(f"{name}_unlabelled", taken)
        dims = row_dimensions(name, output.rank, ())
        values = _values({key.part: part for key, part in parts.items() if not key.axis}, dims)
        for axis, dim in enumerate(dims):
            its = {key: parts[key] for key in sorted(parts) if key.axis == str(axis)}
            if str(axis) in output.text_axes:
                values, words = _lined_up(values, dim, list(its.values()))
                labels = dict.fromkeys(its, words)
            else:
                labels = _coordinates(its, dim, values.sizes[dim], gave_outputs)
            if labels and all(key.sharing and key.label for key in labels):
                named = {key.label: coordinate for key, coordinate in labels.items()}
                if twin := next((d for d in shared if _are_same(shared[d], named)), ""):
                    values = _along(values, {dim: twin})
                    continue
                shared[dim] = named
            for key, coordinate in labels.items():
                if key.part == "words":
                    ds.coords[dim] = coordinate
                if key.label and key.label not in {*taken, *dims}:
                    ds.coords[_claim(key.label, taken)] = coordinate
                elif key.part != "words":
                    ds.coords[_claim(f"{name}_{key.suffix}", taken)] = coordinate
        ds[name] = values
    return ds


def _claim(name: str, taken: set[Hashable]) -> str:
    while name in taken:
        name = f"output_{name}"
    taken.add(name)
    return name


def _along(array: xr.Variable, renamed: Mapping[Any, Any]) -> xr.Variable:
    return xr.Variable([renamed.get(dim, dim) for dim in array.dims], array.data)


def _blank(array: Any) -> Any:
    return "" if array.dtype.kind in "OTU" else np.nan


def _fitted(part: xr.Variable, sizes: Mapping[str, int]) -> xr.Variable:
    """Give the last dimensions of `part` these names and lengths. In the store it has its own."""
    part = _along(part, dict(zip(part.dims[::-1], reversed(list(sizes)), strict=False)))
    part = part.isel({dim: slice(size) for dim, size in sizes.items()})
    lacking = {dim: (0, n - part.sizes[dim]) for dim, n in sizes.items() if n > part.sizes[dim]}
    return part.pad(lacking, constant_values=_blank(part)) if lacking else part


def _values(parts: Mapping[str, xr.Variable], dims: list[str]) -> xr.Variable:
    """Join the values of all runs, as complex numbers or as text if any run needs that."""
    shapes = [part.shape[part.ndim - len(dims) :] for part in parts.values()]
    sizes = dict(zip(dims, map(max, zip(*shapes, strict=True)), strict=True))
    parts = {name: _fitted(part, sizes) for name, part in parts.items()}
    values = parts.get("", xr.full_like(next(iter(parts.values())), np.nan, float))
    if "real" in parts and "imag" in parts:
        values = _elementwise(_complex, complex, values, parts["real"], parts["imag"])
    if "text" in parts:
        values = _elementwise(_texts, object, values, parts["text"])
    return values


def _elementwise(function: Any, dtype: Any, *arrays: xr.Variable) -> Any:
    return xr.apply_ufunc(function, *arrays, dask="parallelized", output_dtypes=[dtype])


def _complex(plain: Any, real: Any, imag: Any) -> Any:
    joined = np.where(np.isnan(plain), real, plain).astype(complex)
    joined.imag = np.where(np.isnan(plain), imag, 0)  # Adding 1j * inf would give NaN.
    return joined


def _texts(numbers: Any, texts: Any) -> Any:
    joined, is_number = texts.astype(object), ~np.isnan(numbers)
    joined[is_number] = [str(number).removesuffix(".0") for number in numbers[is_number]]
    return joined


def _lined_up(
    values: xr.Variable, dim: str, parts: list[xr.Variable]
) -> tuple[xr.Variable, xr.Variable]:
    """Move each run's values to the places of their text labels. Return them and all the labels.

    The labels are sorted, unless every run has the same list. A label that a run repeats has a
    place for each time.
    """
    lists: Any = parts[0].compute()
    for part in parts[1:]:  # The labels have other names in other runs.
        lists = lists.where(lists != "", part.compute())
    numbers, texts = pd.factorize(lists.values.ravel())
    own = [_numbered(json.loads(text or "[]")) for text in texts]
    given = list(filter(None, own))
    every = given[0] if len(given) == 1 else sorted(set().union(*given))
    place = {label: number for number, label in enumerate(every)}
    places = [[place[label] for label in labels] for labels in own]

    def move(block: Any, numbers: Any) -> Any:
        numbers = np.broadcast_to(numbers, block.shape[:-1])
        moved = np.full((*numbers.shape, len(every)), _blank(block), block.dtype)
        for index, number in np.ndenumerate(numbers):
            moved[index][places[number]] = block[index][: len(places[number])]
        return moved

    moved = xr.apply_ufunc(
        move,
        values.chunk({dim: -1}) if values.chunks and values.size else values.compute(),
        xr.Variable(lists.dims, numbers.reshape(lists.shape)),
        input_core_dims=[[dim], []],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[values.dtype],
        dask_gufunc_kwargs={"output_sizes": {dim: len(every)}},
    )
    words = np.array([label for label, _ in every], str)
    return moved.transpose(*values.dims), xr.Variable(dim, words)


def _numbered(labels: list[str]) -> list[tuple[str, int]]:
    """Pair each label with the number of times that it has come so far."""
    seen, numbered = Counter[str](), []
    for label in labels:
        seen[label] += 1
        numbered.append((label, seen[label]))
    return numbered


def _coordinates(
    parts: Mapping[Key, xr.Variable], dim: str, size: int, gave_outputs: xr.Variable
) -> dict[Key, xr.Variable]:
    """Return each set of numeric labels, along only those dimensions in which the runs differ.

    So xarray keeps the times in a mean over the starts only if the starts do share their times.
    """
    found = {}
    for key, part in parts.items():
        labels: Any = _fitted(part, {dim: size})
        if labels.size <= _LOADED_LABELS:
            labels = labels.compute()
        is_position = labels.isnull() | (labels == xr.Variable(dim, np.arange(size)))
        if not key.label and key.part == "numbers" and is_position.all():
            continue
        # A run that gave no labels must not seem to have those of others. No label is infinite.
        labels = labels.where(labels.notnull().any(dim) | ~gave_outputs, np.inf)
        for across in gave_outputs.dims[::-1]:
            highest = labels.fillna(-np.inf).max(across)
            if (highest <= labels.fillna(np.inf).min(across)).all():
                labels = highest.where(highest > -np.inf)
        found[key] = labels.where(labels < np.inf).astype(TIMES.get(key.part, float))
    return found


def _are_same(ours: Mapping[str, Any], theirs: Mapping[str, xr.Variable]) -> bool:
    """Whether two dimensions have labels with the same names, which agree in every run."""
    return ours.keys() == theirs.keys() and all(
        a.equals(_along(b, {b.dims[-1]: a.dims[-1]}))
        for a, b in ((ours[name], theirs[name]) for name in ours)
    )
