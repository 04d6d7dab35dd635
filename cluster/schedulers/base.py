"""What every scheduler offers. The defaults leave all that they can to dask-jobqueue."""

import asyncio
import functools
import importlib
import os
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

from ..errors import ClusterError
from ..pools.pool import Job
from ..shape import Shape
from ..units import format_walltime
from .commands import TIMEOUT_SECONDS, call
from .queues import Queue

# Why a directive would break a job of ours. People paste whole old headers.
SETS_TIME = "sets the time limit, which jobs must know to save their work. Set walltime instead."
MAKES_ARRAY = (
    "makes an array of jobs, which could not be followed or cancelled. Set max_jobs instead."
)
WAITS = "makes the submission wait for the job to end. Remove it."


@dataclass(frozen=True)
class Request:
    """One job to ask for."""

    name: str
    body: list[str]  # lines of shell
    shape: Shape
    request_memory: bool
    account: str | None
    directives: tuple[str, ...]
    output: str  # the file for the scheduler's own remarks
    rerun: bool  # whether the scheduler may start it a second time
    mail: str | None  # whom to tell if it fails
    after: str | None = None  # a job that must end first


class Answer(NamedTuple):
    """What a scheduler said to a submission. `id` is empty if that shows no one id."""

    text: str
    id: str = ""
    cluster: str = ""


@functools.cache
def _dask_jobqueue() -> ModuleType:
    """Import dask-jobqueue without letting it take Ctrl-C.

    On import it sets a handler that exits with status 0, or fails if this is not the main thread.
    """
    from unittest.mock import patch

    with patch("signal.signal"):
        return importlib.import_module("dask_jobqueue")


@dataclass(frozen=True)
class BatchScheduler:
    """A scheduler whose queue we cannot read, unless a subclass says how."""

    cluster: str = ""  # which one, where the same commands reach several
    user: str = ""  # whose jobs to look for
    timeout: float = TIMEOUT_SECONDS  # for reading the queue

    name: ClassVar[str]
    jobqueue_class: ClassVar[str]
    known_by = ""  # a command that only it has: PBS, Torque, SGE and SLURM all offer a qsub
    queue_commands: ClassVar[tuple[str, ...]] = ()
    readable = False  # if not, its jobs remove their own records as they end
    appends_output = False  # whether it can add to a job's log rather than replace it
    name_length = 15  # older PBS takes no more
    account_option = "project"
    example_directive = "-p 0"
    directive_form = ("-.*", 'starts with "-"')
    forbidden: ClassVar[dict[str, str]] = {}  # a pattern for one word of a directive, and why
    # What it can be asked for, with a pattern for the options that would override the request.
    sizes: ClassVar[dict[str, str]] = {"queue": "-q"}

    # Directives that dask-jobqueue does not write, to be filled in from the request.
    always: ClassVar[tuple[str, ...]] = ()
    no_rerun: ClassVar[tuple[str, ...]] = ()
    with_mail: ClassVar[tuple[str, ...]] = ()
    no_mail: ClassVar[tuple[str, ...]] = ()
    after: ClassVar[tuple[str, ...]] = ()
    with_gpus: ClassVar[tuple[str, ...]] = ()

    # Patterns for what it says.
    job_id = ""  # dask-jobqueue's may take the first digits that it sees, even a banner's
    at_limit = at_running_limit = never_runs = launch_failed = ""
    refused = "is not on PATH"  # for good; any other failure of a submission may pass

    def job_class(self) -> Any:
        return getattr(_dask_jobqueue(), self.jobqueue_class).job_cls

    def site_setting(self, key: str) -> Any:
        """Look `key` up in the site's ``jobqueue.yaml``."""
        import dask

        return dask.config.get(f"jobqueue.{self.job_class().config_name}.{key}", None)

    def site_lines(self, key: str, old_key: str) -> list[str]:
        lines = self.site_setting(key) or self.site_setting(old_key) or []
        if isinstance(lines, dict):
            return [f"{name} = {value}" for name, value in lines.items()]
        return [lines] if isinstance(lines, str) else list(lines)

    def objection(self, directive: str) -> str | None:
        """Say why a job cannot have `directive`, if it cannot."""
        try:
            words = shlex.split(directive, comments=True)
        except ValueError:  # an unmatched quote, which is for the scheduler to judge
            words = directive.split()
        for pattern, reason in self.forbidden.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return f"The directive {directive!r} {reason}"
        return None

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        """Give keywords for the job class, and add the header lines to leave out to `skip`."""
        skip.append(f"{os.devnull}/")
        return {
            "queue": request.shape.queue,
            "walltime": format_walltime(request.shape.seconds),
            self.account_option: request.account,
            "job_extra_directives": directives,
        }

    def build(self, request: Request) -> Any:
        """Give the dask-jobqueue job whose ``job_script()`` runs `request`."""
        if request.after and not self.after:
            raise ClusterError(
                f'One {self.name} job cannot wait for another. Set driver = "login".'
            )
        own = self.always + (() if request.rerun else self.no_rerun)
        own += self.with_mail if request.mail else self.no_mail
        own += self.after if request.after else ()
        own += self.with_gpus if request.shape.gpus else ()
        site = self.site_lines("job-extra-directives", "job-extra")
        directives = [line for line in site if not self.objection(line)]
        directives += [line.format_map(vars(request)) for line in own]
        skip = self.site_lines("job-directives-skip", "header-skip")
        job = self.job_class()(
            **self.options(request, [*directives, *request.directives], skip),
            name=request.name,
            job_name=request.name,
            cores=request.shape.cores,
            memory=request.shape.memory,
            processes=1,
            log_directory=os.devnull,  # None would mean the site's; this is not made, and skipped
            job_directives_skip=skip,
        )
        # dask-jobqueue has no public way to replace the command.
        job._job_script_prologue = []
        job._command_template = "\n".join(request.body)
        return job

    def submit(self, job: Any, request: Request) -> Answer:
        """Submit the job that `build` made of `request`."""
        job.job_id_regexp = self.job_id or job.job_id_regexp
        try:
            # On a thread of its own, since this one may be running Jupyter's event loop.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, job.start()).result()
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(str(error).strip()) from None
        return Answer("", str(job.job_id))

    def read_answer(self, text: str) -> Answer:
        ids = list(re.finditer(self.job_id, text))
        return Answer(text, *ids[0].groups("")) if len(ids) == 1 else Answer(text)

    def test_submission(self, request: Request) -> None:
        """Raise a ClusterError if the job would be refused, where that can be asked beforehand."""

    def queues(self) -> list[Queue]:
        """List the queues that take jobs, where that can be asked."""
        return []

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        """Give the jobs that are still here, asking the scheduler once.

        `ids` and the result go by the jobs' names. An id is empty if the answer was lost.
        """
        return {name: Job(job_id, "unknown") for name, job_id in ids.items() if job_id}

    def cancel(self, ids: list[str], *, force: bool) -> None:
        """Cancel jobs that `find` has just given. `force` says that asking was not enough."""
        # A complaint about a job that has gone cannot be told from any other.
        call([self.job_class().cancel_command, *ids], accept=range(256))

    def set_mail(self, job_id: str, address: str | None) -> bool:
        """Have the scheduler tell `address`, or nobody, when a job ends. False if it cannot."""
        return False
