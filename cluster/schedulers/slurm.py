"""SLURM."""

import os
import re
from typing import Any, ClassVar

from ..errors import ClusterError
from ..pools.pool import Job, State
from ..units import mebibytes
from .base import MAKES_ARRAY, SETS_TIME, WAITS, Answer, BatchScheduler, Request
from .commands import call, send_script

_STATES: dict[str, State] = {
    **dict.fromkeys(["PD", "CF", "RQ", "RF"], "queued"),
    **dict.fromkeys(["RH", "RD", "SE"], "held"),
    **dict.fromkeys(["R", "RS", "SI"], "running"),
    **dict.fromkeys(["S", "ST"], "suspended"),
}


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
    example_directive = "--qos=long"
    forbidden: ClassVar = {
        r"-t([0-9].*)?|--time(-min)?(=.*)?": SETS_TIME,
        r"-a([0-9].*)?|--array(=.*)?": MAKES_ARRAY,
        r"-W|--wait": WAITS,
    }
    job_id = r"(?m)^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$"
    at_limit = "MaxSubmit|SubmitJob"
    no_answer = "unable to contact"
    never_runs = (
        r"^(PartitionConfig|PartitionTimeLimit|BadConstraints|Invalid(Account|QOS)"
        r"|(Account|QOS)NotAllowed|MaxMemPerLimit|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)\w*)$"
    )
    launch_failed = "launch.failed|JobHoldMaxRequeue"

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        if not request.request_memory or re.search(r"--mem(-per-\w+)?[= ]", " ".join(directives)):
            skip.append("--mem=")
        size = {"job_cpu": request.cores, "job_mem": f"{mebibytes(request.memory)}M"}
        return super().options(request, directives, skip) | size

    def submit(self, job: Any, request: Request, *options: str) -> Answer:
        # The name is repeated here, where no directive can override it.
        command = [job.submit_command, *options, "--parsable", f"--job-name={request.name}"]
        # These variables would override the script.
        overriding = ["TIMELIMIT", "MEM_PER_NODE", "OUTPUT", "ERROR", "WAIT", "ARRAY_INX"]
        overriding += ["PARTITION"] if request.queue else []
        overriding += ["ACCOUNT"] if request.account else []
        hidden = [f"SBATCH_{name}" for name in overriding]
        return self.read_answer(send_script(command, job.job_script(), without=hidden))

    def test_submission(self, request: Request) -> None:
        try:
            self.submit(self.build(request), request, "--test-only", f"--output={os.devnull}")
        except ClusterError as error:
            raise ClusterError(f"SLURM would refuse this profile's jobs. {error}") from None

    def _call(self, command: str, *arguments: str) -> str:
        where = [f"--clusters={self.cluster}"] if self.cluster else []
        return call([command, *where, *arguments])

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        # By user, since asking for an id that has gone is an error.
        options = ["--noheader", "--all", f"--user={self.user}", "--format=%i|%t|%j|%r"]
        found = {}
        for line in self._call("squeue", *options).splitlines():
            job_id, code, name, reason = [*line.strip().split("|", 3), "", "", ""][:4]
            if ids.get(name) in ("", job_id):
                state = "held" if "held" in reason.lower() else _STATES.get(code, "ending")
                found[name] = Job(job_id, state, "" if reason == "None" else reason)
        return found

    def cancel(self, ids: list[str], *, force: bool) -> None:
        self._call("scancel", *ids)

    def mail_at_end(self, job_id: str, address: str) -> bool:
        # SLURM sends one or the other, according to the exit status.
        call(["scontrol", "update", f"JobId={job_id}", f"MailUser={address}", "MailType=END,FAIL"])
        return True
