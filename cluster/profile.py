"""A profile: how to ask one cluster for jobs."""

import datetime
import difflib
import ipaddress
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from .errors import ClusterError
from .schedulers import SCHEDULERS, SchedulerName, detect_scheduler
from .schedulers.base import BatchScheduler
from .schedulers.queues import Queue
from .shape import WORKER_OVERHEAD, Shape
from .units import format_walltime, parse_memory, parse_walltime, parse_word

_LAUNCHER_NAMES = ("{ranks}", "{threads}", "{nodes}", "{ranks_per_node}")


class Profile(BaseModel):
    """How to ask one cluster for jobs. The site's ``jobqueue.yaml`` fills in what is left out."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    scheduler: SchedulerName = Field(description='The batch system; "pbs" is PBS Pro or OpenPBS.')
    cores: int = Field(ge=1, strict=True, description="Cores for each job, on one node.")
    memory: str = Field(description='Memory for each job, such as "16GiB".')
    walltime: str = Field(description='Time limit of each job, such as "48:00:00" or "48h".')
    max_jobs: int = Field(
        default=10, ge=1, strict=True, description="The most jobs that make runs at one time."
    )
    queue: str | None = Field(default=None, description="The queue, or SLURM partition.")
    account: str | None = Field(default=None, description="The account or project to charge.")
    interface: str | None = Field(
        default=None, description='The network on which workers reach the driver, such as "ib0".'
    )
    host: str | None = Field(
        default=None,
        description="The address at which workers reach the driver, instead of interface.",
    )
    setup: tuple[str, ...] = Field(default=(), description="Shell lines that each job runs first.")
    directives: tuple[str, ...] = Field(
        default=(), description='Further options for the scheduler, such as "--qos=long".'
    )
    launcher: tuple[str, ...] | None = Field(
        default=None, description="The command that starts MPI ranks, instead of srun or mpirun."
    )
    request_memory: bool = Field(
        default=True,
        strict=True,
        description="False for sites that refuse jobs which ask for memory.",
    )
    select: bool = Field(
        default=True, strict=True, description="False for PBS sites that want plain ncpus and mem."
    )
    gpu_directives: tuple[str, ...] | None = Field(
        default=None, description="How to ask for {gpus} GPUs, if the site refuses the usual way."
    )
    python: str | None = Field(
        default=None,
        description="The shell command that starts Python in a job, as in a container.",
    )
    mail: str | None = Field(
        default=None, description="Where to send one mail when the sweep ends."
    )
    driver: Literal["job", "login"] = Field(
        default="job",
        description='Where submit puts the driver; "login" if jobs may not submit jobs.',
    )

    @property
    def batch_scheduler(self) -> BatchScheduler:
        return SCHEDULERS[self.scheduler]()

    def shape(self, threads: int = 1) -> Shape:
        """Give the shape of the profile's own job, for runs of `threads` threads each."""
        if not 1 <= threads <= self.cores:
            raise ClusterError(
                f"A run of {threads} threads does not fit a job of {self.cores} cores. "
                f"Use 1 to {self.cores} threads, or raise cores in the profile."
            )
        sizes = parse_memory(self.memory), parse_walltime(self.walltime)
        return Shape(self.cores, *sizes, self.queue, threads=threads)

    def check_shape(self, shape: Shape) -> None:
        """Raise a ClusterError if the scheduler cannot be asked for a job of `shape`.

        It may have no option for one of the sizes, or a directive may override the request.
        """
        own, scheduler = self.shape(), self.batch_scheduler
        differences = {
            "cores": shape.cores > own.cores,
            "memory": shape.memory > own.memory,
            "gpus": shape.gpus > 0,
            "queue": shape.queue != own.queue,
            "nodes": shape.nodes > 1,
            "ranks": shape.ranks > 0 and "ranks" in scheduler.sizes,
        }
        changed = [what for what, differs in differences.items() if differs]
        site = scheduler.site_lines("job-extra-directives", "job-extra")
        if shape.nodes > 1 and "nodes" not in scheduler.sizes:
            raise ClusterError(
                f"wolfepack cannot ask {self.scheduler} for several nodes. Use fewer ranks, or "
                "raise cores in the profile if a node has more."
            )
        for what in changed:
            if what not in scheduler.sizes:
                raise ClusterError(
                    f"wolfepack cannot ask {self.scheduler} for a job's {what}. Give these runs a "
                    "sweep and a profile of their own."
                )
            for line in (*site, *self.directives):
                if re.search(rf"(^|[\s,:])({scheduler.sizes[what]})", line):
                    raise ClusterError(
                        f"The directive {line!r} would override the {what} of their job. Remove it."
                    )
        if "memory" in changed and "queue" not in changed and not self.request_memory:
            raise ClusterError(
                "With request_memory = false, no job can ask for more memory. Name a queue whose "
                "jobs have enough."
            )

    @field_validator("scheduler", mode="before")
    @classmethod
    def _known_scheduler(cls, value: Any) -> str:
        known: tuple[str, ...] = get_args(SchedulerName)
        name = str(value).strip().lower()
        if name in known:
            return name
        close = ["pbs"] if "pbs" in name else difflib.get_close_matches(name, known, n=1)
        mend = f'Did you mean "{close[0]}"?' if close else f"Choose from {', '.join(known)}."
        raise ValueError(f"{value!r} is not a known scheduler. {mend}")

    @field_validator("walltime", mode="before")
    @classmethod
    def _clear_walltime(cls, value: Any) -> str:
        # TOML reads an unquoted 02:00:00 as a time of day, which prints as it was written.
        text = f"{value.total_seconds()}s" if isinstance(value, datetime.timedelta) else str(value)
        return format_walltime(parse_walltime(text))

    @field_validator("memory", mode="before")
    @classmethod
    def _enough_memory(cls, value: Any) -> str:
        text = str(value).strip()
        if parse_memory(text) <= WORKER_OVERHEAD:
            raise ValueError(
                f"{text} is too little: the worker itself takes {WORKER_OVERHEAD // 2**20} MiB. "
                'Give the memory of a whole job, as in "16GiB".'
            )
        return text

    @field_validator("queue", "account", "interface", "host", "mail", mode="before")
    @classmethod
    def _one_word(cls, value: Any) -> Any:
        if type(value) is int:  # TOML reads account = 12345 as a number.
            value = str(value)
        return parse_word(value) if isinstance(value, str) else value

    @field_validator("mail")
    @classmethod
    def _mail_address(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[^@,]+@[^@,]+(,[^@,]+@[^@,]+)*", value):
            raise ValueError(f'{value!r} is not a mail address, such as "me@example.org".')
        return value

    @field_validator("host")
    @classmethod
    def _one_address(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            usable = not ipaddress.ip_address(value).is_unspecified
        except ValueError:
            usable = bool(re.fullmatch(r"[\w.-]+", value))
        if not usable:
            raise ValueError(
                f"Workers cannot connect to {value!r}. Give one name or address of the driver's "
                "machine, without a protocol or a port."
            )
        return value

    @field_validator("setup", "directives", "gpu_directives", mode="before")
    @classmethod
    def _list_of_lines(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            raise ValueError(
                f"A list is due, not one string. Write {info.field_name} = [{value!r}]."
            )
        return value

    @field_validator("launcher", mode="before")
    @classmethod
    def _launcher_words(cls, words: Any) -> Any:
        example = 'as in ["mpiexec", "-n", "{ranks}"]'
        if words is None:
            return words
        if not (isinstance(words, list | tuple) and all(isinstance(w, str) for w in words)):
            raise ValueError(f"A list of words in quotes is due, {example}.")
        for word in words:
            if re.search("[{}]", re.sub("|".join(map(re.escape, _LAUNCHER_NAMES)), "", word)):
                raise ValueError(f"{word!r} may have only {', '.join(_LAUNCHER_NAMES)} in braces.")
        if not any("{ranks}" in word for word in words[1:]):
            raise ValueError(f"An item after the first must give the number of ranks, {example}.")
        return words

    @field_validator("setup")
    @classmethod
    def _unix_lines(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        if any("\0" in line for line in lines):
            raise ValueError("A line has a NUL character, which no shell can read. Remove it.")
        return tuple(line.replace("\r\n", "\n") for line in lines)

    @field_validator("python", mode="before")
    @classmethod
    def _one_command(cls, line: Any) -> Any:
        if line is not None and not (isinstance(line, str) and line.strip() and line.isprintable()):
            raise ValueError('One line of shell is due, as in "apptainer exec env.sif python".')
        return line

    @field_validator("gpu_directives")
    @classmethod
    def _gpu_lines(cls, lines: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for line in lines or ():
            if re.search("[{}]", line.replace("{gpus}", "")):
                raise ValueError(f"{line!r} may have only {{gpus}} in braces.")
        return lines and cls._single_lines(lines)

    @field_validator("directives")
    @classmethod
    def _single_lines(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        for line in lines:
            if not line.strip().replace("\t", " ").isprintable():
                raise ValueError(
                    f"{line!r} has a line break or a control character. "
                    "Give each directive as its own item of the list."
                )
        # People paste these from their old scripts, prefix and all.
        bare = (re.sub(r"^#(SBATCH|PBS|MSUB|BSUB|OAR|\$)\s+", "", line.strip()) for line in lines)
        return tuple(filter(None, bare))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.interface and self.host:
            raise ValueError(
                "interface and host both say where workers reach the driver. Keep one of them."
            )
        if not self.select and self.scheduler != "pbs":
            raise ValueError('select = false is only for scheduler = "pbs". Remove it.')
        pattern, form = self.batch_scheduler.directive_form
        for line in (*self.directives, *(self.gpu_directives or ())):
            if not re.fullmatch(pattern, line):
                raise ValueError(
                    f"The directive {line!r} is not an option: one for {self.scheduler} {form}. "
                    "Shell commands belong in setup."
                )
            if reason := self.batch_scheduler.objection(line):
                raise ValueError(reason)
        return self


def profile_path(name_or_path: str | os.PathLike[str]) -> Path:
    """Say where a profile is, or would be: the file need not exist.

    A bare name means NAME.toml in the user's configuration folder, unless a file of that very
    name is in the current folder.
    """
    text = os.fspath(name_or_path)
    if not text.strip():
        raise ClusterError("The profile's name is empty. Give a name or the path of a TOML file.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 - Path's own raises on an unknown user
    if os.sep in text or path.suffix.lower() == ".toml" or path.is_file():
        return path
    home = Path(os.environ.get("XDG_CONFIG_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".config") / "wolfepack" / f"{text}.toml"


def starter_profile(
    scheduler: str | None = None,
    queues: Sequence[Queue] = (),
    accounts: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """Write a commented profile for `scheduler`, by default the one on PATH, to fit its queues.

    `accounts` are the user's, each with its QOS. One is chosen only if there is no other.
    """
    chosen = scheduler or detect_scheduler()
    try:
        name = Profile._known_scheduler(chosen or "slurm")
    except ValueError as error:
        raise ClusterError(str(error)) from None
    queue = max(queues, key=lambda queue: queue.is_default, default=Queue("normal"))
    cores, memory, seconds = queue.job()
    required = {
        "scheduler": f'"{name}"',
        "cores": str(cores),
        "memory": f'"{memory >> 20}MiB"' if memory % 2**30 else f'"{memory >> 30}GiB"',
        "walltime": f'"{format_walltime(seconds)}"',
        "max_jobs": "10",
    }
    optional = {
        "queue": json.dumps(queue.name),
        "account": '"abc123"',
        "interface": '"ib0"',
        "host": '"login1"',
        "setup": '["module load gcc"]',
        "directives": f'["{SCHEDULERS[name].example_directive}"]',
        "launcher": '["mpirun", "-n", "{ranks}"]',
        "request_memory": "false",
        "select": "false",
        "gpu_directives": "[]",
        "python": '"apptainer exec env.sif python"',
        "mail": '"me@example.org"',
        "driver": '"login"',
    }
    if name != "pbs":
        del optional["select"]
    lines = ["# A wolfepack profile. Try it with `wolfepack cluster check`."]
    if chosen is None:
        lines.append("# No scheduler was found on PATH, so slurm is a guess.")
    if queues:
        required["queue"] = optional.pop("queue")
        lines += ["#", "# The site's queues:", *(f"#   {queue}" for queue in queues)]
    else:
        lines.append("# The site's queues could not be read, so the sizes are guesses.")
    if accounts:
        lines += ["#", "# Your accounts, each with its QOS:"]
        lines += [f"#   {account}: {', '.join(qos) or 'none'}" for account, qos in accounts.items()]
        account, qos = next(iter(accounts.items()))
        optional["account"] = json.dumps(account)
        if qos:
            optional["directives"] = json.dumps([f"--qos={qos[0]}"])
        if len(accounts) == 1:
            required["account"] = optional.pop("account")
    for prefix, keys in (("", required), ("# ", optional)):
        lines.append("")
        for key, value in keys.items():
            setting = f"{prefix}{key} = {value}"
            lines.append(f"{setting:<30} # {Profile.model_fields[key].description}")
    return "\n".join(lines) + "\n"
