import contextlib
import shutil
from pathlib import Path

import pytest

import wolfepack as wp

CODE = """
import os
from pathlib import Path

import numpy as np
import pandas as pd


def everything(a, flag=True, scale=1, seed=0):
    with open(Path(__file__).with_name("runs.log"), "a") as log:
        log.write("run\\n")
    if a == 3:
        raise ValueError("three is unlucky")
    Path("note.txt").write_text(f"a is {a}")
    days = pd.date_range("2500-01-01", periods=2, unit="us", name="day")
    return {
        "f": scale * a**2 + int(os.environ.get("DRIFT", 0)) * (a == 2),
        "nothing": np.nan,
        "word": "é" * a,
        "z": a + 2j,
        "large": 2**70 + a,
        "even": a % 2 == 0,
        "steps": np.arange(a + 1.0),
        "dated": pd.Series([a, -a], days),
        "named": pd.Series([1, a], ["both", f"only {a}"]),
    }
"""


def write_sweep(folder, options, starts=1, top=""):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    (folder / "code.py").write_text(CODE, encoding="utf-8")
    (folder / "sweep.toml").write_text(
        f'{top}\n[[task]]\nname = "code.py:everything"\nlabel = "t"\n'
        f'files = {{ keep = ["note.txt"] }}\n{options}\n[start]\ncount = {starts}\n'
    )
    return folder / "sweep.toml"


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """The folders a and b, in which one task was run with other values and numbers of starts."""
    root = tmp_path_factory.mktemp("places")
    places = {"a": ("a = [2, 0, 3]\nflag = [true, false]", 1), "b": ("a = [4, 2]", 2)}
    for name, (options, starts) in places.items():
        sweep = write_sweep(root / name, options, starts)
        with (
            contextlib.chdir(root / name),
            pytest.warns(match="failed") if name == "a" else contextlib.nullcontext(),
        ):
            wp.run(sweep, workers=1, progress=False)
        (root / name / "runs.log").unlink()
    return root


@pytest.fixture
def places(project, made_once):
    shutil.copytree(made_once, project.folder, dirs_exist_ok=True)
    project.write_sweep = write_sweep
    return project
