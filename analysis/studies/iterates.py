"""The path of a run, from a sweep that records x along an axis of `max_iterations`."""

import numpy as np
import xarray as xr


def iterates(run: xr.Dataset) -> np.ndarray:
    """Return x₀, x₁, … in rows. A run that ends early repeats its last point."""
    return run["x"].squeeze().transpose("max_iterations", ...).values
