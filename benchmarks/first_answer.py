"""The README's `minimize` in a new process with an empty cache, beside the same with scipy.

Then the longest of many small calls in such a process, during which the solver is compiled.
"""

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
MANY = """
import time, numpy as np, wolfepack as wp
seconds = []
for seed in range(2000):
    c, began = np.random.default_rng(seed).normal(size=5), time.perf_counter()
    wp.minimize(lambda x: (np.abs(x - c).sum(), np.sign(x - c)), 0 * c, jac=True, method="bfgs")
    seconds.append(time.perf_counter() - began)
print(np.median(seconds[:20]), np.median(seconds[-20:]), max(seconds), sum(seconds))
"""
MODULES = "scipy.optimize", "wolfepack"
REPEATS = 7


def afresh(script: str) -> tuple[float, bytes]:
    """Return how long a script takes with an empty cache, and what it prints."""
    with tempfile.TemporaryDirectory() as cache:
        began, environment = time.perf_counter(), os.environ | {"WOLFEPACK_CACHE": cache}
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
        return time.perf_counter() - began, printed


def main() -> None:
    rounds = [[afresh(SCRIPT.format(module))[0] for module in MODULES] for _ in range(REPEATS)]
    theirs, ours = map(statistics.median, zip(*rounds, strict=True))
    print_table([*MODULES, "Ratio"], [[f"{theirs:.2f} s", f"{ours:.2f} s", f"{ours / theirs:.1f}"]])
    print()
    header = ["2000 small calls: the first 20", "The last 20", "The longest", "All"]
    print_table(header, [[f"{float(each):.3f} s" for each in afresh(MANY)[1].split()]])


if __name__ == "__main__":
    main()
