import json

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps.store.schema import PROBLEMS_AND_SOLVERS


def _by_hand(coords, status="stationary", depends_on=None, marks=None, **variables):
    shape = [len(labels) for labels in coords.values()]

    def cells(values, *row):
        return (*coords, *row), np.broadcast_to(values, shape + [np.shape(values)[-1] for _ in row])

    variables = {"f": 1.0, "gap": np.nan, "evaluations": 10.0} | variables
    rows = {"history": ["evaluation"], "x": ["variable"], "eigenvalues": ["eigenvalues_index"]}
    rows |= {name: ["evaluation"] for name in variables if name.startswith("history_")}
    arrays = {name: cells(np.array(v, float), *rows.get(name, [])) for name, v in variables.items()}
    coords = coords | ({"evaluation": marks} if marks is not None else {})
    status = (arrays["f"][0], np.broadcast_to(status, shape))
    attrs = {"depends_on": json.dumps(depends_on or {})}
    ds = xr.Dataset({"status": status, **arrays}, coords, attrs)
    for name in variables:
        if (measure := name.removeprefix("run_")) in PROBLEMS_AND_SOLVERS.measures:
            ds[name].attrs["measure"] = measure
    return ds


@pytest.fixture
def by_hand():
    """Makes a Dataset from its coordinates, and values that broadcast to them."""
    return _by_hand


@pytest.fixture
def repeated():
    """bfgs has two runs, shown at each of three memories; lbfgs has six, and one is pending."""
    return _by_hand(
        {"solver": ["bfgs", "lbfgs"], "memory": [1, 2, 3], "start": [0, 1]},
        status=[
            [["stationary", "stalled"]] * 3,
            [["stalled", "error"], ["target", "stalled"], ["stationary", "pending"]],
        ],
        depends_on={"solver": {"bfgs": [], "lbfgs": ["memory"]}},
        f=[[[1, 2]] * 3, [[3, np.nan], [4, 5], [6, -99]]],
    )


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """48 runs: 3 problem settings, 4 solver settings and 4 starts."""
    path = tmp_path_factory.mktemp("analysis") / "two by two.zarr"
    sweep = {
        "name": "two-by-two",
        "problem": [
            {"name": "norm", "n": [2, 3]},
            {"name": "nonsmooth_rosenbrock", "label": "_<script>$\\oops$"},
        ],
        "solver": [{"name": "bfgs", "label": "=1+1"}, {"name": "lbfgs", "memory": [5, 1, 2]}],
        "start": {"count": 4},
        "stop": {"max_evaluations": 200},
        "record": {"history": True, "x": True},
    }
    wp.run(sweep, path, workers=1, progress=False)
    return path
