"""Starts a driver that outlives the user's shell, sends its mail, and tunnels to its dashboard."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from email.message import EmailMessage
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from ..errors import ClusterError, writing_in
from ..profile import Profile
from ..schedulers.commands import call, environment
from ..schedulers.login import Login
from .job_records import JobRecord, cancel_jobs, find_jobs, own_record
from .launch import Launch, hand_over_time
from .scripts import MAIN, job_request, python_line, remove_record_on_exit, setup_lines
from .submission import Refusal, require_commands, submit
from .terms import launch_file

_MAIL_SECONDS = 3600.0  # The last job waits this long for a scheduler that is down, to send mail.
_MAIL_PAUSE = 10.0


def launch_driver(launch: Launch, folder: Path) -> str:
    """Start a driver, and give the id of its job or process at once."""
    return launch_record(launch, folder).id


def launch_record(launch: Launch, folder: Path) -> JobRecord:
    """Start a driver, which `main` then keeps running, and give its record.

    It runs in the current folder, after the profile's setup, and its output goes to
    ``folder/logs``. Jobs that an earlier launch left in `folder` are cancelled.
    """
    profile = launch.profile
    require_commands(profile)
    _clear_earlier(folder)
    on_login = profile.driver == "login"
    # The site's own `python` command is for worker jobs only, so it rules out sharing a job too.
    if on_login or (profile.batch_scheduler.site_setting("python") and not profile.python):
        launch = launch.model_copy(update={"shares_job": False})
    launch.save(folder)
    record = JobRecord.new(
        folder, launch.name, "driver", Login.name if on_login else profile.scheduler
    )
    try:
        if on_login:
            _detach(record, setup_lines(profile, threads=1), [MAIN, str(record.folder)])
        else:
            submit_driver(launch, record)
    except BaseException:
        launch_file(folder).unlink()
        raise
    return record


def launch_here(name: str, words: list[str], folder: Path) -> str:
    """Run a module as the folder's driver, in a detached process, and return that process's id.

    `words` are the module's name and its arguments. No batch scheduler is needed.
    """
    _clear_earlier(folder)
    record = JobRecord.new(folder, name, "driver", Login.name)
    _detach(record, [], words)
    return record.id


def _clear_earlier(folder: Path) -> None:
    cancel_jobs(folder)
    for earlier in ("drivers", "notices"):
        shutil.rmtree(folder / earlier, ignore_errors=True)


def submit_driver(
    launch: Launch, record: JobRecord, after: str | None = None, start: datetime | None = None
) -> None:
    """Submit a job that will run the driver. It waits for the job `after`, or the time `start`."""
    line = python_line([MAIN, str(record.folder)], launch.profile.python)
    shapes = launch.driver_shapes(record.folder)
    for record.shape in shapes:
        try:
            request = job_request(launch.profile, record, line)
            submit(record, replace(request, after=after, start=start))
            return
        except Refusal as refusal:  # The queue may take only larger jobs, so try the next shape.
            if refusal.temporary or record.shape == shapes[-1]:
                raise


def become_launched(launch: Launch, folder: Path) -> NoReturn:
    """Continue a job that release 0.1.0 submitted, as if `launch_driver` had submitted it."""
    # If it exists, the scheduler has restarted this job, which saved the launch before.
    if not launch_file(folder).parent.exists():
        launch.save(folder)
    os.execv(sys.executable, [sys.executable, "-P", "-m", MAIN, str(folder)])


def _detach(record: JobRecord, setup: list[str], words: list[str]) -> None:
    """Run the `setup` lines and then the module `words` in a detached shell, as `record`'s job."""
    lines = [
        # The shell waits for a line from us, so that no driver runs before it is recorded.
        "read -r || exit",
        "exec </dev/null",
        remove_record_on_exit(record),
        f"export WOLFEPACK_JOB_NAME={record.tag}",
        *setup,
        # The record names the shell's process, so the shell must outlive the command.
        "trap : TERM",
        python_line(words),
    ]
    with writing_in(record.folder):
        record.log.parent.mkdir(parents=True, exist_ok=True)
        log = record.log.open("ab")
    with log:
        process = subprocess.Popen(
            ["bash", "-c", "\n".join(lines), record.tag],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=environment(),
            start_new_session=True,
        )
    record.id = f"{process.pid}@{socket.gethostname()}"
    # A notebook that stays open would otherwise be left with a zombie.
    threading.Thread(target=process.wait, daemon=True).start()
    assert process.stdin is not None
    with process.stdin:
        record.save()
        process.stdin.write(b"\n")


def send_mail(profile: Profile, subject: str, body: str, *, folder: Path) -> bool:
    """Mail ``profile.mail``, and tell whether the mail is on its way. Never raises.

    Call it once, when the sweep ends, and not at a hand-over. Compute nodes can seldom send
    mail, so a driver job asks SLURM or PBS to send their own notice when the job ends; `subject`
    and `body` are used elsewhere, through ``sendmail``.
    """
    if not profile.mail:
        return False
    with suppress(ClusterError):
        if record := own_record(folder):
            _await_scheduler(record)
            record.find_id()
            if record.queue.set_mail(record.id, profile.mail):
                return True
    places = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/lib"])
    if sendmail := shutil.which("sendmail", path=places):
        message = EmailMessage()
        message["To"] = profile.mail
        message["Subject"] = " ".join(subject.encode(errors="replace").decode().split())
        message.set_content(body.encode(errors="replace").decode())
        with suppress(ClusterError):
            call([sendmail, "-t", "-i"], stdin=bytes(message))
            return True
    return False


def _await_scheduler(record: JobRecord) -> None:
    """Wait until the scheduler answers, for as long as this job can afford."""
    deadline = min(time.time() + _MAIL_SECONDS, hand_over_time(margins=0.5))
    while time.time() < deadline:
        with suppress(ClusterError):
            find_jobs([record])
            return
        time.sleep(_MAIL_PAUSE)


def tunnel_command(dashboard_url: str, driver_host: str, login_host: str, user: str) -> str:
    """Give the ssh command that makes `dashboard_url` work on the user's own machine.

    The dashboard listens on the loopback of the driver's node, so the tunnel must end on that
    node, and only passes through the login node.
    """
    port = urlsplit(dashboard_url).port or 80
    forward = ["ssh", "-N", "-L", f"{port}:127.0.0.1:{port}"]
    login, driver = (f"{user}@{host}" if user else host for host in (login_host, driver_host))
    short, full = sorted([driver_host, login_host], key=len)
    if full == short or full.startswith(f"{short}."):
        return shlex.join([*forward, login])
    return shlex.join([*forward, "-J", login, driver])
