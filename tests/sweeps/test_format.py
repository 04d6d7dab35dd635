"""A store of each released format opens, whole, and resumes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp


@pytest.fixture
def released(project):
    shutil.copytree(Path(__file__).with_name("format-1"), project.folder, dirs_exist_ok=True)
    return project


def assert_true_to_its_sweep(ds):
    line = ds.sel(problem="line é", solver="stay", shape="flat").dropna("start", subset=["f"])
    x = line.x.isel(variable=0)
    for name, expected in {"f": x * line.slope, "gap": x * line.slope + 100, "first": x}.items():
        xr.testing.assert_equal(line[name].variable, expected.transpose(*x.dims).variable)
    np.testing.assert_array_equal(line.pair, np.stack([x, -x], axis=-1))
    np.testing.assert_array_equal(x.sel(twice=True), 2 * x.sel(twice=False))
    np.testing.assert_array_equal(line.history.isel(evaluation=-1, twice=0), line.f.isel(twice=0))
    norm = ds.sel(problem="norm").sel(start=line.start.values)
    np.testing.assert_allclose(norm.f, np.sqrt((norm.x**2).sum("variable")))
    assert (ds.status.sel(problem="line é", shape="broken", slope=-1.5, start=0) == "crashed").all()


def test_format_1_opens(released):
    ds = released.results()
    assert_true_to_its_sweep(ds)
    assert (ds.status.sel(start=1) == "pending").all()
    assert "exited with status 7" in released("logs", "sweep.zarr").out
    assert wp.replay("sweep.zarr", problem="norm", twice=True, start=0).reproduced == 1


def test_format_1_resumes_and_grows(released):
    before = released.results().sel(start=[0])
    released("run", "sweep.toml", expect=1)
    released.edit("sweep.toml", "slope = [3, -1.5]", "slope = [3, -1.5, 8]")
    released("run", "sweep.toml", expect=1)
    after = released.results()
    assert not (after.status == "pending").any()
    xr.testing.assert_equal(after.sel(start=[0], slope=before.slope), before)
    assert_true_to_its_sweep(after)
