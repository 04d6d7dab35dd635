"""Job pools on a real SLURM, through sbatch and through its imitation of qsub."""

import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, KilledWorker, Security
from distributed.core import rpc

from wolfepack.cluster import ClusterError, cancel_jobs, job_pool, preflight, queued_jobs

pytestmark = pytest.mark.cluster


def waiting_for(gate):
    """Make a task. Workers cannot import this module, so tasks must be local functions."""

    def task():
        while not gate.exists():
            time.sleep(0.05)
        return "through"

    return task


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "torque"])
def test_a_job_works_from_an_awkward_folder_and_leaves_only_logs(
    scheduler, queue, profile, awkward, scale, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    setup = ["export FROM_SETUP=yes OMP_NUM_THREADS=64"]
    asked = profile(scheduler, cores=5, max_jobs=1, setup=setup)
    preflight(asked)
    with job_pool(asked, name=awkward.name, folder=awkward, shapes=[asked.shape(2)]) as pool:
        assert (pool.slots(), pool.jobs()) == (0, [])
        scale(pool, 100, pool.slots)
        assert pool.slots() == 2
        (node,) = pool.nodes()
        assert (node.cores, node.room, node.shape) == (2, asked.shape().room, asked.shape(2).name)
        task = pool.client.submit(lambda: (os.getpid(), dict(os.environ)), workers=node.worker)
        pid, there = task.result(60)
        assert there["FROM_SETUP"] == "yes"
        assert there["OMP_NUM_THREADS"] == there["NUMBA_NUM_THREADS"] == "2"
        assert int(there["WOLFEPACK_JOB_END"]) <= time.time() + 570
        assert node.ends == pytest.approx(int(there["WOLFEPACK_JOB_END"]), abs=30)
        assert Path(there["TMPDIR"]).is_dir()
        (job,) = queued_jobs(awkward)
        assert (job.id, job.state, job.role) == (there["SLURM_JOB_ID"], "running", "worker")
        assert "Registered to" in job.log.read_text()
        assert queue.run("squeue", "-h", "-o", "%C %m %l") == "5 1G 10:00"

        sockets = [*psutil.Process().net_connections(), *psutil.Process(pid).net_connections()]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        (key,) = awkward.glob("keys-*/*")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (key.parent, key)] == [0o700, 0o600]
    assert "Traceback" not in job.log.read_text()
    assert not key.parent.exists()
    assert not Path(there["TMPDIR"]).exists()
    assert list(tmp_path.iterdir()) == [awkward]
    assert queued_jobs(awkward) == []


def test_neither_scheduler_nor_worker_admits_a_stranger(queue, profile, scale, tmp_path):
    async def ping(address, security, timeout):
        options = security.get_connection_args("client")
        async with rpc(address, connection_args=options, timeout=timeout) as worker:
            return await worker.ping()

    with job_pool(profile(), name="x", folder=tmp_path) as pool:
        scale(pool, 1, pool.slots)
        stranger = Security.temporary()
        with pytest.raises(OSError):
            Client(pool.client.scheduler.address, security=stranger, timeout=0.3)
        (worker,) = pool.client.nthreads()
        assert pool.client.sync(ping, worker, pool.client.security, 60) == b"pong"
        with pytest.raises(OSError):
            pool.client.sync(ping, worker, stranger, 0.3)


@pytest.mark.parametrize("scheduler", ["slurm", "torque"])
def test_a_cancelled_job_is_replaced_and_its_task_runs_again(
    scheduler, queue, profile, scale, tmp_path
):
    with job_pool(profile(scheduler, max_jobs=1), name="x", folder=tmp_path) as pool:
        future = pool.client.submit(waiting_for(tmp_path / "gate"))
        scale(pool, 1, lambda: any(pool.client.processing().values()))
        (first,) = pool.jobs()
        queue.run("scancel", first.id)
        scale(pool, 1, lambda: first.id not in [job.id for job in pool.jobs()])
        (tmp_path / "gate").touch()
        scale(pool, 1, future.done)
        assert future.status == "finished"
        assert [job.id != first.id for job in pool.jobs()] == [True]


