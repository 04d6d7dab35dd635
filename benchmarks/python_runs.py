"""CPU time for 200,000 trivial runs of a user's Python code, results saved, against xyzpy.

Each run builds a user's problem at one point of a 500 x 400 grid and runs `bfgs` on it, which stops
after one evaluation. Both tools start from a fresh process and save to zarr, and CPU time includes
all child processes. xyzpy uses its batched mode in one process: it sows 200 batches, grows them and
reaps them. It is timed making the same runs through `wolfepack.minimize`, and also calling only the
objective, which shows the cost of xyzpy itself.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .measure import print_table

CODE = """
import numpy as np

def objective(x, a, b):
    return a * (x @ x) + b, 2 * a * x

def value(a, b):
    return objective(np.zeros(2), a, b)[0]

def run(a, b):
    import wolfepack
    r = wolfepack.minimize(problem(a, b), [0, 0], method="bfgs")
    return r.fun, r.stationarity, r.nit, r.nfev, int(r.status)

def problem(a, b=0):
    import wolfepack
    return wolfepack.Problem(lambda x: objective(x, a, b), n=2)
"""
XYZPY = """
import sys, xyzpy, trivial
function, *names = sys.argv[1:]
runner = xyzpy.Runner(getattr(trivial, function), var_names=names)
harvester = xyzpy.Harvester(runner, f"{function}.zarr", engine="zarr")
crop = harvester.Crop(batchsize=1000)
crop.sow_combos({"a": range(1, 501), "b": range(1, 401)}, verbosity=0)
crop.grow_missing(verbosity=0)
assert crop.reap().f.count() == 200_000
"""
SWEEP = """
problem = {{ name = "trivial.py:problem", a = {{ from = 1, to = {}, step = 1 }}{} }}
solver = {{ name = "bfgs" }}
start = {{ point = [0, 0], count = {} }}
"""


def cpu_seconds(folder: str, *arguments: str) -> float:
    before = os.times()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main() -> None:
    sweeps = {
        "warm-up": SWEEP.format(1, "", 1),
        "one": SWEEP.format(1, "", 1),
        "grid": SWEEP.format(500, ", b = { from = 1, to = 400, step = 1 }", 1),
        "starts": SWEEP.format(500, "", 400),
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trivial.py").write_text(CODE)
        ours = {}
        for name, text in sweeps.items():
            Path(folder, f"{name}.toml").write_text(text)
            ours[name] = cpu_seconds(folder, "-m", "wolfepack", "run", f"{name}.toml")
        same = cpu_seconds(folder, "-c", XYZPY, "run", "f", "hull", "nit", "nfev", "status")
        bare = cpu_seconds(folder, "-c", XYZPY, "value", "f")
    rows = {
        "xyzpy, the same runs": same,
        "xyzpy, the objective alone": bare,
        "wolfepack, 200,000 settings": ours["grid"],
        "wolfepack, 500 settings x 400 starts": ours["starts"],
        "wolfepack, one run": ours["one"],
    }
    table = ([name, f"{seconds:.1f} s", f"{seconds / same:.2f}"] for name, seconds in rows.items())
    print_table(["", "CPU time", "Ratio"], table)


if __name__ == "__main__":
    main()
