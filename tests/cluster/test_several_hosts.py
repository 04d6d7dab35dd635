"""Submitted sweeps on a SLURM of several hosts, with nobody to help them."""

import json
import tomllib

import pytest

from tests.cluster.sites import Site
from tests.slurm import NODES
from wolfepack.cluster.jobs.terms import latest_term

pytestmark = pytest.mark.cluster

LIMIT = "QOSMaxSubmitJobPerUserLimit"


@pytest.fixture
def slurm(several_hosts):
    return several_hosts


@pytest.fixture
def site(slurm):
    return Site(slurm.hosts)


def running(slurm):
    """The id of the job on each node."""
    lines = slurm.run("squeue", "-h", "-t", "R", "-o", "%N %i").splitlines()
    return dict(line.split() for line in lines)


def test_a_worker_job_carries_on_when_the_driver_is_killed_or_its_node_loses_power(site, slurm):
    site.submit(max_jobs=3, host="login")
    first = site.until_working(6)
    jobs = running(slurm)
    site.processes(first["host"], "driver")[0].kill()
    first = site.until_working(6, after=first)
    kept = running(slurm).items() & jobs.items()
    assert len(kept) >= 2  # the driver's own job may leave, if another was quicker to take over
    jobs = running(slurm)
    slurm.hosts.cut_power(first["host"])
    second = site.until_working(4, after=first)
    others = set(NODES) - {first["host"]}
    assert {node: running(slurm)[node] for node in others} == {node: jobs[node] for node in others}
    shown = {job["id"]: job["role"] for job in site.status()["jobs"]}
    assert sorted(shown[jobs[node]] for node in others) == ["driver", "worker"]
    assert shown[jobs[second["host"]]] == "driver"
    assert latest_term(site.store / "wolfepack").fruitless == 0
    slurm.boot(first["host"])
    site.finish(slurm.queue)


def test_a_sweep_survives_an_outage_that_outlasts_its_drivers_job(site, slurm):
    # Only the first job is short, so that no other depends on the machine's speed.
    short = "[ -e began ] || WOLFEPACK_JOB_END=$(($(date +%s) + 140)); touch began"
    site.submit(max_jobs=1, setup=[short])
    site.until(lambda: len(slurm.queue()) == 2)
    (node,) = running(slurm)
    with slurm.outage():
        site.until(lambda: not site.processes(node, "job"))
        status = site.status()
        assert status["state"] == "queued"
        assert "The queue cannot be read" in status["notices"][0]
    site.finish(slurm.queue)
    assert "Handing over" in site.logs()


RESOURCES = """{ memory = "'2GiB' if a == 2 else '200MiB'", threads = "2 if a == 2 else 1", \
queue = "'long' if a == 2 else ''", walltime = "'5h' if a == 2 else 60", gpus = "a // 3" }"""


def assert_each_run_was_in_its_own_shape(site):
    built = map(json.loads, (site.folder / "built.log").read_text().splitlines())
    assert {tuple(fields[1:]) for fields in built} == {
        (1, "main", "1536", "1", None),
        (2, "long", str(2048 + 512 + 192 + 1), "2", None),
        (3, "main", "1536", "1", "0"),
    }


def test_runs_go_only_to_jobs_that_hold_them(slurm):
    site, most = Site(slurm.hosts, starts=300, values=(1, 2, 3), resources=RESOURCES), 0
    site.submit(max_jobs=2, memory="1536MiB")

    def queue():
        nonlocal most
        states = slurm.run("squeue", "-h", "-o", "%t").split()
        most = max(most, states.count("R"))
        return states

    site.until(lambda: len(running(slurm)) == 2 and site.told()["done"])
    site.finish(queue)
    assert_each_run_was_in_its_own_shape(site)
    assert most <= 3  # a successor may start, see that it is not needed, and leave


@pytest.mark.slow
def test_the_driver_moves_from_shape_to_shape_where_only_one_job_may_run(slurm):
    site = Site(slurm.hosts, starts=50, values=(1, 2, 3), resources=RESOURCES)
    site.submit(max_jobs=3, memory="1536MiB", directives=["--licenses=only"])
    site.finish(slurm.queue)
    assert_each_run_was_in_its_own_shape(site)


@pytest.mark.slow
def test_a_shape_that_the_site_lacks_is_refused_before_any_job(slurm):
    site = Site(slurm.hosts, resources="""{ memory = "a * 3e9" }""")
    site.profile()
    said = site("submit", "sweep.toml", "--cluster", "site.toml", expect=2)
    assert "need a job of 1 core, 6.3 GiB" in said and "is not available" in said
    assert slurm.queue() == []


def test_cancelling_all_jobs_ends_the_sweep_even_if_a_worker_is_missed(site, slurm):
    site.submit(max_jobs=2)
    driver = site.until_working(4)["host"]
    (worker,) = (job for node, job in running(slurm).items() if node != driver)
    slurm.run("scancel", *sorted(set(slurm.queue()) - {worker}, key=int, reverse=True))
    site.until(lambda: not slurm.queue())
    status = site.status()
    assert (status["state"], status["reason"]) == ("stopped", "its jobs were cancelled")
    assert "submit the sweep again" in site("status", "sweep.zarr")


