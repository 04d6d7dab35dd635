"""The one mail that says a sweep has ended."""

import os
import shutil
from contextlib import suppress
from email.message import EmailMessage
from pathlib import Path

from ..errors import ClusterError
from ..profile import Profile
from ..schedulers.commands import call
from .job_records import own_record


def send_mail(profile: Profile, subject: str, body: str, *, folder: Path) -> bool:
    """Mail ``profile.mail``, and tell whether the mail is on its way. Never raises.

    Call it once, when the sweep ends, and not at a hand-over. Compute nodes can seldom send
    mail, so a driver job asks SLURM or PBS to send their own notice when the job ends; `subject`
    and `body` are used elsewhere, through ``sendmail``.
    """
    if not profile.mail:
        return False
    with suppress(ClusterError):
        record = own_record(folder)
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
