"""The pool whose workers are jobs in a cluster's queue."""

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from ..errors import writing_in
from ..pools.pool import NO_PAGES, Job, Node, Pages
from ..profile import Profile
from ..shape import Shape
from .job_records import JobRecord, cancel_jobs, own_record, remove_keys
from .launch import lead_file, own_term, read_launch
from .listening import listening_options
from .remote_pool import RemotePool
from .scaling import Policy, Scaler
from .scripts import MAIN, NODE, contact_arguments, size_arguments, worker_request
from .submission import require_commands, submit
from .terms import write_json

_UNATTENDED_OUTAGE = 86400.0  # seconds that a submitted driver waits for the scheduler


class JobPool(RemotePool):
    """A dask scheduler in this process, whose workers are jobs in a cluster's queue.

    The caller must ensure that a folder has one pool at a time. The pool of a submitted driver
    inherits the previous driver's worker jobs, and leaves them to the next driver. Any other pool
    cancels the folder's worker jobs, both when it starts and when it closes.

    Parameters
    ----------
    name
        Any text; the jobs' names start with its first letters.
    folder
        A folder that the nodes can see too. It holds ``logs/``, the records of jobs and the keys.
    shapes
        The sizes of the jobs. A job runs one worker, and the caller says where each task goes.
    """

    def __init__(
        self,
        profile: Profile,
        name: str,
        folder: Path,
        shapes: Sequence[Shape],
        policy: Policy,
        pages: Pages = NO_PAGES,
    ) -> None:
        super().__init__(folder, policy.answer)
        folder, self._shapes = self._folder, list(shapes)
        require_commands(profile)
        term = own_term(folder)
        launch = read_launch(folder) if term else None
        self._lead = launch and launch.lead(folder)
        own = own_record(folder) if launch and launch.shares_job else None
        in_job = launch and profile.driver == "job"
        listening = listening_options(profile, launch.host if launch and in_job else None)
        if not term:
            cancel_jobs(folder, ["worker"])
            # This runs last, so that connected workers can first leave in good order.
            self.callback(cancel_jobs, folder, ["worker"])
        remove_keys(folder)

        self.start(profile.max_jobs, pages, listening)
        address = self.scheduler.contact_address or self.scheduler.address
        contact = contact_arguments(profile, address, self._key_file)
        if term:
            with writing_in(folder):
                write_json(term.contact_file, contact)
            self.callback(term.contact_file.unlink, missing_ok=True)
            policy = replace(policy, outage=policy.outage and _UNATTENDED_OUTAGE)

        def submit_worker(shape: Shape, shunned: Collection[str]) -> JobRecord:
            record = JobRecord.new(folder, name, "worker", profile.scheduler, shape)
            words = [MAIN, str(folder)] if term else [NODE, *contact, *size_arguments(shape)]
            request = worker_request(profile, record, words)
            directives = (*request.directives, *profile.batch_scheduler.avoiding(shunned))
            submit(record, replace(request, directives=directives))
            return record

        policy = replace(policy, worked=min(policy.worked, *(s.seconds / 2 for s in shapes)))
        own_shape = own.shape if own else None
        self._scaler = Scaler(
            folder, submit_worker, self._connections, policy, profile.max_jobs, own_shape=own_shape
        )
        self._scaler.can_shun &= bool(profile.batch_scheduler.avoiding(["any"]))
        self._scaler.start()
        self.callback(self._scaler.stop)

    def slots(self, shape: Shape | None = None) -> int:
        return self._connections.slots[shape.name] if shape else super().slots()

    def scale(self, *slots_wanted: int) -> None:
        if error := self._scaler.error:
            raise error
        counts = zip(self._shapes, slots_wanted, strict=True)
        wanted = {shape: math.ceil(slots / shape.slots) for shape, slots in counts if slots > 0}
        if self._lead and wanted:
            # A successor of a shape that can never run would leave the other shapes undone.
            hopeful = [shape for shape in wanted if not self._scaler.is_hopeless(shape)]
            lead = max(hopeful or wanted, key=lambda shape: (shape.seconds, shape == self._lead))
            if lead != self._lead:
                with writing_in(self._folder):
                    write_json(lead_file(self._folder), asdict(lead))
                self._lead = lead
        self._scaler.wanted = wanted

    def nodes(self) -> list[Node]:
        return self._connections.nodes()

    def shapes(self) -> list[Shape]:
        return list(self._shapes)

    def add_shape(self, shape: Shape) -> None:
        if shape not in self._shapes:
            self._shapes.append(shape)

    def shun(self, nodes: Collection[str], workers: Collection[str]) -> None:
        self._scaler.shunned, self._scaler.unwanted = nodes, workers

    def expects_other_nodes(self) -> bool:
        return self._scaler.can_shun or self._scaler.is_waiting

    def is_spent(self) -> bool:
        return self._scaler.is_spent

    def jobs(self) -> list[Job]:
        return list(self._scaler.jobs)
