"""CPU time for 200,000 trivial runs of a user's Python code, results saved, against xyzpy.

A run is a call of a function, as a task; `bfgs` on a user's problem, which stops after one
evaluation; or a user's solver that returns at once. Both tools start from a fresh process, have one
worker and save to zarr, and CPU time includes all child processes. xyzpy uses its batched mode: it
sows 200 batches of a 500 x 400 grid, grows them and reaps them. It is timed calling the function,
and making the runs of `bfgs` through `wolfepack.minimize`. Each time is the least of five, but for
that last one.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .measure import print_table

CODE = """
import numpy as np
import wolfepack

def objective(x, a, b):
    return a * (x @ x) + b, 2 * a * x

def run(a, b):
    r = wolfepack.minimize(problem(a, b), [0, 0], method="bfgs")
    return r.fun, r.stationarity, r.nit, r.nfev, int(r.status)

def problem(a, b=0):
    return wolfepack.Problem(lambda x: objective(x, a, b), n=2)

def solver(fun, x0):
    return {"x": x0}
"""
FUNCTION = "def value(a, b):\n    return a / 2 + b\n"
XYZPY = """
import sys, tempfile, xyzpy
module, function, *names = sys.argv[1:]
folder = tempfile.mkdtemp(dir=".")
runner = xyzpy.Runner(getattr(__import__(module), function), var_names=names)
harvester = xyzpy.Harvester(runner, f"{folder}/results.zarr", engine="zarr")
crop = harvester.Crop(batchsize=1000, parent_dir=folder)
crop.sow_combos({"a": range(1, 501), "b": range(1, 401)}, verbosity=0)
crop.grow_missing(verbosity=0)
assert crop.reap().f.count() == 200_000
"""
SWEEP = """
[problem]
name = "trivial.py:problem"
a = {{ from = 1, to = {}, step = 1 }}
b = {{ from = 1, to = {}, step = 1 }}
[start]
point = [0, 0]
count = {}
[solver]
name = "{}"
"""
TASK = """
[task]
name = "function.py:value"
a = { from = 1, to = 500, step = 1 }
b = { from = 1, to = 400, step = 1 }
"""
SWEEPS = {
    "the function as a task": TASK,
    "one run": SWEEP.format(1, 1, 1, "bfgs"),
    "500 problems x 400 starts": SWEEP.format(500, 1, 400, "bfgs"),
    "200,000 problems": SWEEP.format(500, 400, 1, "bfgs"),
    "500 problems x 400 starts, a user's solver": SWEEP.format(500, 1, 400, "trivial.py:solver"),
}
REPEATS = 5


def cpu_seconds(folder: str, *arguments: str) -> float:
    before = os.times()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def sweep_seconds(folder: str, sweep: str) -> float:
    Path(folder, "sweep.toml").write_text(sweep)
    store = f"{tempfile.mkdtemp(dir=folder)}/results.zarr"
    command = "-m", "wolfepack", "run", "sweep.toml", "--workers", "1", "--store", store
    return cpu_seconds(folder, *command)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trivial.py").write_text(CODE)
        Path(folder, "function.py").write_text(FUNCTION)
        rounds = [
            {"xyzpy, the function": cpu_seconds(folder, "-c", XYZPY, "function", "value", "f")}
            | {f"wolfepack, {name}": sweep_seconds(folder, sweep) for name, sweep in SWEEPS.items()}
            for _ in range(REPEATS)
        ]
        same = cpu_seconds(
            folder, "-c", XYZPY, "trivial", "run", "f", "hull", "nit", "nfev", "status"
        )
    rows = {name: min(times[name] for times in rounds) for name in rounds[0]}
    bare = rows["xyzpy, the function"]
    print_table(
        ["", "CPU time", "Of xyzpy with the function", "Of xyzpy with `minimize`"],
        (
            [name, f"{seconds:.1f} s", f"{seconds / bare:.2f}", f"{seconds / same:.2f}"]
            for name, seconds in ({"xyzpy, `minimize`": same} | rows).items()
        ),
    )


if __name__ == "__main__":
    main()
