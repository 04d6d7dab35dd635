import pytest

from wolfepack.sweeps import Store, summarise


@pytest.mark.lengthy
def test_a_row_of_several_problems_has_no_lowest_f(mine):
    mine.sweep(problem="a = { from = 1, to = 30, step = 1 }", solver="steps = [0]")
    assert "lowest f" not in mine("run", "sweep.toml").out
    mine.sweep(solver="steps = { from = 1, to = 30, step = 1 }")
    assert "lowest f" in mine("run", "sweep.toml", "--store", "one.zarr").out
    lowest = min(outcome.best for outcome in summarise(Store(mine.folder / "one.zarr")))
    assert lowest == mine.results("one.zarr").f.min()
