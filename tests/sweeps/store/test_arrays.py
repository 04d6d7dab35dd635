"""A variable is read and written by cell, whatever the shape of its chunks."""

import numpy as np
import pytest
import zarr

from wolfepack.sweeps.store.arrays import DurableFolder, Variable, create_array


@pytest.mark.parametrize("seed", range(40))
def test_cells_are_where_zarr_has_them(tmp_path, seed):
    random = np.random.default_rng(seed)
    shape, extents = random.integers(1, 6, (2, 3)).tolist()
    row, tile = random.integers(1, 4, (2, seed % 2)).tolist()
    folder, dims = DurableFolder(tmp_path / "v", tmp_path), "abcd"[: 3 + len(row)]
    create_array(folder, list(dims), shape + row, extents + tile, "f8", np.nan)
    variable, expected = Variable(folder, 3), np.full((np.prod(shape), *row), np.nan)
    for _ in range(3):
        cells = np.flatnonzero(random.random(len(expected)) < 0.6)
        expected[cells] = values = random.normal(size=(len(cells), *row))
        variable.write(cells, values, np.arange(len(cells)))
        variable.clear(cells[::5])
        expected[cells[::5]] = np.nan
    stored = zarr.open_array(tmp_path / "v")[...]
    np.testing.assert_array_equal(stored.reshape(expected.shape), expected)
    cells = random.integers(len(expected), size=(4, 5))
    np.testing.assert_array_equal(variable.read(cells), expected[cells])
    for chunk in variable.chunks:
        np.testing.assert_array_equal(variable.load(chunk), expected[variable.cells(chunk)])


@pytest.mark.parametrize(("dtype", "fill"), [("i1", 0), ("i8", -1), ("f8", np.nan), (str, "")])
def test_numbers_go_past_zarrs_threads_and_text_does_not(tmp_path, dtype, fill):
    folder = DurableFolder(tmp_path / "v", tmp_path)
    create_array(folder, ["a"], [3], [2], dtype, fill)
    assert Variable(folder, 1)._is_plain == (dtype is not str)
