"""The peak memory of a submitted sweep's driver, when its runs give large outputs.

The jobs run on a private SLURM, and have four slots in all. The outputs are random, so they do not
shrink in the store, and they take almost no time to make, so the driver is what holds the sweep up.
The peak is the kernel's own high-water mark for the driver's process, as last seen before its end.
"""

import json
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.slurm import Slurm, obstacle, private_slurm

from .measure import print_table, wolfepack

CODE = """
import time
import numpy as np

def text(k):
    return {"out": np.random.default_rng(k).bytes(50_000).hex()}

def uneven(k):
    time.sleep(2 if k % 40 == 39 else 0)
    return text(k)

def array(k):
    return {"out": np.random.default_rng(k).random(6_250_000)}
"""
PROFILE = """
scheduler = "slurm"
cores = 4
memory = "8GiB"
walltime = "30min"
max_jobs = 1
host = "127.0.0.1"
"""
SWEEPS = {
    "3,000 texts of 100 kB": ("text", 3000),
    "The same, where one run in 40 takes two seconds": ("uneven", 3000),
    "20 arrays of 50 MB": ("array", 20),
}


def peak_mebibytes(slurm: Slurm, folder: Path, function: str, runs: int) -> int:
    sweep, profile, store = (folder / name for name in ("sweep.toml", "site.toml", "sweep.zarr"))
    (folder / "code.py").write_text(CODE)
    sweep.write_text(f'[[task]]\nname = "code.py:{function}"\nk = {list(range(runs))}')
    profile.write_text(PROFILE)
    wolfepack("submit", sweep, "--store", store, "--cluster", profile)
    peak, told = 0, {}
    while told.get("state") not in ("finished", "stopped") or "pid" not in told:
        time.sleep(0.05)
        told = json.loads((store / "wolfepack/state.json").read_text())
        with suppress(KeyError, OSError, TypeError):  # The driver has not begun, or has ended.
            status = Path(f"/proc/{told['pid']}/status").read_text()
            peak = max(peak, int(re.search(r"VmHWM:\s+(\d+)", status)[1]) >> 10)
    slurm.wait_until(lambda: not slurm.queue())
    if (told["done"], told["failed"]) != (runs, 0):
        raise RuntimeError(f"The sweep did not finish: {told}")
    return peak


def main() -> None:
    if reason := obstacle():
        print(f"Not run: {reason}")
        return

    def row(title: str) -> tuple[str, str]:
        with tempfile.TemporaryDirectory() as folder:
            return title, f"{peak_mebibytes(slurm, Path(folder), *SWEEPS[title])} MiB"

    with private_slurm() as slurm:
        print_table(["Outputs", "The driver's peak memory"], map(row, SWEEPS))


if __name__ == "__main__":
    main()
