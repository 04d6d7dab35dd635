import json
import os
import signal
import sys
import time

import psutil
import pytest

from wolfepack.cluster import (
    HANDING_OVER,
    ClusterError,
    Job,
    Launch,
    cancel_jobs,
    launch_driver,
    possible_drivers,
    queue_notices,
    queued_jobs,
    read_notices,
    send_mail,
    tunnel_command,
)
from wolfepack.cluster.jobs.job_records import JobRecord
from wolfepack.cluster.jobs.terms import latest_term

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


def report_of(job, number=0):
    def reports():
        lines = job.log.read_text().split("\n")[:-1] if job.log.exists() else []
        return [line for line in lines if line.startswith('{"pid"')][number:]

    return json.loads(eventually(reports)[0])


@pytest.fixture
def launch(awkward, monkeypatch):
    awkward.mkdir()
    monkeypatch.chdir(awkward)

    def start(asked, program=REPORT, *arguments, **more):
        command = [sys.executable, "-c", program, *arguments]
        keys = {"name": awkward.name, "memory": 2**28, "progress": ["result*"]} | more
        return launch_driver(
            Launch(profile=asked, shape=asked.shape(), command=command, **keys), awkward
        )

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
    assert sorted(path.name for path in awkward.iterdir()) == ["drivers", "jobs", "logs"]


def test_a_killed_login_driver_is_replaced_and_the_last_removes_its_record(login, launch, awkward):
    launch(login)
    (job,) = queued_jobs(awkward)
    os.kill(report_of(job)["pid"], signal.SIGKILL)
    assert psutil.pid_exists(report_of(job, 1)["pid"])
    (awkward / "gate").touch()
    eventually(lambda: not list(awkward.glob("jobs/*")))
    assert read_notices(awkward, "ending") == []


DYING = """
import os, pathlib, sys
with open("starts", "a") as starts:
    print(file=starts, flush=True)
    if starts.tell() == int(sys.argv[1]):
        pathlib.Path("result").touch()
sys.exit("no more memory")
"""


@pytest.mark.parametrize(("fruitful", "starts"), [(0, 5), (4, 9)])
def test_drivers_are_given_up_after_five_deaths_without_progress(
    fruitful, starts, login, launch, program, awkward, tmp_path
):
    program("sendmail", f"cat >> {tmp_path}/sent")
    launch(login.model_copy(update={"mail": "me@example.invalid"}), DYING, str(fruitful))
    eventually(lambda: not list(awkward.glob("jobs/*")))
    assert (awkward / "starts").stat().st_size == starts
    (notice,) = read_notices(awkward, "ending")
    assert "without progress" in notice and "no more memory" in notice
    assert (tmp_path / "sent").read_text().count("To: me@example.invalid") == 1


@pytest.mark.parametrize(("least", "cores"), [(1, "1"), (2, "8")])
def test_a_driver_that_runs_no_tasks_asks_for_one_core_if_the_queue_allows(
    least, cores, pbs, program, profile, launch, tmp_path
):
    refusal = "echo 'qsub: Job violates queue and/or server resource limits' >&2; exit 188"
    ask = 'n=$(grep -oP "ncpus=\\K[0-9]+" "${@: -1}")'
    program("qsub", f"{ask}; if (($n < {least})); then {refusal}; fi; echo $n.head")
    assert launch(profile("pbs", cores=8)) == f"{cores}.head"


def test_a_job_whose_submission_seemed_to_fail_leaves_as_it_starts(pbs, profile, launch, awkward):
    pbs.set("lost", "qsub: End of File")
    with pytest.raises(ClusterError, match="End of File"):
        launch(profile("pbs"))
    assert not (awkward / "drivers/launch.json").exists()
    assert len(queued_jobs(awkward)) == 1
    assert possible_drivers(awkward, queued_jobs(awkward)) == []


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
def test_a_driver_job_has_a_successor_from_the_start(scheduler, queue, profile, launch, awkward):
    asked = profile(scheduler, cores=3, setup=["export FROM_SETUP=yes"])
    first = launch(asked, REPORT, awkward.name, shares_job=True)
    report = report_of(queued_jobs(awkward)[0])
    assert (report["cwd"], report["argv"]) == (str(awkward), [awkward.name])
    assert report["env"]["FROM_SETUP"] == "yes"
    assert 500 < int(report["env"]["WOLFEPACK_JOB_END"]) - time.time() <= 600
    assert queue.run("squeue", "-h", "-j", first, "-o", "%C %m") == "3 1G"
    running, waiting = queued_jobs(awkward)
    assert (running.id, running.state, waiting.state) == (first, "running", "queued")
    assert f"afterany:{first}" in queue.run("squeue", "-h", "-j", waiting.id, "-o", "%E")

    queue.run("scancel", first)
    report_of(waiting)
    third = queued_jobs(awkward)[-1]
    assert set(cancel_jobs(awkward)) - {first} == {waiting.id, third.id}
    queue.wait_until(lambda: not queue.queue())  # SLURM's qstat hides a job that is completing
    assert not third.log.exists()