def test_init_writes_a_profile_that_works_and_check_names_the_key_when_not(site, slurm):
    site("cluster", "init", "site.toml")
    written = tomllib.loads((site.folder / "site.toml").read_text())
    sizes = {"queue": "main", "cores": 2, "memory": "3600MiB", "walltime": "02:00:00"}
    assert sizes.items() <= written.items()
    assert site("cluster", "check", "site.toml").count("ok  ") == 7
    with slurm.refusing("Access/permission denied", "n?"):
        said = site("cluster", "check", "site.toml", expect=1)
    assert "FAILED  driver" in said and 'driver = "login"' in said
    assert slurm.queue() == []


@pytest.mark.slow
def test_a_login_driver_needs_no_submission_from_the_nodes(site, slurm):
    with slurm.refusing("Access/permission denied", "n?"):
        site.submit(max_jobs=1, driver="login", interface="ib0")
        first = site.until_working(2)
        jobs = running(slurm)
        site.processes("login", "driver")[0].kill()
        site.until_working(2, after=first)
        assert running(slurm) == jobs
        site.finish(slurm.queue)


@pytest.mark.slow
def test_a_successor_stays_until_the_job_that_took_over_has_its_own(site, slurm):
    site.submit(max_jobs=2)
    first = site.until_working(4)
    (worker,) = set(running(slurm)) - {first["host"]}
    with slurm.refusing(LIMIT):
        (successor,) = set(slurm.queue()) - set(running(slurm).values())
        slurm.run("scontrol", "hold", successor)
        slurm.run("scancel", running(slurm)[first["host"]])
        second = site.until_working(2, after=first)
        assert second["host"] == worker
        slurm.run("scontrol", "release", successor)
        site.until(lambda: successor in running(slurm).values())
        site.until(lambda: site.told()["done"] > second["done"] + 40)
        slurm.run("scancel", running(slurm)[worker])
        site.until_working(2, after=second)
    site.finish(slurm.queue)


@pytest.mark.slow
def test_a_suspended_driver_is_cancelled_and_replaced(site, slurm):
    site.submit(max_jobs=2)
    first = site.until_working(4)
    job = running(slurm)[first["host"]]
    slurm.hosts.admin("login", f"scontrol suspend {job}")
    site.until_working(4, after=first)
    assert job not in slurm.queue()
    site.finish(slurm.queue)


@pytest.mark.slow
def test_a_driver_that_can_queue_no_successor_says_why_the_sweep_stopped(site, slurm):
    with slurm.refusing("Access/permission denied", "n?"):
        site.submit(max_jobs=1, walltime="1min")
        site.until(lambda: not slurm.queue())
    status = site.status()
    assert status["state"] == "stopped"
    assert "permission denied" in status["reason"] and 'driver = "login"' in status["reason"]


@pytest.mark.slow
def test_a_limit_on_submissions_is_shown_and_waited_out(site, slurm):
    with slurm.refusing(LIMIT, "n?"):
        site.submit(max_jobs=2)
        site.until_working(2)
        notices = site.until(lambda: site.status()["notices"][1:])
        assert LIMIT in notices[0]
    site.until_working(4)
    site.until(lambda: len(slurm.queue()) == 3 and not site.status()["notices"])
    site.finish(slurm.queue)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no inbound connections", "suspended"])
def test_the_runs_of_a_node_out_of_reach_go_elsewhere_and_status_names_it(fault, site, slurm):
    site.submit(max_jobs=2)
    driver = site.until_working(4)["host"]
    (node,) = set(running(slurm)) - {driver}
    if fault == "suspended":
        site.processes(node, "worker")[0].suspend()
    else:
        slurm.hosts.drop(node, "tcp dport != 6818 tcp flags == syn")  # all but slurmd's
    assert f"on {node}," in site.until(lambda: site.status()["notices"])[0]
    site.finish(slurm.queue)


@pytest.mark.slow
def test_a_driver_that_is_cut_off_from_all_its_workers_waits_for_the_network(site, slurm):
    (slurm.hosts.home / ".config/dask").mkdir(parents=True)
    (slurm.hosts.home / ".config/dask/site.yaml").write_text(
        "jobqueue: {slurm: {death-timeout: 10}}"
    )
    site.submit(max_jobs=1, driver="login", interface="ib0")
    site.until_working(2)
    address = latest_term(site.store / "wolfepack").contact()[0]
    slurm.hosts.drop("login", f"iifname ib0 tcp dport {address.rpartition(':')[2]}")
    site.until(lambda: "Cannot reach the driver" in "".join(site.status()["notices"]), 1200)
    slurm.hosts.heal("login")
    site.finish(slurm.queue)
