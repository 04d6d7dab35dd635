import os
import shutil
import time

import pytest

from wolfepack.cluster import ClusterError, cancel_jobs, queued_jobs
from wolfepack.cluster.jobs.job_records import JobRecord


def on_record(pbs, folder, job_id, *, name=None, owner=None):
    """Put a job on record with `job_id`, and job 7 in the queue."""
    record = JobRecord.new(folder, "x", "worker", "pbs")
    record.id = job_id
    record.save()
    fields = f"    Job_Name = {name or record.tag}\n    Job_Owner = {owner or record.user}@login\n"
    pbs.set("jobs/7", f"Job Id: 7.head\n{fields}")


@pytest.mark.parametrize(
    ("job_id", "stranger"), [("7.head", {"name": "thesis"}), ("", {"owner": "someone"})]
)
def test_a_strangers_job_is_left_alone(job_id, stranger, pbs, tmp_path):
    on_record(pbs, tmp_path / "out", job_id, **stranger)
    assert queued_jobs(tmp_path / "out") == cancel_jobs(tmp_path / "out") == []
    assert pbs.jobs() == {"7"}


def test_a_moved_folder_keeps_its_jobs_and_a_copy_has_none(pbs, tmp_path):
    on_record(pbs, tmp_path / "out", "7.head")
    for name, junk in {"empty": "", "list": "[]", "other": '{"a": 1}', "._mac": "\0\5"}.items():
        (tmp_path / f"out/jobs/{name}.json").write_text(junk)
    assert cancel_jobs(shutil.copytree(tmp_path / "out", tmp_path / "copy")) == []
    assert cancel_jobs((tmp_path / "out").rename(tmp_path / "moved")) == ["7.head"]


def test_torques_completed_jobs_count_as_gone(pbs, tmp_path):
    on_record(pbs, tmp_path / "out", "7.head")
    pbs.show("C", "Job started on Monday")
    assert queued_jobs(tmp_path / "out") == []


def test_a_failed_cancel_is_reported_and_can_be_repeated(pbs, program, tmp_path):
    on_record(pbs, tmp_path / "out", "7.head")
    program("qdel", "echo 'qdel: Unauthorized Request' >&2; exit 159")
    with pytest.raises(ClusterError, match="Unauthorized Request"):
        cancel_jobs(tmp_path / "out")
    assert [job.id for job in queued_jobs(tmp_path / "out")] == ["7.head"]


def test_a_folder_without_jobs_needs_no_scheduler(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert queued_jobs(tmp_path / "none") == cancel_jobs(tmp_path / "none") == []
    assert list(tmp_path.iterdir()) == []


def test_an_unanswered_submission_is_dated_by_the_file_system_alone(pbs, tmp_path):
    record = JobRecord.new(tmp_path, "x", "worker", "pbs")
    record.submitted = time.time() - 7200  # as a host whose clock is slow would have it
    record.save()
    cancel_jobs(tmp_path)
    assert record.path.exists()
    os.utime(record.path, (record.submitted,) * 2)
    cancel_jobs(tmp_path)
    assert not record.path.exists()
