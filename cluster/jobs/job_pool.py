"""The pool whose workers are jobs in a cluster's queue."""

import errno
import ipaddress
import logging
import math
import shutil
import socket
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from ..errors import ClusterError, writing_in
from ..pools.hosted import HostedPool
from ..pools.pool import Job, Pages
from ..profile import Profile
from .connections import Connections
from .job_records import KEYS_PREFIX, JobRecord, cancel_jobs, remove_keys
from .scaling import Policy, Scaler
from .scripts import job_memory, slots_per_job, worker_request
from .submission import require_commands, submit


def networks() -> dict[str, str]:
    """Give this machine's IPv4 address on each of its interfaces."""
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }


def listening_options(profile: Profile) -> dict[str, Any]:
    """Say where the dask scheduler listens: on one address, never found by probing outwards."""
    site = profile.batch_scheduler.site_setting("scheduler-options") or {}
    options = {"port": site.get("port", 0)}
    host, interface = profile.host, profile.interface
    if not host and not interface:
        host, interface = site.get("host"), site.get("interface")
        interface = interface or profile.batch_scheduler.site_setting("interface")
        if contact := site.get("contact_address"):  # written for plain TCP, as a rule
            options["contact_address"] = f"tls://{contact.rpartition('://')[2]}"
    machine = socket.gethostname()
    choices = f"Its interfaces are {', '.join(f'{n} ({a})' for n, a in networks().items())}."
    if not host and interface:
        if interface not in networks():
            raise ClusterError(f'{machine} has no network interface "{interface}". {choices}')
        host = networks()[interface]
    host = host or machine
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        address = str(socket.getaddrinfo(host.encode(), None, family)[0][4][0])
        if ipaddress.ip_address(address).is_unspecified:
            raise OSError(errno.EINVAL, "that stands for every network, and it listens on one")
        with socket.socket(family) as trial:
            trial.bind((address, 0))
    except OSError as error:
        raise ClusterError(
            f'The driver on {machine} cannot listen at "{host}": {error.strerror}. '
            f"Set interface or host in the profile. {choices}"
        ) from None
    return options | {"host": f"[{address}]" if ":" in address else address}


class JobPool(HostedPool):
    """A dask scheduler here, whose workers are jobs.

    Worker jobs and keys that a killed pool left in `folder` are cleared first, so the caller
    must see to it that a folder has one pool at a time.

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
        self._slots_per_job = slots_per_job(profile, threads)
        self.capacity = self._slots_per_job * profile.max_jobs
        self.memory = job_memory(profile)
        require_commands(profile)
        listening = listening_options(profile)
        cancel_jobs(folder, ["worker"])
        remove_keys(folder)

        # This runs last, so that connected workers can first leave in good order.
        self.callback(cancel_jobs, folder, ["worker"])
        self.start(profile.max_jobs, pages, listening)
        address = self.scheduler.contact_address or self.scheduler.address

        def submit_worker() -> JobRecord:
            record = JobRecord.new(folder, name, "worker", profile.scheduler)
            submit(record, worker_request(profile, record, threads, address, self._key_file))
            return record

        policy = replace(policy, worked=min(policy.worked, profile.walltime_seconds / 2))
        self._scaler = Scaler(folder, submit_worker, self._connections, policy)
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
        self._connections = Connections(self.scheduler)
        self.callback(self.runner.run_sync, self._connections.retire_all)

    def scale(self, slots_wanted: int) -> None:
        if error := self._scaler.error:
            raise error
        slots = min(max(slots_wanted, 0), self.capacity)
        self._scaler.wanted = math.ceil(slots / self._slots_per_job)

    def jobs(self) -> list[Job]:
        return list(self._scaler.jobs)
