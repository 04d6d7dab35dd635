"""A variable is read and written by cell, whatever the shape of its chunks."""

import numpy as np
import pytest
import zarr

from wolfepack.sweeps.store.arrays import Variable, array_files
from wolfepack.sweeps.store.inventory import Inventory
from wolfepack.sweeps.store.writer import Writer


def create(folder, dimensions, *arguments):
    (folder / "wolfepack").mkdir()
    writer, inventory = Writer(folder), Inventory(folder)
    writer.put_folder("v", array_files(*arguments))
    variable = Variable(folder, "v", tuple(arguments[1][:dimensions]), inventory)
    inventory.enter("v", variable.metadata(), set())
    return writer, variable


@pytest.mark.parametrize("seed", range(40))
def test_cells_are_where_zarr_has_them(tmp_path, seed):
    random = np.random.default_rng(seed)
    shape, extents = random.integers(1, 5, (2, 3)).tolist()
    row, tile = random.integers([[1], [2]], 4, (2, seed % 3)).tolist()
    dims = list("abcde"[: 3 + len(row)])
    writer, variable = create(tmp_path, 3, dims, shape + row, extents + tile, "f8", np.nan)
    expected = np.full((np.prod(shape), *row), np.nan)
    for _ in range(3):
        expected = np.pad(expected, [(0, 0), *[(0, 1)] * len(row)], constant_values=np.nan)
        cells = np.flatnonzero(random.random(len(expected)) < 0.6)
        expected[cells] = values = random.normal(size=(len(cells), *expected.shape[1:]))
        variable.write(writer, cells, values, np.arange(len(cells)))
        variable.clear(writer, cells[::5])
        expected[cells[::5]] = np.nan
    stored = zarr.open_array(tmp_path / "v")[...]
    np.testing.assert_array_equal(stored.reshape(expected.shape), expected)
    cells = random.integers(len(expected), size=(4, 5))
    np.testing.assert_array_equal(variable.read(cells), expected[cells])
    for chunk in variable.chunks:
        np.testing.assert_array_equal(variable.load(chunk), expected[variable.cells(chunk)])


def test_text_is_written_as_zarr_reads_it(tmp_path):
    writer, variable = create(tmp_path, 2, ["a", "b"], [3, 2], [2, 2], str, "")
    texts = np.array(["é", "a\0b", "long " * 99], np.dtypes.StringDType())
    variable.write(writer, np.array([1, 2, 5]), texts, np.arange(3))
    expected = ["", texts[0], texts[1], "", "", texts[2]]
    assert zarr.open_array(tmp_path / "v")[...].ravel().tolist() == expected
    assert variable.read(np.arange(6)).tolist() == expected
