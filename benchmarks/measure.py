"""Timing a whole command, and printing a table."""

import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

DEMO = Path(__file__).parents[1] / "examples/memoryless-threshold.toml"


class Cost(NamedTuple):
    seconds: float
    driver_bytes: int
    """The most resident memory of the command's own process, sampled ten times a second."""


def wolfepack(*arguments: object) -> Cost:
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "wolfepack", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while True:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            with suppress(psutil.TimeoutExpired):
                if process.wait(0.1):
                    raise RuntimeError(f"{command} failed")
                return Cost(time.perf_counter() - began, peak)


def demo(folder: Path, starts: int, more: str = "") -> tuple[Cost, Path]:
    """Run the README's sweep with this many starts on two workers; give its cost and store."""
    sweep, store = folder / f"{starts}.toml", folder / f"{starts}.zarr"
    sweep.write_text(DEMO.read_text().replace("count = 5000", f"count = {starts}") + more)
    return wolfepack("run", sweep, "--store", store, "--workers", 2), store


def bytes_in(store: Path, since: float = 0.0) -> int:
    files = (path.stat() for path in store.rglob("*") if path.is_file())
    return sum(file.st_size for file in files if file.st_mtime >= since)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
