"""The driver's memory and the command's time, from 210,000 runs to 21 million; and --help."""

import tempfile
from pathlib import Path

from .measure import demo, print_table, wolfepack


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        demo(Path(folder), 10)
        costs = {42 * starts: demo(Path(folder), starts)[0] for starts in (5000, 50_000, 500_000)}
    print_table(
        ["Runs", "Time", "Time a run", "Driver's peak memory"],
        (
            [
                f"{runs:,}",
                f"{c.seconds:.1f} s",
                f"{c.seconds / runs * 1e6:.1f} µs",
                f"{c.driver_bytes >> 20} MiB",
            ]
            for runs, c in costs.items()
        ),
    )
    print(f"\n`wolfepack --help`: {sorted(wolfepack('--help').seconds for _ in range(5))[2]:.2f} s")


if __name__ == "__main__":
    main()
