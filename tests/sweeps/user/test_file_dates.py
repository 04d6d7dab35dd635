"""Which files are a sweep's input does not depend on what any clock says of them."""

import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from wolfepack.sweeps.user import clocks

LAZY = """
import os, subprocess
import wolfepack

def make():
    def fun(x):
        scratch = f"out-{os.getpid()}.txt"
        subprocess.run(f"echo {x[0]} > {scratch}", shell=True)
        with open("data.txt") as data, open(scratch) as out:
            f = float(data.read()) + 0 * float(out.read())
        os.remove(scratch)
        return f, 1 + 0 * x

    return wolfepack.Problem(fun, n=1)
"""


@pytest.mark.lengthy
def test_data_dated_ahead_is_hashed_and_a_programs_output_is_not(mine):
    mine.write("lazy.py", LAZY)
    mine.write("sweep.toml", 'problem.name = "lazy.py:make"\nsolver.name = "code.py:halving"')

    def save(text):
        os.utime(mine.write("data.txt", text), (time.time() + 300,) * 2)

    save("1")
    mine("run", "sweep.toml")
    assert mine.results().f.item() == 1
    mine("run", "sweep.toml")
    save("2")
    assert "the file data.txt has changed" in mine("run", "sweep.toml", expect=2).err


@pytest.mark.parametrize("skew", [-300, 0, 300])
def test_a_file_server_may_have_any_clock(tmp_path, monkeypatch, skew):
    def skewed(stat):
        def dated(*arguments, **options):
            found = stat(*arguments, **options)
            dates = {key: getattr(found, key) + skew for key in ("st_mtime", "st_ctime")}
            return SimpleNamespace(st_dev=found.st_dev, st_mode=found.st_mode, **dates)

        return dated

    (old := tmp_path / "old").touch()
    time.sleep(0.05)  # dates come in ticks
    stopwatch = clocks.Stopwatch()
    time.sleep(0.05)
    (new := tmp_path / "new").touch()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", skewed(Path.stat))
        patch.setattr(os, "fstat", skewed(os.fstat))
        assert (stopwatch.saw_written(old), stopwatch.saw_written(new)) == (False, True)
    assert sorted(tmp_path.iterdir()) == [new, old]


@pytest.mark.parametrize("ahead", [-300, 300])
def test_a_file_that_is_only_given_another_date_is_still_input(tmp_path, ahead):
    (path := tmp_path / "data").touch()
    stopwatch = clocks.Stopwatch()
    os.utime(path, (time.time() + ahead,) * 2)
    assert not stopwatch.saw_written(path)
