"""What release 0.1.0, or any other source, has left in a queue or in a store."""

import json
import os
import subprocess
import sys

import pytest

from wolfepack.cluster import Profile, cancel_jobs, queued_jobs
from wolfepack.cluster.jobs.job_records import JobRecord
from wolfepack.source import source_hash


def start_worker(folder, *more):
    """Run the command of a 0.1.0 job, whose driver has ended."""
    command = [sys.executable, "-P", "-m", "wolfepack.cluster.node", "tls://127.0.0.1:1"]
    command += [f"--key={folder}/key.pem", "--slots=2", "--memory=872415232", "--patience=60"]
    return subprocess.run([*command, *more], capture_output=True, text=True)


@pytest.mark.parametrize("more", [[], ["--source=0123456789ab", "--option-of-a-later-release"]])
def test_a_worker_of_another_source_greets_and_says_to_submit_again(more, tmp_path):
    done = start_worker(tmp_path, *more)
    assert done.returncode == 1
    assert done.stdout.startswith("Worker environment: {")
    assert done.stderr.startswith("wolfepack has been upgraded or changed since the sweep was")
    assert done.stderr.endswith("Submit the sweep again.\n")


def test_a_worker_of_the_same_source_goes_on(tmp_path):
    done = start_worker(tmp_path, f"--source={source_hash()}")
    assert done.stderr.startswith("Cannot read the driver's key")


def test_the_hash_follows_names_and_contents_but_not_the_place(other_wolfepack):
    def hashed():
        program = "from wolfepack.source import source_hash; print(source_hash())"
        there = os.environ | {"PYTHONPATH": str(other_wolfepack.parent)}
        return subprocess.check_output([sys.executable, "-c", program], env=there, text=True)[:-1]

    module = other_wolfepack / "solvers/__init__.py"
    module.with_name(".#editors_lock.py").symlink_to("nowhere")
    assert hashed() == source_hash()
    module.write_text("# changed\n")
    changed = hashed()
    module.rename(module.with_name("__moved__.py"))
    assert len({source_hash(), changed, hashed()}) == 3


def test_released_job_records_are_listed_and_cancelled(program, tmp_path):
    (tmp_path / "jobs").mkdir()
    released = {
        "folder": str(tmp_path.resolve()),
        "tag": "x-0a1b2c3d",
        "role": "worker",
        "scheduler": "slurm",
        "id": "7",
        "cluster": "east",
        "user": "ada",
        "submitted": 1797822000.5,
        "inode": (tmp_path / "jobs").stat().st_ino,
    }
    (tmp_path / "jobs/x-0a1b2c3d.json").write_text(json.dumps(released))
    cancelled = tmp_path / "cancelled"
    waiting = f"[ ! -e {cancelled} ] && [[ $* = --clusters=east*--user=ada* ]]"
    program("squeue", f"if {waiting}; then echo '7|PD|x-0a1b2c3d|Priority'; fi")
    program("scancel", f'echo "$@" > {cancelled}')
    (job,) = queued_jobs(tmp_path)
    assert (job.id, job.state, job.reason, job.role) == ("7", "queued", "Priority", "worker")
    assert job.log == tmp_path / "logs/worker-x-0a1b2c3d.log"
    assert cancel_jobs(tmp_path) == ["7"]
    assert cancelled.read_text() == "--clusters=east 7\n"
    assert list(tmp_path.glob("jobs/*")) == []

    new = JobRecord.new(tmp_path, "x", "worker", "slurm")
    new.save()
    assert json.loads(new.path.read_text()).keys() >= released.keys()


def test_the_profile_in_a_released_submission_is_still_valid():
    released = json.loads("""{
        "scheduler": "slurm", "cores": 2, "memory": "1GiB", "walltime": "00:10:00", "max_jobs": 10,
        "queue": null, "account": null, "interface": null, "host": null,
        "setup": ["module load gcc"], "directives": [], "request_memory": true, "mail": null,
        "driver": "job"
    }""")
    assert released.items() <= Profile.model_validate(released).model_dump(mode="json").items()