@pytest.mark.slow
def test_a_job_that_runs_out_of_walltime_is_replaced(queue, profile, scale, tmp_path):
    with job_pool(profile(max_jobs=1), name="x", folder=tmp_path) as pool:
        scale(pool, 1, pool.slots)
        (first,) = pool.jobs()
        queue.run("scontrol", "update", f"JobId={first.id}", "EndTime=now+1")
        scale(pool, 1, lambda: pool.slots() and first.id not in [job.id for job in pool.jobs()])
    assert "TIME LIMIT" in first.log.read_text()


def test_waiting_and_idle_jobs_are_given_back_but_not_those_with_work(
    queue, profile, scale, tmp_path
):
    def states():
        return sorted(job.state for job in pool.jobs())

    # Three fit the node's memory, so the fourth waits.
    asked = profile(cores=1, memory="5000MiB", max_jobs=4)
    with job_pool(asked, name="x", folder=tmp_path) as pool:
        scale(pool, 100, lambda: pool.slots() == 3 and any(job.reason for job in pool.jobs()))
        assert states() == ["queued", "running", "running", "running"]
        busy, holder, _ = pool.client.nthreads()
        running = pool.client.submit(waiting_for(tmp_path / "gate"), workers=[busy])
        unfetched = pool.client.submit(abs, -7, workers=[holder])
        scale(pool, 0, lambda: len(queue.queue()) == 2)
        assert set(pool.client.nthreads()) == {busy, holder}
        (tmp_path / "gate").touch()
        assert (running.result(60), unfetched.result(60)) == ("through", 7)
        del running, unfetched
        scale(pool, 0, lambda: not queue.queue())


def test_a_task_that_kills_its_jobs_fails_alone(queue, profile, scale, tmp_path):
    with job_pool(profile(max_jobs=1), name="x", folder=tmp_path) as pool:
        deadly = pool.client.submit(lambda: os.kill(os.getpid(), signal.SIGTERM) or time.sleep(60))
        scale(pool, 1, deadly.done)
        assert isinstance(deadly.exception(), KilledWorker)
        harmless = pool.client.submit(abs, -1)
        scale(pool, 1, harmless.done)
        assert harmless.result() == 1


def test_jobs_that_keep_dying_are_given_up_with_their_log(queue, profile, scale, tmp_path):
    asked = profile(max_jobs=1, setup=["echo module gcc/99 not found >&2; exit 1"])
    with (
        job_pool(asked, name="x", folder=tmp_path) as pool,
        pytest.raises(ClusterError, match=r"(?s)keep ending.*module gcc/99 not found"),
    ):
        scale(pool, 1)
    assert len(list(tmp_path.glob("logs/worker-*.log"))) == 3


def test_a_pool_whose_workers_find_a_changed_wolfepack_says_to_submit_again(
    queue, profile, scale, other_wolfepack, tmp_path
):
    (other_wolfepack / "new.py").touch()
    asked = profile(max_jobs=1, setup=[f"export PYTHONPATH={other_wolfepack.parent}"])
    with (
        job_pool(asked, name="x", folder=tmp_path) as pool,
        pytest.raises(ClusterError, match=r"upgraded or changed.*Submit the sweep again"),
    ):
        scale(pool, 1)


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_a_refusal_is_told_in_the_schedulers_words(scheduler, queue, profile, scale, tmp_path):
    with (
        job_pool(profile(scheduler, queue="nowhere"), name="x", folder=tmp_path) as pool,
        pytest.raises(ClusterError, match="Invalid partition name"),
    ):
        scale(pool, 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"queue": "nowhere"}, "Invalid partition"),
        ({"walltime": "3d"}, "time limit is invalid"),
        ({"memory": "1TiB"}, "node configuration is not available"),
        ({"directives": ["--no-such-option"]}, "no-such-option"),
    ],
)
def test_preflight_finds_what_slurm_would_refuse(change, words, queue, profile):
    with pytest.raises(ClusterError, match=words):
        preflight(profile(**change))


