"""The compile cache, through real processes that compile a tiny package of their own."""

import os
import subprocess
import sys

import pytest

import wolfepack as wp

MAIN = """
import numba
from wolfepack.kernels.compiler.cache import compile_cached
from tiny.called import factor

def outer(x):
    return factor() * x

build = numba.cfunc("float64(float64)", cache=True)
print(compile_cached(outer, build, title="outer", variant="", package="tiny").ctypes(10))
"""
CALLED = """
from wolfepack.kernels.marks import kernel

@kernel
def factor():
    return {}
"""
ANNOUNCEMENT = "Compiling outer. This happens once, and can take half a minute.\n"


@pytest.fixture
def run(tmp_path):
    """Run some copies at once. Returns the distinct values, and how many announced compiling."""
    (tmp_path / "tiny").mkdir()
    (tmp_path / "tmp").mkdir()
    (tmp_path / "tiny" / "called.py").write_text(CALLED.format(2))
    (tmp_path / "main.py").write_text(MAIN)

    def run(copies=1, cache=tmp_path / "cache"):
        places = {"WOLFEPACK_CACHE": cache, "TMPDIR": tmp_path / "tmp"}
        environment = os.environ | places | {"NUMBA_CACHE_DIR": tmp_path / "numba"}
        command = [sys.executable, "-B", tmp_path / "main.py"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes = [subprocess.Popen(command, env=environment, **pipes) for _ in range(copies)]
        outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
        assert set(errors) <= {"", ANNOUNCEMENT}
        return set(map(float, outputs)), errors.count(ANNOUNCEMENT)

    return run


def test_compiles_once_until_a_called_file_is_edited(run, tmp_path):
    assert run(copies=2) == ({20}, 1)
    [code] = tmp_path.glob("cache/**/*.nbc")
    written = code.stat().st_mtime_ns
    assert run() == ({20}, 0) and code.stat().st_mtime_ns == written
    (tmp_path / "tiny" / "called.py").write_text(CALLED.format(3))
    assert run() == ({30}, 1)


@pytest.mark.lengthy
def test_a_damaged_entry_heals(run, tmp_path):
    run()
    [code] = tmp_path.glob("cache/**/*.nbc")
    size = code.stat().st_size
    code.write_bytes(code.read_bytes()[:100])
    assert run() == ({20}, 1) and code.stat().st_size > size / 2
    # As a crash leaves it: written in part, and not marked as ready.
    [index] = tmp_path.glob("cache/**/*.nbi")
    index.write_bytes(b"")
    next(tmp_path.glob("cache/*/ready")).unlink()
    assert run() == ({20}, 1) and index.stat().st_size > 0


def test_a_folder_that_cannot_be_written_is_replaced_by_a_private_one(run, tmp_path):
    assert run(cache=tmp_path / "main.py" / "cache") == ({20}, 1)
    [folder] = (tmp_path / "tmp").glob("wolfepack-cache-*")
    assert folder.stat().st_mode & 0o077 == 0 and list(folder.glob("**/*.nbc"))


OVER_QUOTA = """
import errno, os

def fsync(descriptor):
    if "/cache/" in os.readlink(f"/proc/self/fd/{descriptor}"):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

os.fsync = fsync
"""


@pytest.mark.lengthy
def test_a_folder_over_its_quota_is_replaced_too(run, tmp_path):
    (tmp_path / "main.py").write_text(OVER_QUOTA + MAIN)
    assert (run(), run()) == (({20}, 1), ({20}, 0))
    assert [code.is_relative_to(tmp_path / "tmp") for code in tmp_path.rglob("*.nbc")] == [True]


LOADING = """
import numba.core.compiler, wolfepack

numba.core.compiler.compile_extra = None
print(wolfepack.minimize(wolfepack.problem("norm"), [3, 4], method="bfgs").fun < 1e-6)
"""


def test_a_later_process_compiles_neither_an_objective_nor_a_solver():
    wp.minimize(wp.problem("norm"), [3, 4], method="bfgs")
    assert subprocess.check_output([sys.executable, "-c", LOADING], text=True) == "True\n"
