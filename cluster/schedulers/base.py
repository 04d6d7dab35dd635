"""The interface of a batch scheduler. Its defaults leave as much as possible to dask-jobqueue."""

import asyncio
import functools
import getpass
import importlib
import os
import re
import shlex
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

from ..errors import ClusterError
from ..pools.pool import Job
from ..shape import Shape
from ..units import format_walltime
from .commands import TIMEOUT_SECONDS, call
from .queues import Queue

# These are the reasons for refusing a directive. People often paste a whole old header.
SETS_TIME = "sets the time limit, which jobs must know to save their work. Set walltime instead."
MAKES_ARRAY = (
    "makes an array of jobs, which could not be followed or cancelled. Set max_jobs instead."
)
WAITS = "makes the submission wait for the job to end. Remove it."

# These are reasons for a job's state that we give ourselves.
UNLISTED = "submitted, but not yet listed"
UNROUTED = "waits in a routing queue"

NO_ACCOUNT = "You have no jobs in the queue, so that is no limit: the job has no account."


@dataclass(frozen=True)
class Request:
    """One job to ask for."""

    name: str
    body: list[str]  # The job's lines of shell.
    shape: Shape
    request_memory: bool
    account: str | None
    directives: tuple[str, ...]
    output: str  # The file for the scheduler's own remarks.
    rerun: bool  # Whether the scheduler may start the job a second time.
    mail: str | None  # The address to mail if the job fails.
    after: str | None = None  # The id of a job that must end before this one starts.
    start: datetime | None = None  # The local time before which the job must not start.
    select: bool = True  # Whether PBS is asked with select=.
    larger: Shape | None = None  # The shape to ask for if the queue refuses one so small.


class Answer(NamedTuple):
    """What a scheduler said to a submission. `id` is empty unless the text has exactly one id."""

    text: str
    id: str = ""
    cluster: str = ""


def user_name() -> str:
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # some nodes have no directory service
        return getpass.getuser()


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
    """A batch system, such as SLURM. Its queue cannot be read unless a subclass says how."""

    cluster: str = ""  # The cluster's name, where the same commands reach several.
    user: str = ""  # The user whose jobs to look for.
    timeout: float = TIMEOUT_SECONDS  # The seconds allowed for reading the queue.

    name: ClassVar[str]
    jobqueue_class: ClassVar[str]
    # A command that only this scheduler has. PBS, Torque, SGE and SLURM all offer a qsub.
    known_by = ""
    queue_commands: ClassVar[tuple[str, ...]] = ()
    readable = False  # Whether the queue can be read. If not, jobs delete their own records.
    listing_lag = 0.0  # For this many seconds, the queue's listing may be out of date.
    appends_output = False  # Whether the scheduler can add to a job's log rather than replace it.
    name_length = 15  # Older versions of PBS allow at most this length for a job's name.
    account_option = "project"
    example_directive = "-p 0"
    directive_form = ("-.*", 'starts with "-"')
    # This maps a pattern for one word of a directive to the reason for refusing it.
    forbidden: ClassVar[dict[str, str]] = {}
    # The keys are the sizes that a job can ask for. Each value is a pattern for the directives that
    # would override that request.
    sizes: ClassVar[dict[str, str]] = {"queue": "-q"}

    # Directives that dask-jobqueue does not write, to be filled in from the request.
    always: ClassVar[tuple[str, ...]] = ()
    no_rerun: ClassVar[tuple[str, ...]] = ()
    with_mail: ClassVar[tuple[str, ...]] = ()
    no_mail: ClassVar[tuple[str, ...]] = ()
    after: ClassVar[tuple[str, ...]] = ()
    start: ClassVar[tuple[str, ...]] = ()
    with_gpus: ClassVar[tuple[str, ...]] = ()
    with_ranks: ClassVar[tuple[str, ...]] = ()
    with_nodes: ClassVar[tuple[str, ...]] = ()

    # The rest are patterns for the scheduler's messages. `job_id` finds the id in the answer to a
    # submission: dask-jobqueue's own pattern may take the first digits that it sees, even a
    # banner's.
    job_id = ""
    at_limit = at_running_limit = never_runs = launch_failed = ""
    refused = "is not on PATH"  # This refusal is final. Any other failed submission may be retried.

    def job_class(self) -> Any:
        return getattr(_dask_jobqueue(), self.jobqueue_class).job_cls

    def site_setting(self, key: str) -> Any:
        """Look `key` up in the site's ``jobqueue.yaml``."""
        import dask

        return dask.config.get(f"jobqueue.{self.job_class().config_name}.{key}", None)

    def site_lines(self, key: str, old_key: str) -> list[str]:
        """Read a list of lines from the site's ``jobqueue.yaml``, under either of its names."""
        lines = self.site_setting(key) or self.site_setting(old_key) or []
        if isinstance(lines, dict):
            return [f"{name} = {value}" for name, value in lines.items()]
        return [lines] if isinstance(lines, str) else list(lines)

    def objection(self, directive: str) -> str | None:
        """Give the reason why a job cannot have `directive`, or None if it can."""
        try:
            words = shlex.split(directive, comments=True)
        except ValueError:  # An unmatched quote is for the scheduler to judge.
            words = directive.split()
        for pattern, reason in self.forbidden.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return f"The directive {directive!r} {reason}"
        return None

    def avoiding(self, nodes: Collection[str]) -> list[str]:
        """Give the directives that keep a job off `nodes`, or none if the scheduler has none."""
        return []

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
        own += self.start if request.start else ()
        own += self.with_gpus if request.shape.gpus else ()
        own += self.with_ranks if request.shape.ranks else ()
        own += self.with_nodes if request.shape.nodes > 1 and request.select else ()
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
            # None would mean the site's folder. The header lines that name this one are skipped.
            log_directory=os.devnull,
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
            # This needs a new thread, since the current one may be running Jupyter's event loop.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, job.start()).result()
        except (RuntimeError, ValueError, OSError) as error:
            raise ClusterError(str(error).strip()) from None
        return Answer("", str(job.job_id))

    def read_answer(self, text: str) -> Answer:
        ids = list(re.finditer(self.job_id, text))
        return Answer(text, *ids[0].groups("")) if len(ids) == 1 else Answer(text)

    def test_submission(self, request: Request) -> None:
        """Raise a ClusterError if the job would be refused. Most schedulers cannot be asked."""

    def queues(self) -> list[Queue]:
        """List the queues that take jobs. The list is empty if the scheduler cannot be asked."""
        return []

    def accounts(self) -> dict[str, list[str]]:
        """Give the user's accounts, each with its QOS. Most schedulers cannot be asked."""
        return {}

    def granted(self) -> tuple[int, int]:
        """Give the cores and bytes that this process's job holds on its node, or 0 if unknown."""
        return 0, 0

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        """Give those of the jobs `ids` that are still in the queue.

        Both `ids` and the result are keyed by the jobs' names. An id is empty if the answer to its
        submission was lost.
        """
        return {name: Job(job_id, "unknown") for name, job_id in ids.items() if job_id}

    def cancel(self, ids: list[str], *, force: bool) -> None:
        """Cancel jobs that `find` has just given. `force` is set if an earlier cancel failed."""
        # Errors are ignored, since one about a job that has already gone looks like any other.
        call([self.job_class().cancel_command, *ids], accept=range(256))

    def set_mail(self, job_id: str, address: str | None) -> bool:
        """Have the scheduler mail `address`, or nobody, when a job ends. False means it cannot."""
        return False
