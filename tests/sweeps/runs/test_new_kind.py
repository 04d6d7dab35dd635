"""A new kind of run is one file and one registration, and gets all that the engine does."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps.runs import registry

SWEEP = """
[[task]]
sum = ["a", "b"]
a = [0, 10]
cases = [{ b = 0 }, { b = 2 }]
where = "a + b < 12"

[start]
count = 2
"""


@pytest.mark.lengthy
def test_a_toy_kind_is_planned_run_grown_and_replayed(project, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(registry.KEYED_TASKS, "sum", importlib.import_module("toy_kind").Sum)

    project.write("sweep.toml", SWEEP)
    assert "6, of which 6 to do" in project("plan", "sweep.toml").out
    project("run", "sweep.toml", expect=1)
    assert "ZeroDivisionError" in project("logs", "sweep.zarr").out
    project.edit("sweep.toml", "12", "13")
    assert "8, of which 2 to do" in project("plan", "sweep.toml").out
    project("run", "sweep.toml", expect=1)

    ds = project.results().sel(task="sum")
    expected = (ds.b + ds.a + ds.start).transpose(*ds.total.dims)
    np.testing.assert_array_equal(ds.total, expected.where(expected > 0))
    trace = wp.replay("sweep.zarr", a=10, b=2, start=1)
    assert (trace.total, trace.reproduced) == (13, 1)
