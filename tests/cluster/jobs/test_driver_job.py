import json
import os
import sys
import time

import psutil
import pytest

from wolfepack.cluster import (
    ClusterError,
    cancel_jobs,
    launch_driver,
    queued_jobs,
    send_mail,
    tunnel_command,
)
from wolfepack.cluster.jobs.job_records import JobRecord

MEMORY = 300 * 2**20
REPORT = """
import json, os, pathlib, sys, time
report = {"pid": os.getpid(), "cwd": os.getcwd(), "argv": sys.argv[1:], "env": dict(os.environ)}
print(json.dumps(report), flush=True)
while not pathlib.Path("gate").exists():
    time.sleep(0.05)
"""


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def report_of(job):
    eventually(lambda: job.log.exists() and job.log.read_text().endswith("}\n"))
    return json.loads(job.log.read_text().splitlines()[-1])


@pytest.fixture
def launch(awkward, monkeypatch):
    awkward.mkdir()
    monkeypatch.chdir(awkward)

    def start(asked, program=REPORT, *arguments, after=None):
        command = [sys.executable, "-c", program, *arguments]
        name = awkward.name
        return launch_driver(asked, command, name=name, folder=awkward, memory=MEMORY, after=after)

    yield start
    (awkward / "gate").touch()


@pytest.fixture
def login(profile, program):
    for name in ("sbatch", "squeue", "scancel"):
        program(name, "exit 1")
    return profile(driver="login", setup=["export FROM_SETUP=yes", "cd /"])


def test_a_login_driver_has_its_own_session_and_can_be_cancelled(login, launch, awkward):
    job_id = launch(login, REPORT, awkward.name, "")
    (job,) = queued_jobs(awkward)
    assert (job.id, job.state, job.role) == (job_id, "running", "driver")
    report = report_of(job)
    assert (report["cwd"], report["argv"]) == (str(awkward), [awkward.name, ""])
    assert report["env"]["FROM_SETUP"] == "yes"
    assert "WOLFEPACK_JOB_END" not in report["env"]
    assert os.getsid(report["pid"]) != os.getsid(0)
    assert cancel_jobs(awkward, roles=["worker"]) == []
    assert cancel_jobs(awkward) == [job_id]
    assert not psutil.pid_exists(report["pid"])
    assert sorted(path.name for path in awkward.iterdir()) == ["jobs", "logs"]


def test_login_drivers_take_turns_and_remove_their_records(login, launch, awkward):
    first = launch(login, REPORT + "time.sleep(0.2); pathlib.Path('first').touch()")
    launch(login, "import os; os.rename('first', 'second')", after=first)
    report_of(queued_jobs(awkward)[0])
    (awkward / "gate").touch()
    eventually(lambda: not list(awkward.glob("jobs/*")))
    assert (awkward / "second").exists()


def test_a_driver_on_another_login_node_is_shown_and_not_signalled_here(tmp_path):
    record = JobRecord.new(tmp_path, "x", "driver", "login")
    record.id = f"{os.getpid()}@login2"
    record.save()
    assert [(job.state, job.reason) for job in queued_jobs(tmp_path)] == [("unknown", "on login2")]
    with pytest.raises(ClusterError, match=r"on login2\. Cancel it from there"):
        cancel_jobs(tmp_path)


def test_outside_a_job_mail_goes_through_sendmail_as_text(profile, program, tmp_path):
    from email import message_from_bytes, policy

    program("sendmail", f"cat > {tmp_path}/sent")
    assert not send_mail(profile(), "done", "", folder=tmp_path)
    assert not (tmp_path / "sent").exists()
    asked = profile(mail="me@example.invalid")
    assert send_mail(asked, "é\nBcc: you@example.invalid", "9 runs", folder=tmp_path)
    sent = message_from_bytes((tmp_path / "sent").read_bytes(), policy=policy.default)
    assert (sent["To"], sent["Bcc"]) == ("me@example.invalid", None)
    assert (sent["Subject"], sent.get_content()) == ("é Bcc: you@example.invalid", "9 runs\n")
    program("sendmail", "exit 75")
    assert not send_mail(asked, "done", "", folder=tmp_path)


@pytest.mark.parametrize(
    ("driver", "expected"),
    [
        ("node7", "ssh -N -L 8790:127.0.0.1:8790 -J ada@login1.example.org ada@node7"),
        ("login1", "ssh -N -L 8790:127.0.0.1:8790 ada@login1.example.org"),
        ("login", "ssh -N -L 8790:127.0.0.1:8790 -J ada@login1.example.org ada@login"),
    ],
)
def test_the_tunnel_ends_on_the_drivers_own_loopback(driver, expected):
    url = "http://127.0.0.1:8790/status"
    assert tunnel_command(url, driver, "login1.example.org", "ada") == expected


@pytest.mark.cluster
@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "torque"])
def test_a_driver_job_is_small_and_its_successor_waits(scheduler, queue, profile, launch, awkward):
    asked = profile(scheduler, cores=8, setup=["export FROM_SETUP=yes"])
    first = launch(asked, REPORT, awkward.name)
    second = launch(asked, after=first)
    report = report_of(queued_jobs(awkward)[0])
    assert (report["cwd"], report["argv"]) == (str(awkward), [awkward.name])
    assert report["env"]["FROM_SETUP"] == "yes"
    assert 500 < int(report["env"]["WOLFEPACK_JOB_END"]) - time.time() <= 600
    assert queue.run("squeue", "-h", "-j", first, "-o", "%C %m") == "1 300M"
    assert [(job.id, job.state, job.role) for job in queued_jobs(awkward)] == [
        (first, "running", "driver"),
        (second, "queued", "driver"),
    ]
    assert "afterany" in queue.run("squeue", "-h", "-j", second, "-o", "%E")
    assert cancel_jobs(awkward) == [first, second]


HAND_OVER = """
import os, pathlib, sys, time
from wolfepack.cluster import launch_driver, own_job_id
from wolfepack.cluster import cancel_jobs, job_pool
from wolfepack.cluster import send_mail
from wolfepack.cluster.profile import Profile

profile, folder = Profile.model_validate_json(sys.argv[1]), pathlib.Path.cwd()
if len(sys.argv) == 2:
    command = [*sys.orig_argv, "second"]
    launch_driver(profile, command, name="x", folder=folder, memory=2**29, after=own_job_id(folder))
    sys.exit()
os.environ["SLURM_ONLY_THE_DRIVERS"] = "1"
with job_pool(profile, name="x", folder=folder) as pool:
    while not pool.slots():
        pool.scale(1)
        time.sleep(0.1)
    names = ["SLURM_ONLY_THE_DRIVERS", "SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE"]
    seen = pool.client.submit(lambda: [os.environ.get(name) for name in names]).result()
cancel_jobs(folder)
pathlib.Path("result").write_text(repr([seen, send_mail(profile, "done", "", folder=folder)]))
sys.exit(int(os.environ["STATUS"]))
"""


@pytest.mark.cluster
@pytest.mark.parametrize("status", [0, 1])
def test_drivers_that_hand_over_run_workers_and_send_one_mail(
    status, queue, profile, launch, program, awkward
):
    program("sendmail", "exit 1")
    asked = profile(mail=f"driver{status}@example.invalid", setup=[f"export STATUS={status}"])
    launch(asked, HAND_OVER, asked.model_dump_json())
    queue.wait_until(lambda: not queue.queue())
    assert (awkward / "result").read_text() == "[[None, '2', '1024'], True]"
    mails = queue.wait_until(lambda: [mail for mail in queue.mails() if asked.mail in mail], 20)
    assert len(mails) == 1
