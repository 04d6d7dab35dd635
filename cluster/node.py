"""One dask worker on a node: ``python -m wolfepack.cluster.node``.

Jobs that earlier releases left in a queue run this module by name, so it must not move.
"""

import argparse
import asyncio
import math
import os
import shutil
import signal
import socket
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import dask
import psutil
from dask.utils import parse_timedelta
from distributed.comm.addressing import get_address_host_port

from ..source import source_hash
from .errors import UNREACHABLE
from .installation import greet
from .machine import allow_open_files, own_memory
from .pools import keys
from .pools.pool import WORKER_IS_LEAVING
from .pools.worker import SETTINGS, LightWorker

CHANGED = "wolfepack has been upgraded or changed since the sweep was submitted"
_MARGIN_SECONDS = 30
_SAVING_SECONDS = 25


def _make_scratch(site_choice: str) -> str:
    """Make this job's own folder on the node's disk, and point its children there."""
    places = [os.path.expandvars(site_choice)]
    places += [os.environ.get(name, "") for name in ("SLURM_TMPDIR", "PBS_JOBFS", "TMPDIR")]
    usable = (place for place in places if Path(place).is_dir() and os.access(place, os.W_OK))
    scratch = tempfile.mkdtemp(prefix="wolfepack-", dir=next(filter(None, usable), None))
    os.environ["TMPDIR"] = tempfile.tempdir = scratch
    return scratch


def _own_address(driver: str, patience: float) -> str:
    """Find this node's address on the network that leads to the driver, by connecting to it.

    That works even where the nodes name their interfaces differently. It also lets a job whose
    driver has died leave at once, where dask would keep trying.
    """
    try:
        with socket.create_connection(get_address_host_port(driver), patience) as probe:
            address: str = probe.getsockname()[0]
    except OSError as error:
        sys.exit(
            f"{UNREACHABLE} at {driver} from {socket.gethostname()}: {error}. If the driver is "
            "still running, set interface or host in the profile to a network that the nodes share."
        )
    return f"[{address}]" if ":" in address else address


def _leave(scratch: str, status: int) -> NoReturn:
    """End the child processes, remove the scratch folder, and exit without waiting for threads."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    WORKER_IS_LEAVING.set()
    worker = psutil.Process()
    servers, children = worker.children(), worker.children(recursive=True)
    # The runners come first, since they tell their programs to save their state, and store it.
    # Their fork servers pass the signal on to them, and end with the last of them.
    for server in servers:
        with suppress(psutil.Error):
            server.terminate()
    psutil.wait_procs(servers, timeout=_SAVING_SECONDS)
    children = list({*children, *worker.children(recursive=True)})
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for child in children:
            with suppress(psutil.Error):
                end(child)
        children = psutil.wait_procs(children, timeout=3)[1]
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(status)


def _leaving_time() -> float:
    """Give the time at which the worker leaves, shortly before its job's walltime ends.

    PBS sends a mail for each job that it has to kill, even if it was asked to send none.
    """
    end = float(os.environ.get("WOLFEPACK_JOB_END") or "inf")
    if end < math.inf:
        end -= min(_MARGIN_SECONDS, (end - time.time()) / 10)
        os.environ["WOLFEPACK_JOB_END"] = str(int(end))  # Runs save their checkpoints by this time.
    return end


async def _work(options: argparse.Namespace, host: str, key: str, scratch: str) -> NoReturn:
    end = _leaving_time()
    worker = await LightWorker(
        options.driver,
        name=os.environ.get("WOLFEPACK_JOB_NAME"),
        nthreads=options.slots,
        host=host,
        startup_information={
            "node": lambda _: os.environ.get("SLURM_JOB_NODELIST") or socket.gethostname(),
            "shape": lambda _: options.shape,
            "room": lambda _: options.memory,
            "seconds_left": lambda _: end - time.time(),  # The driver's clock may differ.
            "memory": lambda _: own_memory()[0],
        },
        security=keys.security(key),
        local_directory=scratch,
        death_timeout=options.patience,
    )
    # The worker is not closed: that would wait for dask tasks whose results nobody can fetch.
    while worker.status.name not in ("closing", "closed", "failed") and time.time() < end:
        await asyncio.sleep(0.1)
    _leave(scratch, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("driver")
    parser.add_argument("--key", type=Path, required=True)
    parser.add_argument("--slots", type=int, required=True)
    parser.add_argument("--memory", type=int, required=True)
    parser.add_argument("--shape", default="")
    parser.add_argument("--patience", type=parse_timedelta, default=60)
    parser.add_argument("--scratch", default="")
    parser.add_argument("--source", help="the hash of the driver's source; 0.1.0 gives none")
    options, _ = parser.parse_known_args()  # a driver of another release may give more

    greet()
    # Dask tasks name the driver's modules, which may have moved or changed in this installation.
    if options.source != source_hash():
        sys.exit(f"{CHANGED}, so this worker cannot make its runs. Submit the sweep again.")
    try:
        key = options.key.read_text()
    except OSError as error:
        sys.exit(f"Cannot read the driver's key, so the driver has probably ended: {error}")
    host = _own_address(options.driver, options.patience)
    scratch = _make_scratch(options.scratch)
    allow_open_files(options.slots)
    # The batch scheduler signals the children too. This handler never returns to the event loop, so
    # the driver sees a lost worker rather than runs whose processes crashed.
    signal.signal(signal.SIGTERM, lambda number, frame: _leave(scratch, 128 + number))
    try:
        with dask.config.set(SETTINGS):
            asyncio.run(_work(options, host, key, scratch))
    except BaseException:
        traceback.print_exc()
        _leave(scratch, 1)


if __name__ == "__main__":
    main()
