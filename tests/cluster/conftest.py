import os
import shutil
import time

import pytest

import wolfepack
from wolfepack.cluster.profile import Profile


@pytest.fixture
def profile():
    """Make a small profile whose driver listens on loopback."""

    def make(scheduler="slurm", **changes):
        keys = {"cores": 2, "memory": "1GiB", "walltime": "10min", "host": "127.0.0.1"}
        return Profile(scheduler=scheduler, **keys | changes)

    return make


@pytest.fixture
def awkward(tmp_path):
    """A folder whose name would break a script, or run a command, if it were not kept as text."""
    return tmp_path / "a b'c\"d %j $(touch oops) `touch oops` \\ é\n#SBATCH --hold\n#PBS -h"


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Put a shell script on PATH, in front of any real command of that name."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def install(name, script):
        draft = folder / "draft"
        draft.write_text(f"#!/bin/bash\n{script}\n")
        draft.chmod(0o755)
        draft.replace(folder / name)

    return install


@pytest.fixture
def other_wolfepack(tmp_path):
    """A copy of the package at another path, and without links, as pip would install it."""
    caches = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(wolfepack.__path__[0], tmp_path / "site/wolfepack", ignore=caches)


@pytest.fixture
def scale():
    """Scale a pool as a driver would, until a condition holds."""

    def until(pool, slots, condition=lambda: False):
        deadline = time.monotonic() + 90
        while not (value := condition()):
            assert time.monotonic() < deadline, f"gave up waiting; jobs: {pool.jobs()}"
            pool.scale(*(slots if isinstance(slots, tuple) else [slots]))
            time.sleep(0.02)
        return value

    return until


@pytest.fixture
def queue(slurm):
    """The private SLURM, which the test must leave empty."""
    yield slurm
    # SLURM's qstat hides a job that is completing, so nothing can have waited for that.
    left = slurm.run("squeue", "-h", "-t", "PD,R,S", "-o", "%i").split()
    slurm.clear()
    assert left == []
