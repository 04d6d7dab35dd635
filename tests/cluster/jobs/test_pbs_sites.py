"""PBS sites whose qstat is a cache, whose queues route jobs, or whose server is down."""

import os
import re
import shutil
import time
from datetime import datetime

import pytest

from tests.cluster.jobs.test_driver_job import eventually
from tests.cluster.jobs.test_scaling import QUICK, pool_of, waiting
from wolfepack.cluster import (
    ClusterError,
    Launch,
    Shape,
    cancel_jobs,
    launch_driver,
    preflight,
    probe,
    queued_jobs,
    send_mail,
)
from wolfepack.cluster.jobs import driver_job, successor
from wolfepack.cluster.jobs.job_records import JobRecord, read_records
from wolfepack.cluster.jobs.launch import TERM_VARIABLE
from wolfepack.cluster.jobs.notices import queue_notices
from wolfepack.cluster.jobs.scripts import job_request
from wolfepack.cluster.jobs.submission import submit
from wolfepack.cluster.jobs.terms import Term
from wolfepack.cluster.jobs.this_job import ThisJob
from wolfepack.cluster.schedulers.pbs import Pbs

ROUTING = """\
Queue: in
    queue_type = Route
    route_destinations = small,
\twide

Queue: small
    resources_max.ncpus = 4
    resources_min.ncpus = 2
    resources_max.mem = 8gb

Queue: wide
    resources_min.nodect = 2
    resources_max.walltime = 01:00:00
"""
NODE = "{}\n     resources_available.mem = 16gb\n     resources_available.ncpus = 8\n\n"
# OpenPBS gives a job its etime, or a hold, only when it enters an execution queue.
UNROUTED = "    job_state = Q\n    Hold_Types = n\n    substate = 10\n\n"
DEPENDENT = "    job_state = H\n    Hold_Types = s\n    depend = afterany:1.head\n\n"


@pytest.fixture
def lagging(pbs):
    """Make qstat answer from a cache that is empty, and give a function that renews it."""
    (pbs.folder / "cache").mkdir()

    def renew():
        shutil.copytree(pbs.folder / "jobs", pbs.folder / "cache", dirs_exist_ok=True)

    return renew


@pytest.fixture
def routing(pbs):
    pbs.set("settings-Q", ROUTING)
    pbs.set("settings-B", "Server: head\n    default_queue = in\n")
    pbs.set("nodes", NODE.format("n1") + NODE.format("n2"))


def send(profile, folder, shape=None):
    record = JobRecord.new(folder, "x", "worker", "pbs", shape)
    submit(record, job_request(profile, record, "true"))
    return record


def launch_of(profile, shape=None):
    shape = shape or profile.shape()
    return Launch(profile=profile, name="x", command=[], memory=1, shape=shape, shares_job=True)


def test_jobs_that_qstat_has_yet_to_list_are_neither_replaced_nor_left(
    pbs, lagging, profile, scale, tmp_path
):
    with pool_of(profile("pbs"), tmp_path, QUICK) as pool:
        scale(pool, 4, lambda: waiting(pool, 2)() and pbs.calls("qstat") > 8)
        assert {job.reason for job in queued_jobs(tmp_path / "out")} == {
            "submitted, but not yet listed"
        }
    assert (pbs.calls("qsub"), pbs.jobs()) == (2, set())
    assert read_records(tmp_path / "out") == []


def test_cancel_deletes_a_job_that_is_not_yet_listed(pbs, lagging, profile, tmp_path):
    send(profile("pbs"), tmp_path)
    assert (cancel_jobs(tmp_path), pbs.jobs()) == (["1.head"], set())


def test_a_job_is_gone_once_it_has_been_listed_or_is_overdue(pbs, lagging, profile, tmp_path):
    send(profile("pbs"), tmp_path)
    lagging()
    overdue, new = send(profile("pbs"), tmp_path), send(profile("pbs"), tmp_path)
    assert [job.state for job in queued_jobs(tmp_path)] == ["queued", "unknown", "unknown"]
    (pbs.folder / "cache/1").unlink()
    os.utime(overdue.unlisted_mark, (time.time() - 180,) * 2)
    assert [job.id for job in queued_jobs(tmp_path)] == [new.id]


def test_check_takes_an_unlisted_job_for_one_that_waits(pbs, lagging, profile, tmp_path):
    *_, last = probe(profile("pbs"), tmp_path / "stores", timeout=0)
    assert (last.name, last.ok, pbs.jobs()) == ("start", False, set())
    assert "still waits (submitted, but not yet listed)" in last.detail


def test_a_job_that_is_dropped_is_not_blamed_on_the_folder(
    pbs, profile, program, scale, monkeypatch, tmp_path
):
    program("qsub", "echo 1.head")
    monkeypatch.setattr(Pbs, "listing_lag", 0.7)
    *_, last = probe(profile("pbs"), tmp_path / "stores")
    assert (last.name, last.ok) == ("start", False)
    assert "A routing queue drops a job" in last.detail
    with (
        pool_of(profile("pbs"), tmp_path, QUICK) as pool,
        pytest.raises(ClusterError, match="A routing queue drops a job"),
    ):
        scale(pool, 1)


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(
    ("shape", "limits"),
    [
        (Shape(8, 2**30, 600), "small has resources_max.ncpus = 4, and wide has resources_min.no"),
        (Shape(2, 2**33 + 1, 600), "small has resources_max.mem = 8gb"),
        (Shape(4, 2**30, 3601, ranks=8, nodes=2), "wide has resources_max.walltime = 01:00:00"),
    ],
)
def test_a_job_that_fits_no_destination_is_not_submitted(shape, limits, pbs, profile, tmp_path):
    for attempt in (preflight, lambda asked, shape: send(asked, tmp_path, shape)):
        with pytest.raises(ClusterError, match=limits):
            attempt(profile("pbs"), shape)
    assert pbs.jobs() == set()
    assert read_records(tmp_path) == []


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(
    "shape",
    [
        Shape(4, 2**33, 86400),
        Shape(8, 2**30, 3600, ranks=16, nodes=2),
        Shape(8, 2**30, 600, "small"),  # A hook may move it, so only qsub can refuse this one.
        Shape(64, 2**30, 600, "in@elsewhere"),
    ],
)
def test_a_job_that_may_fit_is_submitted(shape, pbs, profile, tmp_path):
    preflight(profile("pbs"), shape)
    assert send(profile("pbs"), tmp_path, shape).id == "1.head"


