"""Job pools against stand-ins for a scheduler's commands."""

from dataclasses import replace

import dask
import pytest

from wolfepack.cluster import ClusterError, Shape, job_pool, queued_jobs, read_notices
from wolfepack.cluster.jobs.job_pool import JobPool
from wolfepack.cluster.jobs.job_records import read_records
from wolfepack.cluster.jobs.listening import listening_options
from wolfepack.cluster.jobs.scaling import Policy

QUICK = Policy(tick=0.005, first_poll=0.01, slowest_poll=0.05, surplus=0)


def pool_of(asked, folder, policy, *more_shapes):
    return JobPool(asked, "x", folder / "out", [asked.shape(), *more_shapes], policy)


@pytest.fixture
def pool(pbs, profile, tmp_path):
    with pool_of(profile("pbs", max_jobs=4), tmp_path, QUICK) as pool:
        yield pool
    assert pbs.jobs() == set()


def waiting(pool, count):
    return lambda: [bool(job.reason) for job in pool.jobs()] == [True] * count


def test_jobs_follow_demand_and_the_newest_go_first(pbs, pool, scale):
    scale(pool, 3, waiting(pool, 2))
    oldest = pool.jobs()[0]
    assert (oldest.id, oldest.state) == ("1.head", "queued")
    assert oldest.reason == "Not Running: Insufficient amount of resource: ncpus"
    scale(pool, 1000, waiting(pool, 4))
    scale(pool, 2, lambda: pbs.jobs() == {"1"})
    assert pbs.calls("qsub") == 4


BIG = Shape(1, 2**36, 3600, "bigmem")


def queues(folder):
    return sorted(record.shape.queue or "usual" for record in read_records(folder / "out"))


def test_shapes_share_max_jobs_and_one_that_is_done_makes_room(pbs, profile, scale, tmp_path):
    with pool_of(profile("pbs", max_jobs=4), tmp_path, QUICK, BIG) as pool:
        scale(pool, (100, 100), waiting(pool, 4))
        assert queues(tmp_path) == ["bigmem", "bigmem", "usual", "usual"]
        scale(pool, (2, 100), lambda: queues(tmp_path) == ["bigmem"] * 3 + ["usual"])
        scale(pool, (2, 100), waiting(pool, 4))
    assert pbs.calls("qsub") == 5


def test_a_refused_shape_stops_the_pool_only_once_the_others_are_done(
    pbs, profile, program, scale, tmp_path
):
    refuse = 'if grep -q bigmem "${@: -1}"; then echo "qsub: Unknown queue" >&2; exit 170; fi'
    program("qsub", f"{refuse}\n{(tmp_path / 'bin/qsub').read_text()}")
    with pool_of(profile("pbs", max_jobs=3), tmp_path, QUICK, BIG) as pool:
        (notice,) = scale(pool, (100, 100), lambda: read_notices(tmp_path / "out", "workers"))
        assert "Unknown queue" in notice
        scale(pool, (100, 100), waiting(pool, 3))
        with pytest.raises(ClusterError, match="Unknown queue"):
            scale(pool, (0, 100))


def test_cancelling_every_job_at_once_is_not_a_run_of_failures(pbs, pool, scale):
    scale(pool, 8, waiting(pool, 4))
    first = pbs.jobs()
    for job in first:
        (pbs.folder / "jobs" / job).unlink()
    scale(pool, 8, lambda: len(pbs.jobs()) == 4 and waiting(pool, 4)())
    assert pbs.calls("qsub") == 8


def test_a_submit_limit_is_waited_out_and_shown(pbs, pool, scale, tmp_path):
    pbs.set("limit", "0")
    scale(pool, 8, lambda: (pbs.folder / "calls").exists() and pbs.calls("qsub") >= 2)
    pbs.set("limit", "2")
    scale(pool, 8, waiting(pool, 2))
    (notice,) = scale(pool, 8, lambda: read_notices(tmp_path / "out", "workers"))
    assert "per-user limit" in notice
    pbs.set("limit", "100")
    scale(pool, 8, waiting(pool, 4))
    assert read_notices(tmp_path / "out", "workers") == []
    assert len(pbs.jobs()) == 4


@pytest.mark.parametrize(
    "words",
    [
        "qsub: request timed out",
        "Batch job submission failed: Zero Bytes were transmitted or received",
        "Batch job submission failed: Slurm backup controller in standby mode",
        "Batch job submission failed: Unexpected missing socket error",
    ],
)
def test_a_submission_that_failed_but_got_through_is_not_repeated(words, pbs, pool, scale):
    pbs.set("lost", words)
    scale(pool, 1, lambda: waiting(pool, 1)() and pbs.calls("qstat") > 3)
    assert pbs.calls("qsub") == 1


