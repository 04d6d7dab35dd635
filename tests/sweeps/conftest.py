import subprocess
import sys

import pytest

# A problem and a solver in plain Python, so that a runner need not load numba.
USER_CODE = """
import time

import numpy as np

import wolfepack


def bowl(a=1.0, shift=0.0, pause=0.0):
    def fun(x):
        time.sleep(pause)
        return a * np.abs(x - shift).sum(), a * np.sign(x - shift)

    return wolfepack.Problem(fun, n=2, f_min=0, record={"norm": np.linalg.norm})


def halving(fun, x0, jac, steps=3, rate=0.5):
    with open("runs.log", "a") as log:
        log.write("run\\n")
    x = x0
    for k in range(steps):
        x = x - rate**k * jac(x)
    return {"x": x, "nit": steps}
"""


@pytest.fixture
def mine(project):
    """A project with code.py, whose solver logs each run; `mine.runs()` counts the new ones."""
    project.write("code.py", USER_CODE)

    def runs():
        log = project.folder / "runs.log"
        count = len(log.read_text().split()) if log.exists() else 0
        log.unlink(missing_ok=True)
        return count

    def sweep(problem="", solver="", rest=""):
        project.write(
            "sweep.toml",
            f'[[problem]]\nname = "code.py:bowl"\nlabel = "bowl"\n{problem}\n'
            f'[[solver]]\nname = "code.py:halving"\nlabel = "halving"\n{solver}\n{rest}\n',
        )

    project.runs, project.sweep = runs, sweep
    return project


KILLER = """
import os, signal, sys
from wolfepack import cli

steps = int(sys.argv.pop())

def count(event, arguments):
    global steps
    is_step = event in ("os.rename", "os.link", "shutil.rmtree") and arguments[0] != "/"
    if is_step and matters(*arguments):
        steps -= 1
        if steps == 0:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count)
cli.main()
"""


@pytest.fixture
def killed_run():
    """Runs sweep.toml up to a step on the disk, of those that the `prelude`'s `matters` picks."""

    def run(step, prelude, *flags):
        command = [sys.executable, "-uc", prelude + KILLER, "run", "sweep.toml", *flags, str(step)]
        return subprocess.run(command, capture_output=True, text=True)

    return run
