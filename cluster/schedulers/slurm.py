"""SLURM."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any, ClassVar

from ..errors import ClusterError
from ..pools.pool import Job, State
from ..units import mebibytes, parse_walltime
from .base import MAKES_ARRAY, NO_ACCOUNT, SETS_TIME, WAITS, Answer, BatchScheduler, Request
from .commands import call, send_script
from .queues import Queue

_STATES: dict[str, State] = {
    **dict.fromkeys(["PD", "CF", "RQ", "RF"], "queued"),
    **dict.fromkeys(["RH", "RD", "SE"], "held"),
    **dict.fromkeys(["R", "RS", "SI", "RV"], "running"),  # RV: on another cluster of a federation
    **dict.fromkeys(["S", "ST"], "suspended"),
}
# A variable SBATCH_X overrides the script's option --x. The variables below also override the
# options that match their patterns.
_OVERRIDES = {
    **dict.fromkeys(["TIMELIMIT", "OUTPUT", "ERROR", "WAIT", "ARRAY_INX", "MEM_PER_NODE"], ".*"),
    **dict.fromkeys(["MEM_PER_CPU", "MEM_PER_GPU"], r"--mem(-per-\w+)?"),
    **dict.fromkeys(["REQUEUE", "NO_REQUEUE"], "--(no-)?requeue"),
    "PARTITION": "-p.*",
    "ACCOUNT": "-A.*",
    "QOS": "-q.*",
    "CONSTRAINT": "-C.*",
    "CLUSTERS": "-M.*",
    "GPUS": "-G.*",
    "CORE_SPEC": "-S.*",
    "DISTRIBUTION": "-m.*",
}
_EXCLUDE = r"(?<!\S)(?:--exclude[= ]|-x) *(\S+)"


def _overriding(script: str) -> list[str]:
    """Name the environment's variables that would override the script's header."""
    words = re.split(r"[\s=]", " ".join(re.findall(r"(?m)^#SBATCH (.*)", script)))
    names = (name.removeprefix("SBATCH_") for name in os.environ if name.startswith("SBATCH_"))
    return [
        f"SBATCH_{name}"
        for name in names
        if f"--{name.lower().replace('_', '-')}" in words
        or (name in _OVERRIDES and any(re.fullmatch(_OVERRIDES[name], word) for word in words))
    ]


class Slurm(BatchScheduler):
    name, jobqueue_class, known_by = "slurm", "SLURMCluster", "sbatch"
    queue_commands = ("squeue",)
    readable = appends_output = True
    name_length = 33
    account_option = "account"
    always = ("--output={output}", "--open-mode=append")
    no_rerun = ("--no-requeue",)
    with_mail = ("--mail-user={mail}", "--mail-type=FAIL")
    after = ("--dependency=afterany:{after}",)
    with_gpus = ("--gres=gpu:{shape.gpus}",)
    with_ranks = ("--nodes={shape.nodes}", "--ntasks-per-node={shape.ranks_per_node}")
    sizes: ClassVar = {
        "nodes": "-N|--nodes",
        "ranks": "-n|--ntasks|-c|--cpus-per-",
        "cores": "-c|--cpus-per-",
        "memory": r"--mem(-per-\w+)?[= ]",
        "queue": "-p|--partition",
        "gpus": "-G|--gpus|--gres[= ]",
    }
    example_directive = "--qos=long"
    forbidden: ClassVar = {
        r"-t([0-9].*)?|--time(-min)?(=.*)?": SETS_TIME,
        r"-a([0-9].*)?|--array(=.*)?": MAKES_ARRAY,
        r"-W|--wait": WAITS,
    }
    job_id = r"(?m)^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$"
    at_limit = "MaxSubmit|SubmitJob"
    at_running_limit = "MaxJobs"
    refused = (
        r"Invalid (partition|account|qos|generic resource|feature|wckey|directive|--)"
        r"|unrecognized option|invalid option|time limit is invalid|can not be satisfied"
        r"|node configuration is not available|More processors requested|violates accounting"
        r"|permission denied|not permitted to use|No partition specified"
        # A site's own filter ends with one of the first two, whatever else it says.
        r"|Unspecified error|cli_filter plugin terminated|Submission error|supported policy"
        r"|not available on compute nodes|(Node|CPU) count specification invalid"
    )
    never_runs = (
        r"^(PartitionConfig|PartitionTimeLimit|BadConstraints|Invalid(Account|QOS)"
        r"|(Account|QOS)NotAllowed|MaxMemPerLimit|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)\w*)$"
    )
    launch_failed = "launch.fail|env.retrieval.failed|JobHoldMaxRequeue"

    def avoiding(self, nodes: Collection[str]) -> list[str]:
        # These must be SLURM's own names for the nodes, as in $SLURMD_NODENAME.
        return [f"--exclude={','.join(sorted(nodes))}"] if nodes else []

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        # SLURM heeds only the last --exclude, so the site's, the user's and ours are joined.
        if len(excluded := re.findall(_EXCLUDE, "\n".join(directives))) > 1:
            directives = [*directives, f"--exclude={','.join(excluded)}"]
        if not request.request_memory or re.search(self.sizes["memory"], " ".join(directives)):
            skip.append("--mem=")
        size = {"job_cpu": request.shape.cores, "job_mem": f"{mebibytes(request.shape.memory)}M"}
        if request.shape.ranks:
            skip.append("#SBATCH -n 1")
            size["job_cpu"] = request.shape.threads
        elif not re.search(r"(?<!\S)(-[Nn]|--nodes|--ntasks)", " ".join(directives)):
            # One task implies one node, but some centres want it said.
            directives = ["-N 1", *directives]
        return super().options(request, directives, skip) | size

    def submit(self, job: Any, request: Request, *options: str) -> Answer:
        # The name is repeated here, where no directive can override it.
        command = [job.submit_command, *options, "--parsable", f"--job-name={request.name}"]
        script = job.job_script()
        try:
            return self.read_answer(send_script(command, script, without=_overriding(script)))
        except ClusterError as error:
            # Some centres give everyone a default account that may submit no jobs.
            if "AssocMaxSubmitJobLimit" in str(error) and self._lacks_account_and_jobs(script):
                raise ClusterError(f"{error}\n{NO_ACCOUNT}") from None
            raise

    def _lacks_account_and_jobs(self, script: str) -> bool:
        if "SBATCH_ACCOUNT" in os.environ or re.search(r"(?m)^#SBATCH(.*) (-A|--account)", script):
            return False
        with suppress(ClusterError):
            return not self._call("squeue", "--noheader", "--all", f"--user={self.user}").strip()
        return False

    def test_submission(self, request: Request) -> None:
        try:
            self.submit(self.build(request), request, "--test-only", f"--output={os.devnull}")
        except ClusterError as error:
            raise ClusterError(f"SLURM would not take this profile's jobs. {error}") from None

    def _call(self, command: str, *arguments: str) -> str:
        where = [f"--clusters={self.cluster}"] if self.cluster else []
        return call([command, *where, *arguments], timeout=self.timeout)

    def queues(self) -> list[Queue]:
        listing = self._call("sinfo", "--noheader", "--exact", "--format=%D|%P|%a|%l|%c|%m|%B|%h")
        rows = [line.split("|") for line in listing.splitlines() if line.count("|") == 7]
        queues: dict[str, Queue] = {}
        partitions = ""
        with suppress(ClusterError):  # From 26.05 on, only this shows which give whole nodes.
            partitions = self._call("scontrol", "--oneliner", "show", "partition")
        whole = re.findall(r"PartitionName=(\S+).* Exclusive=(?:NODE|TOPO)", partitions)
        for row in sorted(rows, key=lambda row: -int(row[0])):  # the commonest nodes first
            _, name, state, limit, cores, memory, most_cores, sharing = row
            if state == "up" and name not in queues:
                clock = f"00:{limit}" if limit.count(":") == 1 else limit
                queues[name] = Queue(
                    name.removesuffix("*"),
                    is_default=name.endswith("*"),
                    node_cores=int(cores),
                    # SLURM shows a memory of 1 if the site has not set it.
                    node_memory=int(memory) * 2**20 if int(memory) > 1 else 0,
                    most_seconds=parse_walltime(clock) if ":" in limit else 0,
                    most_cores=int(most_cores) if most_cores.isdecimal() else 0,
                    node_count=sum(int(other[0]) for other in rows if other[1] == name),
                    whole_nodes=sharing == "EXCLUSIVE" or name.removesuffix("*") in whole,
                )
        return list(queues.values())

    def accounts(self) -> dict[str, list[str]]:
        asked = ["show", "associations", f"user={self.user}", "format=account,qos,maxsubmitjobs"]
        listing = call(["sacctmgr", "--noheader", "--parsable2", *asked], timeout=self.timeout)
        accounts: dict[str, list[str]] = {}
        for account, qos, most_jobs in re.findall(r"(?m)^([^|\s]+)\|(\S*)\|(\d*)$", listing):
            if most_jobs != "0":
                known = [*accounts.get(account, []), *filter(None, qos.split(","))]
                accounts[account] = list(dict.fromkeys(known))
        return accounts

    def granted(self) -> tuple[int, int]:
        names = ("CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU")
        cores, memory, for_each = (int(os.environ.get(f"SLURM_{name}") or 0) for name in names)
        return cores, (memory or for_each * cores) << 20

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        # Jobs are listed by user, since asking for an id that has gone is an error.
        options = ["--noheader", "--all", f"--user={self.user}", "--format=%i|%t|%j|%r|%P"]
        found = {}
        for line in self._call("squeue", *options).splitlines():
            job_id, code, name, reason, partitions = [*line.strip().split("|"), *[""] * 4][:5]
            if ids.get(name) in ("", job_id):
                if "," in partitions and re.search(self.never_runs, reason):
                    # The job may yet run in another partition, so the reason must stop matching
                    # `never_runs`.
                    reason += f" in one of {partitions}"
                state = "held" if "held" in reason.lower() else _STATES.get(code, "ending")
                found[name] = Job(job_id, state, "" if reason == "None" else reason)
        return found

    def cancel(self, ids: list[str], *, force: bool) -> None:
        self._call("scancel", *ids)

    def set_mail(self, job_id: str, address: str | None) -> bool:
        # SLURM sends either END or FAIL, according to the exit status.
        mail = [f"MailUser={address}", "MailType=END,FAIL"] if address else ["MailType=NONE"]
        call(["scontrol", "update", f"JobId={job_id}", *mail])
        return True
