"""A driver that outlives its shell: its launch, its mail, and the way back to its dashboard."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from dataclasses import replace
from email.message import EmailMessage
from pathlib import Path
from urllib.parse import urlsplit

from ..errors import ClusterError, writing_in
from ..profile import Profile
from ..schedulers.commands import call, environment
from ..schedulers.login import Login
from .job_records import JobRecord, find_jobs, read_records
from .scripts import job_request, quote, remove_record_on_exit, setup_lines
from .submission import require_commands, submit


def launch_driver(
    profile: Profile,
    command: list[str],
    *,
    name: str,
    folder: Path,
    memory: int,
    after: str | None = None,
) -> str:
    """Start `command` in the current folder, after the profile's setup, and give its id at once.

    It runs as a one-core job, or with ``driver = "login"`` as a detached process. Its output goes
    to ``folder/logs``. A job finds the end of its walltime, in seconds since the epoch, in
    ``WOLFEPACK_JOB_END``.

    Parameters
    ----------
    memory
        The bytes to request for the job.
    after
        A driver of this folder that must end first, such as ``own_job_id(folder)``.
    """
    require_commands(profile)
    if after is not None and not re.fullmatch(r"\w[\w.@-]*", after):
        raise ClusterError(f"{after!r} is not a job id.")
    line = " ".join(map(quote, command))
    before = next((r for r in read_records(folder, ["driver"]) if r.id == after), None)
    if profile.driver == "login":
        record = JobRecord.new(folder, name, "driver", Login.name)
        _detach(profile, record, line, before)
        return record.id
    # PBS refuses a job that depends on one which has gone.
    if before and before.queue.readable and not find_jobs([before]):
        after = None
    record = JobRecord.new(folder, name, "driver", profile.scheduler)
    submit(record, replace(job_request(profile, record, line), cores=1, memory=memory, after=after))
    return record.id


def _detach(profile: Profile, record: JobRecord, command: str, before: JobRecord | None) -> None:
    # The script waits for a line from us, so that no driver runs without being on record.
    lines = ["read -r || exit", "exec </dev/null", remove_record_on_exit(record)]
    if before and before.scheduler == Login.name:
        pid = before.id.partition("@")[0]
        lines.append(f"while [ -e {quote(before.path)} ] && kill -0 {pid}; do sleep 0.2; done")
    lines += [
        f"export WOLFEPACK_JOB_NAME={record.tag}",
        *setup_lines(profile, threads=1),
        "trap : TERM",  # the shell stands for the job, so it must stay until the command ends
        command,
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


def _own_record(folder: Path) -> JobRecord | None:
    """Give the record of the job that this process runs in, if it is one of the folder's."""
    tag = os.environ.get("WOLFEPACK_JOB_NAME")
    record = next((record for record in read_records(folder) if record.tag == tag), None)
    if record and not record.id and (job := find_jobs([record]).get(record.tag)):
        record.id = job.id
    return record


def own_job_id(folder: Path) -> str | None:
    """Give the id of the folder's job that this process runs in, if it runs in one."""
    record = _own_record(folder)
    return (record.id or None) if record else None


def send_mail(profile: Profile, subject: str, body: str, *, folder: Path) -> bool:
    """Mail ``profile.mail``, and tell whether the mail is on its way. Never raises.

    Call it once, when the sweep ends, and not at a hand-over. Compute nodes can seldom send
    mail, so a driver job asks SLURM or PBS to send their own notice when the job ends; `subject`
    and `body` are used elsewhere, through ``sendmail``.
    """
    if not profile.mail:
        return False
    with suppress(ClusterError):
        record = _own_record(folder)
        if record and record.id and record.queue.mail_at_end(record.id, profile.mail):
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