@pytest.mark.cluster
def test_a_successor_takes_the_queues_word_that_the_driver_is_gone(queue, profile, launch, awkward):
    launch(profile())
    driver = psutil.Process(report_of(queued_jobs(awkward)[0])["pid"])
    term, successor = latest_term(awkward), queued_jobs(awkward)[1]
    for process in (driver.parent(), driver):
        process.kill()
    eventually(lambda: term.renew() or term.is_superseded())  # so it never falls silent
    report_of(successor)
    cancel_jobs(awkward)


@pytest.mark.cluster
def test_cancelling_all_jobs_just_as_a_successor_is_submitted_ends_the_sweep(
    queue, profile, launch, program, awkward, tmp_path
):
    once = f'grep -q afterany "${{@: -1}}" && mkdir {tmp_path}/cancelled'
    cancel = "trap '' TERM; scancel --user=$(id -u)"
    program("sbatch", f'if {once}; then {cancel}; fi; exec /usr/bin/sbatch "$@"')
    launch(profile())
    queue.wait_until(lambda: not queue.queue())
    assert (tmp_path / "cancelled").exists()
    assert len(list(awkward.glob("logs/driver-*"))) == 1


HAND_OVER = f"""
import os, pathlib, sys, time
from wolfepack.cluster import Profile, job_pool, own_term, send_mail

profile, folder = Profile.model_validate_json(sys.argv[1]), pathlib.Path.cwd()
os.environ["SLURM_ONLY_THE_DRIVERS"] = "1"
with job_pool(profile, name="x", folder=folder) as pool:
    while not pool.slots():
        pool.scale(1)
        time.sleep(0.1)
    names = ["SLURM_JOB_ID", "SLURM_ONLY_THE_DRIVERS", "SLURM_CPUS_PER_TASK"]
    seen = pool.client.submit(lambda: [os.environ.get(name) for name in names]).result()
with open("result", "a") as result:
    print(*seen, file=result)
if own_term(folder).number == 1:
    sys.exit({HANDING_OVER})
send_mail(profile, "done", "", folder=folder)
sys.exit(int(sys.argv[2]))
"""


@pytest.mark.cluster
@pytest.mark.parametrize("status", ["0", pytest.param("3", marks=pytest.mark.slow)])
def test_drivers_that_hand_over_keep_their_worker_job_and_send_one_mail(
    status, queue, profile, launch, program, awkward
):
    program("sendmail", "exit 1")
    asked = profile(mail=f"driver{status}@example.invalid")
    launch(asked, HAND_OVER, asked.model_dump_json(), status)
    queue.wait_until(lambda: not queue.queue(), 300)
    first, second = (awkward / "result").read_text().splitlines()
    assert first == second and first.endswith(" None 2")
    mails = queue.wait_until(lambda: [mail for mail in queue.mails() if asked.mail in mail], 20)
    assert len(mails) == 1


def test_a_person_is_told_of_jobs_that_waiting_will_not_help(pbs, profile, launch, awkward):
    def told(*jobs):
        return "".join(queue_notices(awkward, jobs))

    launch(profile("pbs"))
    driver = Job("1", "running", role="driver")
    limited = Job("2", "queued", "Not Running: User has reached server running job limit.")
    assert 'driver = "login"' in told(driver, limited)
    assert told(driver, limited, Job("3", "running")) == told(driver, Job("2", "queued")) == ""
    assert "Job 1 can never run" in told(Job("1", "queued", "Can Never Run: Insufficient ncpus"))
    assert "Job 1 failed to start" in told(Job("1", "held", "too many failed attempts to run"))
