"""Starting a driver that survives logout, and from which another takes over when its job ends.

Jobs that wait in a queue through an upgrade run this module by its name, so it must stay here.
"""

import json
import math
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..base import uncached
from ..base.errors import InputError
from ..cluster import (
    HANDING_OVER,
    STOPPED,
    ClusterError,
    Launch,
    Profile,
    become_launched,
    hand_over_time,
    launch_driver,
    launch_here,
    leave_notice,
    own_term,
    possible_drivers,
    queued_jobs,
    stop_with_the_job,
)
from .driving.backend import Backend
from .driving.backlog import Backlog
from .driving.driver import drive
from .driving.shapes import driver_memory, job_shapes
from .errors import SweepError
from .monitoring.following import cancel_flag
from .monitoring.progress import publish, published, tally
from .monitoring.terminal import Terminal
from .planning.notes import tell_notes
from .planning.plan import Plan
from .planning.planner import assessments_to_keep, make_plan
from .planning.prepare import OnChange, Tell, prepared
from .planning.steering import EVERY_RUN, Steering, conclude
from .planning.submitted import freeze, thaw
from .refining.rounds import is_open, next_round
from .store.lock import Lock, LockLost
from .store.schema import PRIVATE
from .store.swap import locate
from .wording import progress_line
from .worker.messages import search_path

_REQUEST = f"{PRIVATE}/submission.json"
_LOCK_SECONDS = 300.0
_PROGRESS = ["../status/c*", "checkpoints/*[0-9]"]


def submit(
    plan: Plan,
    path: Path,
    backend: Backend,
    tell: Tell,
    on_change: OnChange,
    retry: bool,
    content: Mapping[str, Any] | None = None,
    steering: Steering = EVERY_RUN,
) -> str | None:
    """Make the store ready and launch its driver.

    Return the driver's id, or None if all is done. The sweep's text is saved now, so that the file
    can be edited while the driver waits its turn. `content` is the dict of a sweep that was given
    in Python, and is saved too.
    """
    _refuse_if_queued(path)
    tell_notes(plan, path, tell, tell)
    options = on_change, retry, backend.profile is not None, steering
    with prepared(plan, path, tell, tell, *options) as (store, _):
        backlog = Backlog(plan, store)
        while not backlog.left and is_open(plan, store):
            backlog = Backlog(plan := next_round(plan, store), store)
        if not backlog.left:
            conclude(store)
            return None
        sweep, profile = plan.sweep, backend.profile
        request = {
            "sweep": freeze(sweep, content),
            "search_path": search_path(),
            "folder": str(sweep.folder),
            "threads": plan.threads,
            "profile": profile and profile.model_dump(mode="json"),
            "only": steering.only,  # The runs to redo are already marked in the store.
            "workers": backend.workers,
            "memory": driver_memory(plan),
            # The driver's job may be too small to set the problems up again.
            "assessed": assessments_to_keep(plan),
        }
        store.writer.put_text(_REQUEST, json.dumps(request))
        store.writer.remove(cancel_flag(path))
        leave_notice(path / PRIVATE, "avoided", "")
        reason = (
            "its driver never started; `wolfepack logs` may show why. If there is no log, the "
            "scheduler dropped the job, and `wolfepack cluster check` tells more"
        )
        publish(store.writer, tally(store.grid, backlog.counts) | {"reason": reason})
        # This is checked again under the lock, so that two submissions at once make one driver.
        _refuse_if_queued(path)
        if not profile:
            return launch_here(sweep.name, [f"{__package__}.submission", str(path)], path / PRIVATE)
        launch = _launch(path)
        shapes = job_shapes(plan, profile)
        needed = {segment.resources for segment in backlog.segments}
        launch.shape = max((shapes[k] for k in shapes if k in needed), key=lambda s: s.seconds)
        # The driver shares a job with workers only if every run leaves it enough memory.
        spare = (shapes[s.resources].room - s.memory for s in backlog.segments)
        launch.shares_job = min(spare) >= launch.memory
        # A job of several nodes must not be kept for the driver after its own runs are made.
        used = {shapes[need] for need in needed}
        if len(used) > 1 and any(shape.nodes > 1 for shape in used):
            launch.shares_job = False
        return launch_driver(launch, path / PRIVATE)


def _refuse_if_queued(path: Path) -> None:
    for job in possible_drivers(path / PRIVATE, queued_jobs(path / PRIVATE)):
        raise InputError(
            f"{path}: already has a driver, job {job.id} ({job.state}). Follow it with "
            "`wolfepack status`, or stop it with `wolfepack cancel`."
        )


def _launch(path: Path) -> Launch:
    """Describe the driver's job, from the request that `submit` saved in the store."""
    request = json.loads(uncached.read(path / _REQUEST))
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
    """Run the submitted driver in this process, and return its exit status."""
    request = json.loads(uncached.read(path / _REQUEST))
    profile = request["profile"] and Profile.model_validate(request["profile"])
    if profile and not own_term(path / PRIVATE):
        become_launched(_launch(path), path / PRIVATE)
    backend = Backend(request.get("workers"), profile)
    terminal, until = Terminal(), hand_over_time() if profile else math.inf
    sys.path += [entry for entry in request.get("search_path", []) if entry not in sys.path]
    try:
        if profile:
            stop_with_the_job()
        else:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        sweep = thaw(request["sweep"], Path(request["folder"]))
        plan = make_plan(sweep, request["threads"], path, request.get("assessed"))
        _wait_for_lock(path)
        steering = Steering(request.get("only"))
        ending, snapshot = drive(plan, path, backend, terminal, until=until, steering=steering)
        terminal.tell(f"{ending.capitalize()}: {progress_line(snapshot)}.")
    except KeyboardInterrupt:
        return 130
    except (InputError, SweepError, ClusterError) as error:
        if not isinstance(error, LockLost):
            with suppress(InputError, OSError), Lock(path) as lock:
                publish(lock.writer, published(path) | {"reason": str(error)})
        terminal.tell(f"Stopped: {error}")
        return STOPPED
    if ending == "handed over":
        return HANDING_OVER
    return STOPPED if snapshot["failed"] else 0


def _wait_for_lock(path: Path) -> None:
    """Wait until the store's lock is free, for five minutes at most.

    `submit` holds the lock until the scheduler answers, and an earlier driver that has gone silent
    holds it until its job is cancelled.
    """
    deadline = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        try:
            return Lock(path).release()
        except InputError:
            time.sleep(0.2)
        except OSError:  # `drive` will meet the same error, and report it.
            break
    return None


if __name__ == "__main__":
    sys.exit(_serve(locate(sys.argv[1])))
