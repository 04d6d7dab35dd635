"""The README's `minimize` in a new process with an empty cache, beside the same with scipy."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from .measure import print_table

SCRIPT = """
import numpy as np
from {} import minimize
minimize(lambda x: (np.abs(x - 1).sum(), np.sign(x - 1)), np.zeros(50), jac=True)
"""
MODULES = "scipy.optimize", "wolfepack"
REPEATS = 7


def seconds(module: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        began, environment = time.perf_counter(), os.environ | {"WOLFEPACK_CACHE": cache}
        subprocess.run([sys.executable, "-c", SCRIPT.format(module)], env=environment, check=True)
        return time.perf_counter() - began


def main() -> None:
    rounds = [[seconds(module) for module in MODULES] for _ in range(REPEATS)]
    theirs, ours = map(statistics.median, zip(*rounds, strict=True))
    print_table([*MODULES, "Ratio"], [[f"{theirs:.2f} s", f"{ours:.2f} s", f"{ours / theirs:.1f}"]])


if __name__ == "__main__":
    main()
