"""What a job runs, below the header that its scheduler writes.

dask-jobqueue's own worker command quotes nothing, so no path or name of the user's is given to it.
"""

import os
import re
import shlex
import sys
from pathlib import Path

from ...source import source_hash
from ..errors import ClusterError
from ..profile import WORKER_OVERHEAD, Profile
from ..schedulers.base import Request
from ..schedulers.commands import call
from .job_records import KEYS_PREFIX, JobRecord

NODE, MAIN = "wolfepack.cluster.node", "wolfepack.cluster.jobs.main"
"""The programs of jobs: for a driver in the foreground, and for one that was submitted."""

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


def worker_arguments(profile: Profile, threads: int, address: str, key: str | Path) -> list[str]:
    """Give the arguments with which `node` works for the driver at `address`."""
    site_setting = profile.batch_scheduler.site_setting
    arguments = [
        address,
        f"--key={key}",
        f"--slots={slots_per_job(profile, threads)}",
        f"--memory={job_memory(profile)}",
        f"--patience={site_setting('death-timeout') or 60}",
        f"--source={source_hash()}",
    ]
    if scratch := site_setting("local-directory"):
        arguments.append(f"--scratch={scratch}")
    return arguments


def python_line(words: list[str], python: str | None = None) -> str:
    """Give a shell line that runs a module, by default with this process's Python."""
    # -P, so that a file in the working folder cannot shadow a module.
    return " ".join([python or quote(sys.executable), "-P", "-m", *map(quote, words)])


def worker_request(profile: Profile, record: JobRecord, threads: int, words: list[str]) -> Request:
    """Describe a worker job that runs `words`: a module and its arguments."""
    # The site's python may be a whole command, such as one that enters a container.
    line = python_line(words, profile.batch_scheduler.site_setting("python"))
    return job_request(profile, record, line, threads)


def setup_lines(profile: Profile, threads: int) -> list[str]:
    """Give the shell lines that prepare a command's surroundings."""
    carried = {name: value for name in _CARRIED_VARIABLES if (value := os.environ.get(name))}
    here = quote(Path.cwd())
    path = os.pathsep.join(dict.fromkeys(filter(None, os.get_exec_path())))
    return [
        f'export PATH="$PATH":{quote(path)}',
        *(f"export {name}={quote(value)}" for name, value in carried.items()),
        f"cd {here}",
        *profile.batch_scheduler.site_lines("job-script-prologue", "env-extra"),
        *profile.setup,
        f"cd {here}",  # again, in case the setup has moved
        # After the setup, since modules set these, and PBS sets one to the whole job's cores.
        "export " + " ".join(f"{name}={threads}" for name in _THREAD_VARIABLES),
    ]


def remove_record_on_exit(record: JobRecord) -> str:
    """Give a shell line that takes the script's job off the record when it ends."""
    return f"record={quote(record.path)}; trap 'rm -f \"$record\"' EXIT"


def job_request(profile: Profile, record: JobRecord, command: str, threads: int = 1) -> Request:
    """Describe a job of the profile's size that runs `command`, a line of shell."""
    readable = record.queue.readable
    body = [
        # PBS sets 077. Python can read the umask only by changing it, under other threads.
        f"umask {call(['/bin/sh', '-c', 'umask']).strip()}",
        # PBS would hold the output back until the job ends.
        f"exec >>{quote(record.log)} 2>&1 || exit",
        *([] if readable else [remove_record_on_exit(record)]),
        f"export WOLFEPACK_JOB_NAME={record.tag}",
        f"export WOLFEPACK_JOB_END=$(($(date +%s) + {profile.walltime_seconds}))",
        *setup_lines(profile, threads),
        f"exec {command}" if readable else command,
    ]
    output = str(record.scheduler_log)
    return Request(
        name=record.tag,
        body=body,
        cores=profile.cores,
        memory=profile.memory_bytes,
        request_memory=profile.request_memory,
        walltime=profile.walltime,
        queue=profile.queue,
        account=profile.account,
        directives=profile.directives,
        # Nowhere, if the scheduler could misread the path.
        output=output if re.fullmatch(r"[\w./+-]+", output, flags=re.ASCII) else os.devnull,
        # A worker is replaced by us; a second start under the same name would only confuse.
        rerun=record.role == "driver",
        # Until it has a successor, nothing else could tell of its death.
        mail=profile.mail if record.role == "driver" else None,
    )


def job_script(profile: Profile, *, name: str, folder: Path, threads: int = 1) -> str:
    """Show the script of a worker job. Needs no scheduler, and writes nothing in `folder`."""
    record = JobRecord.new(folder, name, "worker", profile.scheduler)
    record.tag = record.tag[:-8] + "XXXXXXXX"
    key = record.folder / f"{KEYS_PREFIX}XXXXXXXX" / "key.pem"
    words = [NODE, *worker_arguments(profile, threads, "tls://DRIVER:PORT", key)]
    request = worker_request(profile, record, threads, words)
    return str(record.queue.build(request).job_script())
