"""The PBS code against the recorded replies of a real OpenPBS 23.06, where they are at hand."""

import re
import shlex
from pathlib import Path

import pytest

from wolfepack.cluster import ClusterError
from wolfepack.cluster.jobs.job_records import JobRecord, read_records
from wolfepack.cluster.jobs.scripts import job_request
from wolfepack.cluster.jobs.submission import Refusal, submit
from wolfepack.cluster.schedulers import can_never_run, failed_to_launch
from wolfepack.cluster.schedulers.pbs import Pbs

DATA = Path(__file__).parents[4] / "shared" / "data" / "openpbs"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason=f"{DATA} is absent")


@pytest.fixture
def replies(program):
    """Has a command give each reply that a file has for it in turn, and yields what it says."""

    def each(file, command):
        pattern = rf"(?ms)^\$ ({re.escape(command)}[^\n]*)\n(.*?)^\[exit (\d+)\]"
        exchanges = re.findall(pattern, (DATA / f"{file}.txt").read_text())
        assert exchanges
        for asked, said, status in exchanges:
            out = shlex.quote(re.sub(r"(?m)^\[stderr\] .*\n", "", said))
            err = shlex.quote("\n".join(re.findall(r"(?m)^\[stderr\] (.*)", said)))
            program(command.split()[0], f"printf %s {out}; echo {err} >&2; exit {status}")
            yield asked.split(), said

    return each


@pytest.fixture
def send(profile, tmp_path):
    def once():
        record = JobRecord.new(tmp_path, "x", "worker", "pbs")
        submit(record, job_request(profile("pbs"), record, "true"))
        return record.id

    return once


@pytest.mark.parametrize(
    ("file", "command", "state", "reason"),
    [
        ("E-exiting", "qdel", "ending", "Job run at"),
        ("H-dependency", "qstat -f", "queued", "Dependency"),
        ("H-user-hold", "qstat -f", "held", ""),
        ("Q-can-never-run", "qstat -f", "queued", "Can Never Run: Insufficient amount"),
        ("Q-max-run", "qstat -f", "queued", "Not Running: User has reached queue tq running job"),
        ("Q-nodes-offline", "qstat -f", "queued", "Not Running: Not enough free nodes"),
        ("Q-queue-not-started", "qstat -f", "queued", "Not Running: Queue not started."),
        ("R-running", "qstat -f", "running", "Job run at"),
        ("S-suspended", "qstat -f", "suspended", "Job run at"),
        ("W-waiting", "qstat -f", "queued", ""),
    ],
)
def test_each_state_is_read(file, command, state, reason, replies, program, tmp_path):
    for _, said in replies(f"state-{file}", command):
        if command == "qdel":  # which was followed by qstat on the same line
            program("qstat", f'exec {tmp_path}/bin/qdel "$@"')
        job_id, name = re.search(r"Job Id: (.*)\n +Job_Name = (.*)", said).groups()
        for known in (job_id, ""):
            job = Pbs(user="guest").find({name: known})[name]
            assert (job.id, job.state, job.reason[: len(reason)]) == (job_id, state, reason)
            assert (can_never_run(job), failed_to_launch(job)) == ("never" in file, False)


@pytest.mark.parametrize(
    ("file", "command", "left"),
    [
        ("history-off", "qstat -f", []),
        ("history-on", "qstat -f 79.pbs1 78", ["78.pbs1"]),
        ("history-on", "qstat -f 79.pbs1 99", []),
        ("history-on", "qstat -x -f 79", []),
        ("errors", "qstat -f 2", ["2.pbs1"]),
        ("state-F-walltime-killed", "qstat -f", []),
    ],
)
def test_jobs_that_have_ended_are_gone_and_hide_no_others(file, command, left, replies):
    ids = {"demo-stopped": "2.pbs1", "demo-run": "78.pbs1", "demo-done": "79.pbs1"}
    for _ in replies(file, command):
        assert [job.id for job in Pbs().find(ids).values()] == left


@pytest.mark.parametrize("file", ["qdel", "history-off", "history-on", "errors"])
def test_cancelling_a_job_that_has_ended_is_no_error(file, replies):
    for asked, _ in replies(file, "qdel"):
        Pbs().cancel(asked[1:], force=False)


def test_an_outage_is_never_taken_for_an_answer(replies, send, tmp_path):
    for _ in replies("server-down", "qstat"):
        with pytest.raises(ClusterError, match="cannot connect"):
            Pbs().find({"x": "71.pbs1"})
    for _ in replies("server-down", "qdel"):
        with pytest.raises(ClusterError, match="Couldn't connect"):
            Pbs().cancel(["71.pbs1"], force=False)
    for _ in replies("server-down", "qsub"):
        with pytest.raises(Refusal) as refusal:
            send()
        assert refusal.value.temporary
        assert len(read_records(tmp_path)) == 1


@pytest.mark.parametrize(("file", "temporary"), [("limits", True), ("errors", False)])
def test_limits_pass_and_mistakes_do_not(file, temporary, replies, send):
    for _, said in replies(file, "qsub"):
        if "[stderr]" not in said:
            assert send() == said.strip()
            continue
        with pytest.raises(Refusal, match=re.escape(said.strip()[9:])) as refusal:
            send()
        assert refusal.value.temporary == temporary
