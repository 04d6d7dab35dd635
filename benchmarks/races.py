"""Ordinary tasks beside the tools that a user would pick instead: programs, calls and large arrays.

Each race times whole commands with two workers, which take turns, and gives the median of the
ratios. Name some of `programs`, `calls` and `arrays` to run only those. Every peer but xargs saves
its results. pipefunc takes part if it is installed.
"""

import importlib.util
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from statistics import median

from .measure import print_table
from .slots import Command, python, timed

ROUNDS = 5
FUNCTIONS = """
import numpy as np

def sample(a, seed):
    draws = a + np.random.default_rng(seed).normal(size=8)
    return {"first": draws[0], "last": draws[-1], "square": draws @ draws, "draws": draws}

def field(a):
    return {"field": np.random.default_rng(a).random((500, 500))}
"""
JOBLIB = """
import joblib, numpy, functions
results = joblib.Parallel(2)(joblib.delayed(functions.{function})(*each) for each in {arguments})
numpy.savez("results.npz", **{{key: [result[key] for result in results] for key in results[0]}})
"""
PIPEFUNC = """
from concurrent.futures import ProcessPoolExecutor
import functions, pipefunc
def field(a):
    return functions.field(a)["field"]
pipeline = pipefunc.Pipeline([pipefunc.PipeFunc(field, "y", mapspec="a[i] -> y[i]")])
pipeline.map({{"a": range({runs})}}, run_folder="race.zarr", executor=ProcessPoolExecutor(2))
"""


def ours(task: str, values: int, starts: int = 1) -> Command:
    axis = f"a = {{ from = 1, to = {values}, step = 1 }}"
    Path("sweep.toml").write_text(f"[task]\n{task}\n{axis}\n[start]\ncount = {starts}\n")
    return [sys.executable, *"-m wolfepack run sweep.toml --store race.zarr --workers 2".split()]  # noqa: SIM905


def race(title: str, commands: dict[str, Command]) -> None:
    rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(ROUNDS)]
    print_table(
        [title, "Time", "CPU time", "wolfepack's time over this"],
        (
            [
                name,
                *(f"{median(each[name][kind] for each in rounds):.2f} s" for kind in (0, 1)),
                f"{median(each['wolfepack'][0] / each[name][0] for each in rounds):.2f}",
            ]
            for name in commands
        ),
    )
    print()


def programs(runs: int = 5000) -> None:
    echo = str(shutil.which("echo"))
    Path("values").write_text("\n".join(map(str, range(runs))))
    commands = {
        "wolfepack": ours(f'command = ["{echo}", "f =", "{{a}}"]', runs),
        "xargs -P2": ["xargs", "-a", "values", "-n1", "-P2", echo, "f ="],
    }
    race(f"{runs} trivial programs", commands)


def calls() -> None:
    for starts in (100, 1000):
        arguments = f"((a, seed) for a in range(200) for seed in range({starts}))"
        commands = {
            "wolfepack": ours('name = "functions.py:sample"', 200, starts),
            "joblib": python(JOBLIB.format(function="sample", arguments=arguments)),
        }
        race(f"{200 * starts:,} calls that take a seed", commands)


def arrays(runs: int = 200) -> None:
    commands = {
        "wolfepack": ours('name = "functions.py:field"', runs),
        "joblib": python(JOBLIB.format(function="field", arguments=f"zip(range({runs}))")),
    }
    if importlib.util.find_spec("pipefunc"):
        commands["pipefunc"] = python(PIPEFUNC.format(runs=runs))
    race(f"{runs} runs of 2 MB each", commands)


def main() -> None:
    races = {"programs": programs, "calls": calls, "arrays": arrays}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("functions.py").write_text(FUNCTIONS)
        for name in sys.argv[1:] or races:
            races[name]()


if __name__ == "__main__":
    main()