@pytest.mark.usefixtures("routing")
def test_a_large_run_gets_the_profiles_cores_where_one_is_too_few(pbs, profile, tmp_path):
    preflight(profile("pbs"), large := Shape(1, 2**32, 600))
    send(profile("pbs"), tmp_path, large)
    assert "select=1:ncpus=2:mem=4096mb\n" in pbs.script(1)


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(
    "shape", [Shape(2, 2**35, 600, "small"), Shape(8, 2**30, 600, ranks=24, nodes=3)]
)
def test_a_shape_that_the_nodes_cannot_hold_is_refused_beforehand(shape, profile):
    with pytest.raises(ClusterError, match="of the server's nodes"):
        preflight(profile("pbs"), shape)


def test_the_next_driver_does_not_take_a_shape_that_can_never_run(
    pbs, profile, scale, monkeypatch, tmp_path
):
    asked, longest, folder = profile("pbs"), Shape(1, 2**30, 86400, "long"), tmp_path / "out"
    (launch := launch_of(asked, longest)).save(folder)
    Term(folder, 1).take()
    monkeypatch.setenv(TERM_VARIABLE, "1")
    pbs.set("state1", "    job_state = Q\n    comment = Can Never Run: Insufficient Qlist\n")
    with pool_of(asked, tmp_path, QUICK, longest) as pool:
        scale(pool, (0, 1), lambda: pbs.jobs() and pool.scale(1, 1) is None)
        scale(pool, (1, 1), lambda: launch.lead(folder) == asked.shape())
        assert "can never run" in queue_notices(folder, pool.jobs())[0]


@pytest.fixture
def driving(pbs, profile, monkeypatch, tmp_path):
    """Be the driver's job, number 1, whose walltime ends in an hour. Give a successor keeper."""
    for pause in ("_FIRST_PAUSE", "_DOUBTFUL_PAUSE", "_LONGEST_PAUSE"):
        monkeypatch.setattr(successor, pause, 0.02)
    launch_driver(launch := launch_of(profile("pbs")), tmp_path)
    (record,) = read_records(tmp_path)
    monkeypatch.setenv("WOLFEPACK_JOB_NAME", record.tag)
    monkeypatch.setenv("WOLFEPACK_JOB_END", str(int(time.time()) + 3600))
    (term := Term(tmp_path, 1, record.tag)).take()
    pbs.set("state1", "    job_state = R\n\n")
    yield (keeper := successor.Successor(ThisJob(launch, record), term, Term(tmp_path)))
    keeper.stop()


def only_successor(pbs, number):
    """Wait until the queue has the driver and its successor `number`, and give that one's id."""

    def settled():
        others = pbs.jobs() - {"1"}
        return pbs.calls("qsub") == number + 1 and len(others) == 1 and others

    def has_script():
        return len(list(pbs.folder.glob("script*"))) == number + 1

    (job,) = eventually(lambda: has_script() and settled())
    return job


def test_a_successor_that_is_routed_keeps_its_dependency(pbs, driving):
    pbs.set("state", DEPENDENT)
    driving.start()
    eventually(lambda: pbs.calls("qstat") > 8)
    assert "depend=afterany:1.head" in pbs.script(only_successor(pbs, 1))


def test_an_unrouted_successor_waits_for_no_job_and_then_for_the_hand_over(pbs, driving):
    pbs.set("state", UNROUTED)
    driving.start()
    free = only_successor(pbs, 2)
    assert not re.search("depend|#PBS -a", pbs.script(free))
    pbs.set(f"state{free}", "    job_state = R\n\n")
    timed = pbs.script(only_successor(pbs, 3))
    start = datetime.strptime(re.search(r"#PBS -a (\S+)", timed)[1], "%Y%m%d%H%M.%S")
    assert start.timestamp() == int(os.environ["WOLFEPACK_JOB_END"]) - 120
    assert "depend" not in timed


def test_mail_waits_for_a_server_that_is_down(pbs, driving, profile, program, monkeypatch):
    program("qalter", f'cd {pbs.folder}; [ ! -e down ] && echo "$@" > altered')
    program("sendmail", "exit 1")
    pbs.set("down")
    monkeypatch.setattr(driver_job, "_MAIL_PAUSE", 0)
    program("qstat", f"rm {pbs.folder}/down 2>/dev/null && exit 255; true")
    asked = profile("pbs", mail="me@example.invalid")
    assert send_mail(asked, "done", "", folder=pbs.folder.parent)
    assert (pbs.folder / "altered").read_text() == "-M me@example.invalid -m ae 1.head\n"
