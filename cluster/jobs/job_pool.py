"""The pool whose workers are jobs in a cluster's queue."""

import logging
import math
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import writing_in
from ..pools.hosted import HostedPool
from ..pools.pool import Job, Pages
from ..profile import Profile
from .connections import Connections
from .job_records import KEYS_PREFIX, JobRecord, cancel_jobs, remove_keys
from .launch import own_term, read_launch
from .listening import listening_options
from .scaling import Policy, Scaler
from .scripts import MAIN, NODE, job_memory, slots_per_job, worker_arguments, worker_request
from .submission import require_commands, submit
from .terms import write_json

_UNATTENDED_OUTAGE = 86400.0  # seconds that a submitted driver waits for the scheduler


class JobPool(HostedPool):
    """A dask scheduler here, whose workers are jobs.

    The caller must see to it that a folder has one pool at a time. A submitted driver's pool takes
    on the worker jobs of the one before, and leaves them to the next. Any other clears them.

    Parameters
    ----------
    name
        Any text; the jobs' names start with its first letters.
    folder
        On a file system that the nodes share. It takes ``logs/``, the record of jobs and the keys.
    threads
        Cores for each slot. A job runs one worker with ``profile.cores // threads`` slots.
    """

    def __init__(
        self, profile: Profile, name: str, folder: Path, threads: int, pages: Pages, policy: Policy
    ) -> None:
        super().__init__()
        self._folder = folder = folder.absolute()
        self._patience = policy.answer
        self._slots_per_job = slots_per_job(profile, threads)
        self.capacity = self._slots_per_job * profile.max_jobs
        self.memory = job_memory(profile)
        require_commands(profile)
        term = own_term(folder)
        launch = read_launch(folder) if term else None
        self._own_jobs = int(launch is not None and launch.shares_job)
        in_job = launch and profile.driver == "job"
        listening = listening_options(profile, launch.host if launch and in_job else None)
        if not term:
            cancel_jobs(folder, ["worker"])
            # This runs last, so that connected workers can first leave in good order.
            self.callback(cancel_jobs, folder, ["worker"])
        remove_keys(folder)

        self.start(profile.max_jobs, pages, listening)
        address = self.scheduler.contact_address or self.scheduler.address
        contact = worker_arguments(profile, threads, address, self._key_file)
        words = [MAIN, str(folder)] if term else [NODE, *contact]
        if term:
            with writing_in(folder):
                write_json(term.contact_file, contact)
            self.callback(term.contact_file.unlink, missing_ok=True)
            policy = replace(policy, outage=policy.outage and _UNATTENDED_OUTAGE)

        def submit_worker() -> JobRecord:
            record = JobRecord.new(folder, name, "worker", profile.scheduler)
            submit(record, worker_request(profile, record, threads, words))
            return record

        policy = replace(policy, worked=min(policy.worked, profile.walltime_seconds / 2))
        self._scaler = Scaler(folder, submit_worker, self._connections, policy, self._own_jobs > 0)
        self._scaler.start()
        self.callback(self._scaler.stop)

    def _prepare(self) -> None:
        """Open the scheduler's log, and write the file from which workers read the key."""
        with writing_in(self._folder):
            (self._folder / "logs").mkdir(parents=True, exist_ok=True)
            keys = Path(tempfile.mkdtemp(prefix=KEYS_PREFIX, dir=self._folder))
            self.callback(shutil.rmtree, keys, ignore_errors=True)
            self._key_file = keys / "key.pem"
            self._key_file.touch(0o600, exist_ok=False)
            self._key_file.write_text(self.key)
            log = logging.FileHandler(self._folder / "logs" / "dask.log", encoding="utf-8")
        log.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logger = logging.getLogger("distributed")
        logger.addHandler(log)
        self.callback(log.close)
        self.callback(logger.removeHandler, log)

    async def start_servers(self, listening: dict[str, Any]) -> None:
        self._prepare()
        await super().start_servers(listening)
        self._connections = Connections(self.scheduler, self._patience)
        self.callback(self.runner.run_sync, self._connections.retire_all)

    def scale(self, slots_wanted: int) -> None:
        if error := self._scaler.error:
            raise error
        slots = min(max(slots_wanted, 0), self.capacity)
        self._scaler.wanted = max(math.ceil(slots / self._slots_per_job) - self._own_jobs, 0)

    def jobs(self) -> list[Job]:
        return list(self._scaler.jobs)
