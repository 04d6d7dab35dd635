"""A driver that survives logout, and that another takes over from when its job ends.

Jobs that wait in a queue through an upgrade run this module by its name, so it must stay here.
"""

import json
import sys
import time
from pathlib import Path

from ..cluster import (
    HANDING_OVER,
    STOPPED,
    ClusterError,
    Launch,
    Profile,
    become_launched,
    hand_over_time,
    launch_driver,
    own_term,
    possible_drivers,
    queued_jobs,
    stop_with_the_job,
)
from ..problems.interface.errors import InputError
from .driving.backend import Backend
from .driving.backlog import Backlog
from .driving.driver import drive
from .driving.shapes import driver_memory, job_shapes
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
from .store.lock import Lock
from .store.manifest import PRIVATE
from .wording import progress_line

_REQUEST = f"{PRIVATE}/submission.json"
_LOCK_SECONDS = 300.0
_PROGRESS = ["../status/c*", "checkpoints/*[0-9]"]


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
        request = {
            "sweep": {"name": sweep.name, "text": sweep.text, "origin": sweep.origin},
            "folder": str(sweep.folder),
            "threads": plan.threads,
            "profile": profile.model_dump(mode="json"),
            "memory": driver_memory(plan),
            "assessed": plan.assessed(),  # a problem may be too large for the driver's job
        }
        layout.write_json(path, _REQUEST, json.dumps(request))
        cancel_flag(path).unlink(missing_ok=True)
        reason = "its driver never started; `wolfepack logs` may show why"
        publish(path, tally(sweep.name, backlog.counts) | {"reason": reason})
        # Under the lock, so that two submissions at once make one driver.
        refuse_if_queued(path)
        launch = _launch(path)
        shapes, kinds = job_shapes(plan, profile), {segment.kind for segment in backlog.segments}
        launch.shape = max((shapes[k] for k in shapes if k in kinds), key=lambda s: s.seconds)
        # A run that needs a whole job leaves the driver to have its own.
        spare = (shapes[s.kind].room - s.memory for s in backlog.segments)
        launch.shares_job = min(spare) >= launch.memory
        return launch_driver(launch, path / PRIVATE)


def refuse_if_queued(path: Path) -> None:
    for job in possible_drivers(path / PRIVATE, queued_jobs(path / PRIVATE)):
        raise InputError(
            f"{path}: already has a driver, job {job.id} ({job.state}). Follow it with "
            "`wolfepack status`, or stop it with `wolfepack cancel`."
        )


def _launch(path: Path) -> Launch:
    request = json.loads((path / _REQUEST).read_bytes())
    profile = Profile.model_validate(request["profile"])
    return Launch(
        profile=profile,
        name=request["sweep"]["name"],
        command=[sys.executable, "-P", "-m", f"{__package__}.submission", str(path)],
        memory=request["memory"],
        shape=profile.shape(request["threads"]),
        progress=_PROGRESS,
    )


def _serve(path: Path) -> int:
    """The submitted driver."""
    if not own_term(path / PRIVATE):
        become_launched(_launch(path), path / PRIVATE)
    request = json.loads((path / _REQUEST).read_bytes())
    profile, given = Profile.model_validate(request["profile"]), request["sweep"]
    terminal, until = Terminal(), hand_over_time()
    try:
        stop_with_the_job()
        content = parse_toml(given["text"], given["origin"]) | {"name": given["name"]}
        sweep = parse_sweep(content, given["text"], given["origin"], Path(request["folder"]))
        plan = make_plan(sweep, request["threads"], path, request.get("assessed"))
        _wait_for_lock(path)
        ending, snapshot = drive(plan, path, Backend(profile=profile), terminal, until=until)
        terminal.tell(f"{ending.capitalize()}: {progress_line(snapshot)}.")
    except KeyboardInterrupt:
        return 130
    except (InputError, SweepError, ClusterError) as error:
        publish(path, published(path) | {"reason": str(error)})
        terminal.tell(f"Stopped: {error}")
        return STOPPED
    return HANDING_OVER if ending == "handed over" else STOPPED * bool(snapshot["failed"])


def _wait_for_lock(path: Path) -> None:
    """`submit` holds it until the scheduler answers, and a silent driver until it is cancelled."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        try:
            return Lock(path).release()
        except InputError:
            time.sleep(0.2)
        except OSError:  # for `drive` to report
            break
    return None


if __name__ == "__main__":
    sys.exit(_serve(locate(sys.argv[1])))
