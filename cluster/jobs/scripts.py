"""Job scripts. dask-jobqueue writes the header, and we write what runs.

Its own worker command quotes nothing, so no path or name of the user's is given to it.
"""

import functools
import importlib
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import ClusterError
from ..profile import WORKER_OVERHEAD, Profile
from ..schedulers.directives import objection
from ..schedulers.queues import queue_for
from ..units import mebibytes
from .job_records import KEYS_PREFIX, JobRecord

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# PBS passes no environment on, and these decide which code and settings Python finds.
_CARRIED_VARIABLES = (
    "PYTHONPATH",
    "PYTHONUSERBASE",
    "XDG_CONFIG_HOME",
    "XDG_CACHE_HOME",
    "DASK_CONFIG",
    "DASK_ROOT_CONFIG",
    "NUMBA_CACHE_DIR",
    "WOLFEPACK_CACHE",
)
_PBS_FAMILY = ("pbs", "torque", "moab")
_AFTER = {
    "slurm": "--dependency=afterany:{}",
    "sge": "-hold_jid {}",
    "lsf": '-w "ended({})"',
    "oar": "-a {}",
    **dict.fromkeys(_PBS_FAMILY, "-W depend=afterany:{}"),
}


@dataclass(frozen=True)
class Request:
    """What one job needs. `command` is a line of shell; `after` is a job that must end first."""

    command: str
    cores: int
    memory: int
    threads: int = 1
    after: str | None = None


@functools.cache
def _dask_jobqueue() -> ModuleType:
    """Import dask-jobqueue without letting it take Ctrl-C.

    On import it sets a handler that exits with status 0, or fails if this is not the main thread.
    """
    from unittest.mock import patch

    with patch("signal.signal"):
        return importlib.import_module("dask_jobqueue")


def cluster_class(scheduler: str) -> Any:
    """Give dask-jobqueue's cluster class for a profile's scheduler."""
    stem = {"torque": "PBS", "moab": "Moab", "htcondor": "HTCondor"}.get(scheduler)
    return getattr(_dask_jobqueue(), f"{stem or scheduler.upper()}Cluster")


def site_setting(profile: Profile, key: str) -> Any:
    """Look `key` up in the site's ``jobqueue.yaml``."""
    import dask

    section = cluster_class(profile.scheduler).job_cls.config_name
    return dask.config.get(f"jobqueue.{section}.{key}", None)


def _site_lines(profile: Profile, key: str, old_key: str) -> list[str]:
    lines = site_setting(profile, key) or site_setting(profile, old_key) or []
    if isinstance(lines, dict):  # HTCondor's directives
        return [f"{name} = {value}" for name, value in lines.items()]
    return [lines] if isinstance(lines, str) else list(lines)


def quote(word: str | Path) -> str:
    """Quote for bash, on one line: schedulers look for directives even inside quotes."""
    text = os.fspath(word)
    if text.isprintable():
        return shlex.quote(text)
    escaped = (
        character
        if character.isprintable() and character not in "\\'"
        else "".join(f"\\x{byte:02x}" for byte in os.fsencode(character))
        for character in text
    )
    return f"$'{''.join(escaped)}'"


def scheduler_output(record: JobRecord) -> str:
    """Give the file for the scheduler's own remarks, or none if it could misread the path."""
    path = str(record.scheduler_log)
    return path if re.fullmatch(r"[\w./+-]+", path, flags=re.ASCII) else os.devnull


def job_memory(profile: Profile) -> int:
    """Give the bytes that one job has for its tasks."""
    return profile.memory_bytes - WORKER_OVERHEAD


def slots_per_job(profile: Profile, threads: int) -> int:
    """Count the tasks of `threads` threads that one job runs at a time."""
    if not 1 <= threads <= profile.cores:
        raise ClusterError(
            f"A run of {threads} threads does not fit a job of {profile.cores} cores. "
            f"Use 1 to {profile.cores} threads, or raise cores in the profile."
        )
    return profile.cores // threads


