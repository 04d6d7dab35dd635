"""What one more value on an axis of 40 writes to the disk, beside the size of the store."""

import resource
import tempfile
from pathlib import Path

from .measure import print_table, wolfepack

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
            size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
            before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
            wolfepack("run", sweep, "--store", store, "--workers", 2)
        written = 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)
    if not written:
        raise SystemExit("This file system does not count writes. Set TMPDIR to one on a disk.")
    shape = " × ".join(f"{others.get(key, '**40**')}" for key in ("a", "c2", "start"))
    return [shape, *(f"{n / 2**20:.1f} MiB" for n in (size, written)), f"{written / size:.0%}"]


def main() -> None:
    header = ["Problems × solvers × starts", "Store", "Written", "Share"]
    print_table(header, (row(*case) for case in CASES))


if __name__ == "__main__":
    main()
