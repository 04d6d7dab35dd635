"""A driver that survives logout: a small job, which hands over to another before its time is up.

Jobs that wait in a queue through an upgrade run this module by its name, so it must stay here.
"""

import json
import math
import os
import signal
import sys
import time
from pathlib import Path

from ..cluster import ClusterError, Profile, launch_driver, own_job_id, queued_jobs
from ..problems.interface.errors import InputError
from .driving.backend import Backend
from .driving.backlog import Backlog
from .driving.driver import drive
from .errors import SweepError
from .monitoring.following import cancel_flag
from .monitoring.progress import publish, published, tally
from .monitoring.terminal import Terminal
from .planning.plan import Plan, make_plan
from .planning.prepare import OnChange, Tell, prepared
from .spec.document import parse_toml
from .spec.sweep import parse_sweep
from .store import layout
from .store.disk import locate
from .store.lock import live_owner
from .store.manifest import PRIVATE
from .wording import progress_line

_REQUEST = f"{PRIVATE}/submission.json"
_DRIVER_BYTES = 1 << 30
_HANDOVER = 120.0  # seconds before the end of the walltime; a quarter of it if that is less


def submit(
    plan: Plan, path: Path, profile: Profile, tell: Tell, on_change: OnChange, retry: bool
) -> str | None:
    """Make the store ready and launch its driver; return the driver's id, or None if all is done.

    The sweep's text is frozen now, so the file can be edited while the driver waits its turn.
    """
    refuse_if_queued(path)
    with prepared(plan, path, tell, tell, on_change, retry) as (store, _):
        backlog = Backlog(plan, store)
        if not backlog.waiting:
            return None
        sweep = plan.sweep
        # A driver that gathers a huge x holds a few copies of it.
        widths = sum(store.variable(name).width for name in store.records())
        request = {
            "sweep": {"name": sweep.name, "text": sweep.text, "origin": sweep.origin},
            "folder": str(sweep.folder),
            "threads": plan.threads,
            "profile": profile.model_dump(mode="json"),
            "memory": _DRIVER_BYTES + 6 * 8 * widths,
        }
        layout.write_json(path, _REQUEST, json.dumps(request))
        cancel_flag(path).unlink(missing_ok=True)
        reason = "its driver never started; `wolfepack logs` may show why"
        publish(path, tally(sweep.name, backlog.counts) | {"reason": reason})
        # Under the lock, so that two submissions at once make one driver.
        refuse_if_queued(path)
        return _launch(path, after=None)


def refuse_if_queued(path: Path) -> None:
    for job in queued_jobs(path / PRIVATE):
        if job.role == "driver" and job.state != "ending":
            raise InputError(
                f"{path}: already has a driver, job {job.id} ({job.state}). Follow it with "
                "`wolfepack status`, or stop it with `wolfepack cancel`."
            )


def _launch(path: Path, after: str | None) -> str:
    request = json.loads((path / _REQUEST).read_bytes())
    return launch_driver(
        Profile.model_validate(request["profile"]),
        [sys.executable, "-P", "-m", f"{__package__}.submission", str(path)],
        name=request["sweep"]["name"],
        folder=path / PRIVATE,
        memory=request["memory"],
        after=after,
    )


def _serve(path: Path) -> int:
    """The submitted driver."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    request = json.loads((path / _REQUEST).read_bytes())
    profile, given = Profile.model_validate(request["profile"]), request["sweep"]
    end = float(os.environ.get("WOLFEPACK_JOB_END") or math.inf)
    until = end - min(_HANDOVER, profile.walltime_seconds / 4)
    terminal = Terminal()
    try:
        content = parse_toml(given["text"], given["origin"]) | {"name": given["name"]}
        sweep = parse_sweep(content, given["text"], given["origin"], Path(request["folder"]))
        plan = make_plan(sweep, request["threads"])
        _wait_for_submitter(path)
        ending, snapshot = drive(plan, path, Backend(profile=profile), terminal, until=until)
        terminal.tell(f"{ending.capitalize()}: {progress_line(snapshot)}.")
        if ending == "out of time":
            successor = _launch(path, after=own_job_id(path / PRIVATE))
            terminal.tell(f"Handing over to driver {successor}.")
            return 0
    except KeyboardInterrupt:
        return 130
    except (InputError, SweepError, ClusterError) as error:
        publish(path, published(path) | {"reason": str(error)})
        terminal.tell(f"Stopped: {error}")
        return 1
    return int(bool(snapshot["failed"]))


def _wait_for_submitter(path: Path) -> None:
    """`submit` holds the lock until the scheduler has answered, and we may start before that."""
    deadline = time.monotonic() + 30
    while live_owner(path) and time.monotonic() < deadline:
        time.sleep(0.1)


if __name__ == "__main__":
    sys.exit(_serve(locate(sys.argv[1])))
