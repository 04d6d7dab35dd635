"""Submitted sweeps on a real Grid Engine."""

import re
from pathlib import Path

import pytest

from tests import hosts
from tests.cluster.sites import Site
from tests.gridengine import private_gridengine

pytestmark = [pytest.mark.cluster, pytest.mark.slow]

PACKAGES = Path(__file__).parents[2] / "build/gridengine"


@pytest.fixture
def site():
    if not PACKAGES.is_dir():
        pytest.skip("`make test-cluster-slow` unpacks Grid Engine")
    if reason := hosts.obstacle() or (not hosts.IS_ROOT and "Grid Engine needs root"):
        pytest.skip(reason)
    with private_gridengine(PACKAGES) as made:
        yield Site(made, "sge")


def queue(site):
    return re.findall(r"(?m)^ *(\d+) ", site.hosts.user("login", "qstat"))


def test_a_driver_that_is_deleted_is_replaced(site):
    site.submit(max_jobs=2)
    first = site.until_working(4)
    jobs = [(job["role"], job["state"]) for job in site.status()["jobs"]]
    assert jobs == [("driver", "running"), ("driver", "held"), ("worker", "running")]
    site.hosts.user("login", "qdel", "1")
    site.until_working(4, after=first)
    site.finish(lambda: queue(site))


def test_a_sweep_whose_jobs_are_all_deleted_has_stopped(site):
    site.submit(directives=["-h"])
    assert site.status()["state"] == "queued"
    site.hosts.user("login", "qdel", "1")
    assert site.status()["state"] == "stopped"

    site.submit(max_jobs=2)
    site.until_working(4)
    assert "Cleared from the queue" in site("cancel", "sweep.zarr")
    assert (queue(site), site.status()["state"]) == ([], "stopped")


def test_check_finds_that_a_node_may_not_submit(site):
    site.profile()
    assert site("cluster", "check", "site.toml").count("ok  ") == 6
    site.hosts.root("login", "qconf -ds n1")
    said = site("cluster", "check", "site.toml", expect=1)
    assert "not a submit host" in said and 'driver = "login"' in said
    site.profile(driver="login")
    assert site("cluster", "check", "site.toml").count("ok  ") == 6
    assert queue(site) == []
