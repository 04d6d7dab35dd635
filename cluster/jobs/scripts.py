"""What a job runs, below the header that its scheduler writes.

dask-jobqueue's own worker command quotes nothing, so no path or name of the user's is given to it.
"""

import os
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from ...source import source_hash
from ..profile import Profile
from ..schedulers.base import Request
from ..schedulers.commands import call
from ..shape import Shape
from .job_records import KEYS_PREFIX, JobRecord

NODE, MAIN = "wolfepack.cluster.node", "wolfepack.cluster.jobs.main"
"""The modules that jobs run: NODE for a driver in the foreground, MAIN for a submitted one."""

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


def contact_arguments(profile: Profile, address: str, key: str | Path) -> list[str]:
    """Give the arguments that tell `node` how to connect to the driver at `address`."""
    site_setting = profile.batch_scheduler.site_setting
    arguments = [
        address,
        f"--key={key}",
        f"--patience={site_setting('death-timeout') or 60}",
        f"--source={source_hash()}",
    ]
    if scratch := site_setting("local-directory"):
        arguments.append(f"--scratch={scratch}")
    return arguments


def size_arguments(shape: Shape, taken: int = 0) -> list[str]:
    """Give the arguments that tell `node` its job's size, less `taken` bytes for a driver."""
    return [f"--slots={shape.slots}", f"--memory={shape.room - taken}", f"--shape={shape.name}"]


def python_line(words: list[str], python: str | None = None) -> str:
    """Give a shell line that runs a module, by default with this process's Python."""
    # With -P, a file in the working folder cannot shadow a module.
    return " ".join([python or quote(sys.executable), "-P", "-m", *map(quote, words)])


def worker_request(profile: Profile, record: JobRecord, words: list[str]) -> Request:
    """Describe a worker job that runs `words`: a module and its arguments."""
    # Either may be a whole command, such as one that enters a container.
    line = python_line(words, profile.python or profile.batch_scheduler.site_setting("python"))
    return job_request(profile, record, line)


def setup_lines(profile: Profile, threads: int) -> list[str]:
    """Give the shell lines that set a job's environment and folder, and run the user's setup."""
    carried = {name: value for name in _CARRIED_VARIABLES if (value := os.environ.get(name))}
    here = quote(Path.cwd())
    path = os.pathsep.join(dict.fromkeys(filter(None, os.get_exec_path())))
    return [
        f'export PATH="$PATH":{quote(path)}',
        *(f"export {name}={quote(value)}" for name, value in carried.items()),
        f"cd {here}",
        *profile.batch_scheduler.site_lines("job-script-prologue", "env-extra"),
        *profile.setup,
        f"cd {here}",  # The setup may have changed the folder.
        # Thread counts come last, since environment modules set them, and PBS sets one to all
        # cores.
        "export " + " ".join(f"{name}={threads}" for name in _THREAD_VARIABLES),
    ]


def remove_record_on_exit(record: JobRecord) -> str:
    """Give a shell line that deletes the job's record when the script ends."""
    return f"record={quote(record.path)}; trap 'rm -f \"$record\"' EXIT"


def job_request(profile: Profile, record: JobRecord, command: str) -> Request:
    """Describe the job of `record`, which runs `command`, a line of shell."""
    readable, shape = record.queue.readable, record.shape or profile.shape()
    body = [
        # PBS sets the umask to 077, so the script restores ours. A shell reads ours, since Python
        # can read it only by changing it, which would affect other threads.
        f"umask {call(['/bin/sh', '-c', 'umask']).strip()}",
        # PBS would hold the output back until the job ends.
        f"exec >>{quote(record.log)} 2>&1 || exit",
        *([] if readable else [remove_record_on_exit(record)]),
        f"export WOLFEPACK_JOB_NAME={record.tag} WOLFEPACK_JOB_SECONDS={shape.seconds}",
        f"export WOLFEPACK_JOB_END=$(($(date +%s) + {shape.seconds}))",
        *setup_lines(profile, shape.threads),
        f"exec {command}" if readable else command,
    ]
    output, directives = str(record.scheduler_log), profile.directives
    if shape.gpus and profile.gpu_directives is not None:
        directives += tuple(d.replace("{gpus}", str(shape.gpus)) for d in profile.gpu_directives)
        shape = replace(shape, gpus=0)
    own = profile.shape()
    larger = replace(shape, cores=max(shape.cores, own.cores), memory=max(shape.memory, own.memory))
    return Request(
        name=record.tag,
        body=body,
        shape=shape,
        request_memory=profile.request_memory,
        account=profile.account,
        directives=directives,
        select=profile.select,
        larger=larger if larger != shape else None,
        # The scheduler's remarks are discarded if it could misread their path.
        output=output if re.fullmatch(r"[\w./+-]+", output, flags=re.ASCII) else os.devnull,
        # We replace worker jobs ourselves, and a restart under the same name would confuse that.
        rerun=record.role == "driver",
        # Until a driver's job has a successor, only the scheduler can report its death.
        mail=profile.mail if record.role == "driver" else None,
    )


def job_script(profile: Profile, *, name: str, folder: Path, shape: Shape | None = None) -> str:
    """Show the script of a worker job. Needs no scheduler, and writes nothing in `folder`."""
    shape = shape or profile.shape()
    record = JobRecord.new(folder, name, "worker", profile.scheduler, shape)
    record.tag = record.tag[:-8] + "XXXXXXXX"
    key = record.folder / f"{KEYS_PREFIX}XXXXXXXX" / "key.pem"
    words = [NODE, *contact_arguments(profile, "tls://DRIVER:PORT", key), *size_arguments(shape)]
    request = worker_request(profile, record, words)
    return str(record.queue.build(request).job_script())
