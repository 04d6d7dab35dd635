"""The pool whose workers are jobs in a cluster's queue."""

import errno
import functools
import ipaddress
import logging
import math
import os
import shutil
import socket
import tempfile
from pathlib import Path
from typing import Any

import psutil

from ..errors import ClusterError
from ..pools.hosted import HostedPool
from ..pools.pool import Job, Pages
from ..profile import Profile
from .connections import Connections
from .job_records import KEYS_PREFIX, JobRecord, cancel_jobs, remove_keys, writing_in
from .scaling import Patience, Scaler
from .scripts import (
    cluster_class,
    job_memory,
    job_options,
    site_setting,
    slots_per_job,
    worker_request,
)
from .submission import require_commands


def networks() -> dict[str, str]:
    """Give this machine's IPv4 address on each of its interfaces."""
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }


def _listening_options(profile: Profile) -> dict[str, Any]:
    """Say where the dask scheduler listens: on one address, never found by probing outwards."""
    site = site_setting(profile, "scheduler-options") or {}
    options = {"port": site.get("port", 0)}
    host, interface = profile.host, profile.interface
    if not host and not interface:
        host, interface = site.get("host"), site.get("interface")
        interface = interface or site_setting(profile, "interface")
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
    """See `jobs.job_pool`."""

    def __init__(
        self,
        profile: Profile,
        name: str,
        folder: Path,
        threads: int,
        pages: Pages,
        patience: Patience,
    ) -> None:
        super().__init__()
        folder = folder.absolute()
        self._slots_per_job = slots_per_job(profile, threads)
        self._max_jobs = profile.max_jobs
        self.capacity = self._slots_per_job * profile.max_jobs
        self.memory = job_memory(profile)
        require_commands(profile)
        listening = _listening_options(profile)
        cancel_jobs(folder, ["worker"])
        remove_keys(folder)

        # This runs last, so that connected workers can first leave in good order.
        self._cleanup.callback(cancel_jobs, folder, ["worker"])
        with self._starting(profile.max_jobs, pages):
            key = self._prepare(folder)
            cluster = self._start_cluster(profile, listening)
            self._scheduler = cluster.scheduler
            self._connections = Connections(self._scheduler)
            self._cleanup.callback(cluster.sync, self._connections.retire_all)
        address = self._scheduler.contact_address or self._scheduler.address
        self._scaler = Scaler(
            profile,
            worker_request(profile, threads, address, key),
            functools.partial(JobRecord.new, folder, name, "worker", profile.scheduler),
            self._connections,
            functools.partial(cluster.sync, self._connections.retire_idle),
            patience,
        )
        self._scaler.start()
        self._cleanup.callback(self._scaler.stop)

    def _prepare(self, folder: Path) -> Path:
        """Open the scheduler's log, and give the file from which workers read the key."""
        with writing_in(folder):
            (folder / "logs").mkdir(parents=True, exist_ok=True)
            keys = Path(tempfile.mkdtemp(prefix=KEYS_PREFIX, dir=folder))
            self._cleanup.callback(shutil.rmtree, keys, ignore_errors=True)
            key = keys / "key.pem"
            with os.fdopen(os.open(key, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(self._key)
            log = logging.FileHandler(folder / "logs" / "dask.log", encoding="utf-8")
        log.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logger = logging.getLogger("distributed")
        logger.addHandler(log)
        self._cleanup.callback(log.close)
        self._cleanup.callback(logger.removeHandler, log)
        return key

    def _start_cluster(self, profile: Profile, listening: dict[str, Any]) -> Any:
        base = cluster_class(profile.scheduler)
        # Our jobs have their key already, and it would leave copies in the current folder.
        keyless = type(base.__name__, (base,), {"_get_worker_security": lambda *_: None})
        try:
            cluster = keyless(
                loop=self._runner.loop,
                security=self._security,
                silence_logs=False,
                scheduler_options=self._scheduler_options() | listening,
                **job_options(profile, worker_request(profile, 1, "", ""), []),
            )
        except RuntimeError as error:
            raise ClusterError(f"The dask scheduler did not start. {error}") from error
        self._cleanup.callback(cluster.close)
        return cluster

    def scale(self, slots_wanted: int) -> None:
        if error := self._scaler.error:
            raise error
        jobs = math.ceil(max(slots_wanted, 0) / self._slots_per_job)
        self._scaler.wanted = min(jobs, self._max_jobs)

    def jobs(self) -> list[Job]:
        return list(self._scaler.jobs)

    def close(self) -> None:
        super().close()
        if hasattr(self, "_scaler"):
            self._scaler.jobs = []
