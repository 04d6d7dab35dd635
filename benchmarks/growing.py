"""What one more value on an axis of 40 writes to the disk, beside the size of the store."""

import resource
import tempfile
from pathlib import Path

from .measure import DEMO, print_table, wolfepack

AXIS = "a = { from = 9.317, to = 9.337, count = 21 }"


def row(starts: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        sweep, store = Path(folder, "sweep.toml"), Path(folder, "sweep.zarr")
        for values in 40, 41:
            text = DEMO.read_text().replace("count = 5000", f"count = {starts}")
            sweep.write_text(text.replace(AXIS, f"a = {[9 + k / 64 for k in range(values)]}"))
            size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
            before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
            wolfepack("run", sweep, "--store", store, "--workers", 2)
        written = 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)
    if not written:
        raise SystemExit("This file system does not count writes. Set TMPDIR to one on a disk.")
    return [
        f"{80 * starts:,}",
        *(f"{n / 2**20:.1f} MiB" for n in (size, written)),
        f"{written / size:.0%}",
    ]


def main() -> None:
    print_table(["Runs", "Store", "Written", "Share"], map(row, (5000, 50_000)))


if __name__ == "__main__":
    main()