def test_a_server_that_is_down_does_not_mean_that_jobs_are_gone(pbs, pool, scale, tmp_path):
    scale(pool, 1, waiting(pool, 1))
    pbs.set("down")
    polls = pbs.calls("qstat")
    scale(pool, 1, lambda: pbs.calls("qstat") > polls + 3)
    assert (pbs.calls("qsub"), len(pool.jobs())) == (1, 1)
    with pytest.raises(ClusterError, match="cannot connect to server"):
        queued_jobs(tmp_path / "out")
    (pbs.folder / "down").unlink()


def test_an_unknown_failure_is_waited_out_for_a_bounded_time(
    pbs, profile, program, scale, tmp_path
):
    program("qsub", f"echo qsub >> {tmp_path}/pbs/calls; echo the moon is full >&2; exit 1")
    with pool_of(profile("pbs"), tmp_path, QUICK) as pool:
        scale(pool, 1, lambda: (pbs.folder / "calls").exists() and pbs.calls("qsub") >= 3)
    with (
        pool_of(profile("pbs"), tmp_path, replace(QUICK, outage=0)) as pool,
        pytest.raises(ClusterError, match="the moon is full"),
    ):
        scale(pool, 1)


@pytest.mark.parametrize(
    ("state", "comment"),
    [
        ("Q", "Can Never Run: Insufficient amount of resource: ncpus"),
        ("H", "job held, too many failed attempts to run"),
    ],
)
def test_a_hopeless_job_is_reported_in_the_queues_words(state, comment, pbs, pool, scale):
    pbs.show(state, comment)
    with pytest.raises(ClusterError, match=comment):
        scale(pool, 1)


def test_a_job_that_starts_but_never_connects_is_given_up(pbs, profile, scale, tmp_path):
    pbs.show("R", "Job run at noon")
    policy = Policy(tick=0.005, first_poll=0.01, connect=0, rounds=1)
    with (
        pool_of(profile("pbs"), tmp_path, policy) as pool,
        pytest.raises(ClusterError, match="before they do any work"),
    ):
        scale(pool, 1)
    assert pbs.jobs() == set()


def test_an_unknown_interface_is_refused_with_those_that_exist(pbs, profile, tmp_path):
    with pytest.raises(ClusterError, match=r'no network interface "ib9".*127\.0\.0\.1'):
        job_pool(profile("pbs", host=None, interface="ib9"), name="x", folder=tmp_path / "out")


@pytest.mark.parametrize("host", ["0.0.0.0", "0", "::"])
def test_a_sites_setting_cannot_open_the_driver_to_every_network(host, profile):
    with (
        dask.config.set({"jobqueue.pbs.scheduler-options": {"host": host}}),
        pytest.raises(ClusterError, match=r"every network.*Set interface or host"),
    ):
        listening_options(profile("pbs", host=None))  # a pool would listen if this failed


def test_workers_use_tls_at_the_sites_contact_address(pbs, profile, program, scale, tmp_path):
    qsub = (tmp_path / "bin/qsub").read_text()
    program("qsub", f'cat "${{@: -1}}" > {tmp_path}/job\n{qsub}')
    site = {"host": "127.0.0.1", "contact_address": "tcp://127.0.0.1:8786"}
    with (
        dask.config.set({"jobqueue.pbs.scheduler-options": site}),
        pool_of(profile("pbs", host=None), tmp_path, QUICK) as pool,
    ):
        scale(pool, 1, pool.jobs)
    assert " tls://127.0.0.1:8786 " in (tmp_path / "job").read_text()


def test_a_scheduler_whose_queue_we_cannot_read_still_gets_workers(
    profile, program, scale, tmp_path
):
    run = f'cp "$1" {tmp_path}/job; bash {tmp_path}/job >/dev/null 2>&1 &'
    program("msub", f"{run}\necho 'Project 2024'; echo 17")
    program("canceljob", f'echo "$@" > {tmp_path}/cancelled')
    (tmp_path / "scratch").mkdir()
    # Without its trap the job stays on record, however soon it ends, and so must be cancelled.
    asked = profile("moab", setup=[f"export DISK={tmp_path}", "trap - EXIT"])
    with (
        dask.config.set({"jobqueue.moab.local-directory": "$DISK/scratch"}),
        job_pool(asked, name="x", folder=tmp_path) as p,
    ):
        scale(p, 1, lambda: p.slots() and p.jobs())
        assert [(job.id, job.state) for job in queued_jobs(tmp_path)] == [("17", "unknown")]
        assert p.client.submit(abs, -2).result(60) == 2
        assert len(list(tmp_path.glob("scratch/*"))) == 1
    assert (tmp_path / "cancelled").read_text() == "17\n"
    assert queued_jobs(tmp_path) == []
