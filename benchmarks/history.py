"""The README's sweep with `history = true`, beside the same without.

The whole command is timed, with two workers. Each time is the median of three, taken in turn.
"""

import statistics
import tempfile
from pathlib import Path

from .measure import demo, print_table

ROUNDS = 3


def seconds(starts: int, more: str = "") -> float:
    with tempfile.TemporaryDirectory() as folder:
        return demo(Path(folder), starts, more)[0].seconds


def row(starts: int) -> list[str]:
    rounds = [
        (seconds(starts), seconds(starts, "[record]\nhistory = true\n")) for _ in range(ROUNDS)
    ]
    without, recording = map(statistics.median, zip(*rounds, strict=True))
    return [
        f"{42 * starts:,}",
        f"{without:.1f} s",
        f"{recording:.1f} s",
        f"{recording / without:.2f}",
    ]


def main() -> None:
    seconds(10)
    print_table(["Runs", "Without", "With", "Ratio"], map(row, (5000, 50_000)))


if __name__ == "__main__":
    main()
