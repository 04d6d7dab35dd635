"""A runner makes runs only if its wolfepack is the driver's."""

import json
import os
import shutil
from pathlib import Path

import pytest

import wolfepack as wp

pytestmark = pytest.mark.lengthy

# The second run upgrades wolfepack, and ends its runner so that a new one must be started.
UPGRADING = """
import os
from pathlib import Path

import wolfepack


def upgrading(a=1):
    def fun(x):
        if a == 2 and not Path("upgraded").exists():
            Path("upgraded").touch()
            with open(Path(wolfepack.__file__).with_name("solvers") / "status.py", "a") as file:
                file.write("# a later release\\n")
            os._exit(3)
        return a, 0 * x

    return wolfepack.Problem(fun, n=1)
"""


@pytest.fixture
def copy(tmp_path):
    """The same source at another path."""
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(wp.__file__).parent, tmp_path / "site/wolfepack", ignore=ignore)


def test_an_upgrade_under_a_running_sweep_stops_it_and_spoils_no_cell(mine, copy):
    mine.write("up.py", UPGRADING)
    mine.sweep("a = [1, 2, 3]")
    mine.edit("sweep.toml", "code.py:bowl", "up.py:upgrading")
    there = os.environ | {"PYTHONPATH": str(copy.parent)}
    driver = mine.start("run", "sweep.toml", "--workers", 1, env=there)
    said = driver.communicate()[0]
    assert driver.returncode == 1
    assert "Run or submit the sweep again" in said and "Traceback" not in said
    status = json.loads(mine("status", "sweep.zarr", "--json").out)
    assert (status["state"], status["failed"]) == ("stopped", 0)
    assert "upgraded" in status["reason"]
    assert mine.start("run", "sweep.toml", env=there).wait() == 0
    assert mine.results().f.values.ravel().tolist() == [1, 2, 3]


def test_a_users_workers_need_the_same_source_but_not_the_same_path(mine, copy):
    from distributed import Client, LocalCluster

    def use_the_copy(site=str(copy.parent)):
        import sys

        sys.path.insert(0, site)
        import wolfepack

        return wolfepack.__file__

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        assert list(client.run(use_the_copy).values()) == [str(copy / "__init__.py")]
        mine.sweep("a = [1]")
        assert wp.run("sweep.toml", client=client, progress=False).f.notnull().all()

        (copy / "solvers/later.py").touch()
        mine.sweep("a = [1, 2]")
        with pytest.raises(wp.SweepError, match="Run or submit the sweep again"):
            wp.run("sweep.toml", client=client, progress=False)
    assert mine.results().status.sel(a=2).item() == "pending"