def test_neither_directives_nor_variables_can_hide_a_job(
    queue, profile, scale, tmp_path, monkeypatch
):
    asked = profile(queue="closed", max_jobs=1, directives=["--job-name=mine"])
    with monkeypatch.context() as patch:
        patch.setenv("SBATCH_PARTITION", "main")
        patch.setenv("SQUEUE_STATES", "RUNNING")
        with job_pool(asked, name="x", folder=tmp_path) as pool:
            scale(pool, 1, lambda: any(job.reason == "PartitionDown" for job in pool.jobs()))


def test_variables_fill_in_the_script_but_do_not_override_it(
    queue, profile, scale, tmp_path, monkeypatch
):
    asked = profile(max_jobs=1, directives=["-p closed", "--wckey=mine", "--mem-per-cpu=300M"])
    variables = {"PARTITION": "main", "REQUEUE": "1", "WCKEY": "other", "MEM_PER_CPU": "9"}
    for name, value in (variables | {"ACCOUNT": "theirs"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    with job_pool(asked, name="x", folder=tmp_path) as pool:
        (job,) = scale(pool, 1, pool.jobs)
        shown = set(queue.run("scontrol", "show", "job", job.id).split())
    assert {"Partition=closed", "Requeue=0", "MinMemoryCPU=300M", "Account=theirs"} <= shown


def test_a_worker_leaves_before_its_walltime_ends(queue, profile, scale, tmp_path):
    asked = profile(max_jobs=1, setup=["export WOLFEPACK_JOB_END=$(date +%s)"])
    with job_pool(asked, name="x", folder=tmp_path) as pool:
        (job,) = scale(pool, 1, pool.jobs)
        queue.wait_until(
            lambda: "JobState=COMPLETED" in queue.run("scontrol", "show", "job", job.id)
        )
    assert "Registered to" in job.log.read_text()


DRIVER = """
import sys, time, pathlib
from wolfepack.cluster import job_pool
from wolfepack.cluster.profile import Profile
profile = Profile.model_validate_json(sys.argv[1])
pool = job_pool(profile, name="x", folder=pathlib.Path(sys.argv[2]))
pool.scale(100)
time.sleep(100)
"""


def kill_a_driver(asked, folder, ready, queue):
    command = [sys.executable, "-c", DRIVER, asked.model_dump_json(), folder]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(folder)}) as driver:
        try:
            queue.wait_until(ready)
        finally:
            driver.kill()


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_jobs_of_a_driver_killed_before_it_saw_their_ids_are_cancelled(
    scheduler, queue, profile, program, tmp_path
):
    stranger = queue.run("sbatch", "--parsable", "-p", "closed", "-J", "x", "--wrap=true")
    name = "sbatch" if scheduler == "slurm" else "qsub"
    program(
        name, f'/usr/bin/{name} "$@"; kill -{signal.SIGKILL.value} $PPID; touch {tmp_path}/dead'
    )
    kill_a_driver(profile(scheduler, queue="closed"), tmp_path, (tmp_path / "dead").exists, queue)
    (orphan,) = set(queue.queue()) - {stranger}
    assert [(job.id, job.state) for job in queued_jobs(tmp_path)] == [(orphan, "queued")]
    assert cancel_jobs(tmp_path) == [orphan]
    assert queue.queue() == [stranger]
    assert list(tmp_path.glob("keys-*")) == []
    queue.clear()


def test_a_new_pool_clears_the_jobs_and_keys_of_a_killed_one(queue, profile, tmp_path):
    asked = profile(queue="closed", max_jobs=2)
    kill_a_driver(asked, tmp_path, lambda: len(queue.queue()) == 2, queue)
    (old_keys,) = tmp_path.glob("keys-*")
    with job_pool(asked, name="x", folder=tmp_path):
        assert queue.queue() == []
        assert not old_keys.exists()


def test_running_and_late_workers_of_a_killed_driver_leave_by_themselves(queue, profile, tmp_path):
    def logs():
        return "".join(path.read_text() for path in tmp_path.glob("logs/worker-*"))

    def one_works_and_one_waits():
        return "Registered to" in logs() and len(queue.queue()) == 2

    kill_a_driver(profile(cores=8, max_jobs=2), tmp_path, one_works_and_one_waits, queue)
    queue.wait_until(lambda: not queue.queue(), 45)  # dask alone would wait for 60 s
    assert "Cannot reach the driver" in logs()