def worker_request(profile: Profile, threads: int, address: str, key: str | Path) -> Request:
    """Describe a job that runs one dask worker for the scheduler at `address`."""
    # The site's python may be a whole command, such as one that enters a container.
    python = site_setting(profile, "python") or quote(sys.executable)
    options = [
        f"--key={key}",
        f"--slots={slots_per_job(profile, threads)}",
        f"--memory={job_memory(profile)}",
        f"--patience={site_setting(profile, 'death-timeout') or 60}",
    ]
    if scratch := site_setting(profile, "local-directory"):
        options.append(f"--scratch={scratch}")
    # -P, so that a file in the working folder cannot shadow a module.
    words = map(quote, ["-P", "-m", "wolfepack.cluster.node", address, *options])
    return Request(" ".join([python, *words]), profile.cores, profile.memory_bytes, threads)


def setup_lines(profile: Profile, threads: int) -> list[str]:
    """Give the shell lines that prepare a command's surroundings."""
    carried = {name: value for name in _CARRIED_VARIABLES if (value := os.environ.get(name))}
    here = quote(Path.cwd())
    return [
        *(f"export {name}={quote(value)}" for name, value in carried.items()),
        f"cd {here}",
        *_site_lines(profile, "job-script-prologue", "env-extra"),
        *profile.setup,
        f"cd {here}",  # again, in case the setup has moved
        # After the setup, since modules set these, and PBS sets one to the whole job's cores.
        "export " + " ".join(f"{name}={threads}" for name in _THREAD_VARIABLES),
    ]


def _body(profile: Profile, record: JobRecord, request: Request) -> list[str]:
    lines = [
        # PBS would hold the output back until the job ends.
        f"exec >>{quote(record.log)} 2>&1 || exit",
        f"export WOLFEPACK_JOB_NAME={record.tag}",
        f"export WOLFEPACK_JOB_END=$(($(date +%s) + {profile.walltime_seconds}))",
        *setup_lines(profile, request.threads),
    ]
    if queue_for(profile.scheduler).readable:
        return [*lines, f"exec {request.command}"]
    return [lines[0], remove_record_on_exit(record), *lines[1:], request.command]


def remove_record_on_exit(record: JobRecord) -> str:
    """Give a shell line that takes the script's job off the record when it ends."""
    return f"record={quote(record.path)}; trap 'rm -f \"$record\"' EXIT"


def _own_directives(profile: Profile, record: JobRecord, request: Request) -> list[str]:
    output = scheduler_output(record)
    # A driver that dies cannot send the sweep's one mail itself.
    mail = profile.mail if record.role == "driver" else None
    # A worker is replaced by us; a second life under the same name would only confuse.
    once = record.role == "worker"
    if profile.scheduler == "slurm":
        lines = [f"--output={output}", "--open-mode=append"]
        lines += ["--no-requeue"] if once else []
        lines += [f"--mail-user={mail}", "--mail-type=FAIL"] if mail else []
    elif profile.scheduler in _PBS_FAMILY:
        lines = ["-S /bin/bash", "-j oe", f"-o {output}"]
        lines += ["-r n"] if once else []
        lines += [f"-M {mail}", "-m a"] if mail else ["-m n"]  # the default mails for each abort
    else:
        lines = {
            "sge": ["-S /bin/bash", f"-o {output}"],
            "lsf": [f"-o {output}"],
            "oar": [f"-O {output}", f"-E {output}"],
        }.get(profile.scheduler, [])
    if request.after:
        if profile.scheduler not in _AFTER:
            raise ClusterError(
                f'One {profile.scheduler} job cannot wait for another. Set driver = "login".'
            )
        lines.append(_AFTER[profile.scheduler].format(request.after))
    return lines


