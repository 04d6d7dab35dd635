"""Time, memory and storage from 1000 to 100,000 cases of ten options, beside a grid of as many."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import wolfepack as wp

from .measure import bytes_in, print_table, wolfepack

KEYS = [f"x{i}" for i in range(10)]
TASK = f"def total({', '.join(KEYS)}):\n    return {' + '.join(KEYS)}\n"


def children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def measure(folder: Path, name: str, options: str, runs: int) -> list[float]:
    """CPU seconds, the driver's bytes and the store's, of a sweep whose results are checked."""
    sweep, store = folder / f"{name}.toml", folder / f"{name}.zarr"
    sweep.write_text(f'[[task]]\nname = "task.py:total"\n{options}\n')
    before = children_seconds()
    held = wolfepack("run", sweep, "--store", store, "--workers", 2).driver_bytes
    seconds = children_seconds() - before
    ds = wp.open_results(store).load()
    assert ds.f.size == runs and (abs(ds.f - sum(ds[key] for key in KEYS)) < 1e-9).all()
    return [seconds, held, bytes_in(store)]


def main() -> None:
    costs = {}
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("task.py").write_text(TASK)
        lengths = dict(zip(KEYS, [2, 5] * 5, strict=True))
        axes = "\n".join(f"{key} = {list(range(length))}" for key, length in lengths.items())
        grid = costs["a grid of 100,000"] = measure(folder, "grid", axes, 100_000)
        for count in (1000, 10_000, 100_000):
            rows = np.random.default_rng(0).random((count, len(KEYS)))
            pd.DataFrame(rows, columns=KEYS).to_csv(folder / "cases.csv", index=False)
            listed = measure(folder, f"listed{count}", 'cases = "cases.csv"', count)
            costs[f"{count:,} rows of a CSV file"] = listed
        ranges = "\n".join(f"{key} = {{ from = 0.0, to = 1.0 }}" for key in KEYS)
        for count, title in ((100_000, "100,000 Sobol points"), (101_000, "and 1000 more")):
            costs[title] = measure(folder, "drawn", f"sample.count = {count}\n{ranges}", count)
    print_table(
        ["Settings", "CPU time", "Of the grid's", "Driver's peak memory", "Store"],
        (
            [
                title,
                f"{s:.1f} s",
                f"{s / grid[0]:.2f}",
                f"{held >> 20} MiB",
                f"{disk / 2**20:.1f} MiB",
            ]
            for title, (s, held, disk) in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
