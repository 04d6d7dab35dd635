"""What one more value on an axis of 40 writes, beside the size of the store.

The system's count is in whole blocks, and includes folders and working files.
"""

import resource
import tempfile
import time
from pathlib import Path

from .measure import bytes_in, print_table, wolfepack

SWEEP = """
problem = {{ name = "ridge", n = 30, a = {a} }}
solver = {{ name = "lbfgs", memory = 1, c2 = {c2} }}
start = {{ count = {start} }}
stop = {{ max_iterations = 1000, stationarity_tol = 0 }}
"""
CASES = [
    ("a", {"c2": 2, "start": 5000}),
    ("a", {"c2": 2, "start": 50_000}),
    ("c2", {"a": 1000, "start": 25}),
    ("start", {"a": 1000, "c2": 25}),
]


def row(axis: str, others: dict[str, int]) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        sweep, store = Path(folder, "sweep.toml"), Path(folder, "sweep.zarr")
        for length in 40, 41:
            lengths = others | {axis: length}
            a = [9 + k / 2048 for k in range(lengths["a"])]
            c2 = [0.5 + k / 2048 for k in range(lengths["c2"])]
            sweep.write_text(SWEEP.format(a=a, c2=c2, start=lengths["start"]))
            size, began = bytes_in(store), time.time()
            before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
            wolfepack("run", sweep, "--store", store, "--workers", 2)
        written = 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)
        new = bytes_in(store, began)
    if not written:
        raise SystemExit("This file system does not count writes. Set TMPDIR to one on a disk.")
    shape = " × ".join(f"{others.get(key, '**40**')}" for key in ("a", "c2", "start"))
    shares = (f"{n / 2**20:.2f} MiB, {n / size:.1%}" for n in (new, written))
    return [shape, f"{size / 2**20:.1f} MiB", *shares]


def main() -> None:
    header = ["Problems × solvers × starts", "Store", "In the files written", "The system's count"]
    print_table(header, (row(*case) for case in CASES))


if __name__ == "__main__":
    main()