def _pbs_resources(profile: Profile, request: Request) -> str:
    memory = [f"mem={mebibytes(request.memory)}mb"] if profile.request_memory else []
    # Of the site's own request, keep what is not a size: a node type, say.
    site_chunk = re.split(r"[,+]", site_setting(profile, "resource-spec") or "")[0]
    sizes = ("ncpus", "ppn", "mem", "mpiprocs", "ompthreads", "walltime")
    kept = [part for part in site_chunk.split(":")[1:] if part.partition("=")[0] not in sizes]
    kept = kept if site_chunk.startswith(("select=", "nodes=")) else []
    if profile.scheduler == "pbs":
        return ":".join(["select=1", f"ncpus={request.cores}", *memory, *kept])
    return ",".join([":".join(["nodes=1", f"ppn={request.cores}", *kept]), *memory])


def job_options(profile: Profile, request: Request, directives: Sequence[str]) -> dict[str, Any]:
    """Give the keywords for dask-jobqueue's job class."""
    # A log folder of None would mean the site's. This one is neither made nor mentioned.
    skip = [f"{os.devnull}/", *_site_lines(profile, "job-directives-skip", "header-skip")]
    options: dict[str, Any] = {
        "cores": request.cores,
        "memory": request.memory,
        "processes": 1,
        "log_directory": os.devnull,
        "job_extra_directives": list(directives),
        "job_directives_skip": skip,
    }
    if profile.scheduler == "htcondor":
        skip[:1] = ["LogDirectory", "Output", "Error", "Log", "Stream_Output", "Stream_Error"]
        pairs = (line.partition("=") for line in directives)
        return options | {
            "job_extra_directives": {key.strip(): value.strip() for key, _, value in pairs},
            "disk": site_setting(profile, "disk") or "1GiB",
        }
    options |= {"queue": profile.queue, "walltime": profile.walltime}
    given = " ".join(directives)
    if profile.scheduler == "slurm":
        options |= {"job_cpu": request.cores, "job_mem": f"{mebibytes(request.memory)}M"}
        if not profile.request_memory or re.search(r"--mem(-per-\w+)?[= ]", given):
            skip.append("--mem=")
    elif profile.scheduler in _PBS_FAMILY:
        options["resource_spec"] = _pbs_resources(profile, request)
        if re.search(r"(-l\s*|,)(select|nodes)=", given):
            skip.append(options["resource_spec"])
    elif profile.scheduler == "lsf":
        minutes = -(-profile.walltime_seconds // 60)
        options["walltime"] = f"{minutes // 60:02}:{minutes % 60:02}"
        skip += [] if profile.request_memory else ["#BSUB -M"]
    charged = "account" if profile.scheduler in ("slurm", *_PBS_FAMILY) else "project"
    return options | {charged: profile.account}


def build_job(profile: Profile, record: JobRecord, request: Request) -> Any:
    """Give the dask-jobqueue job whose ``job_script()`` runs `request`."""
    site = _site_lines(profile, "job-extra-directives", "job-extra")
    directives = [
        *(line for line in site if not objection(profile.scheduler, line)),
        *_own_directives(profile, record, request),
        *profile.directives,
    ]
    job = cluster_class(profile.scheduler).job_cls(
        name=record.tag,
        job_name=record.tag,
        job_script_prologue=[],
        **job_options(profile, request, directives),
    )
    body = _body(profile, record, request)
    # dask-jobqueue has no public way to replace the command.
    job._job_script_prologue = []
    if profile.scheduler == "htcondor":
        job.executable = "/bin/bash"
        job._command_template = "; ".join(body).replace("$", "$(DOLLAR)")
    else:
        job._command_template = "\n".join(body)
    return job


def job_script(profile: Profile, *, name: str, folder: Path, threads: int = 1) -> str:
    """Show the script of a worker job. Needs no scheduler, and writes nothing in `folder`."""
    record = JobRecord.new(folder, name, "worker", profile.scheduler)
    record.tag = record.tag[:-8] + "XXXXXXXX"
    key = record.folder / f"{KEYS_PREFIX}XXXXXXXX" / "key.pem"
    request = worker_request(profile, threads, "tls://DRIVER:PORT", key)
    script: str = build_job(profile, record, request).job_script()
    return script
