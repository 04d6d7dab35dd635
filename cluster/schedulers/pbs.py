"""PBS Pro and OpenPBS, and Torque, which differs from them only in how it asks for a node."""

import re
from typing import Any, ClassVar

from ..pools.pool import Job, State
from ..units import mebibytes
from .base import MAKES_ARRAY, SETS_TIME, WAITS, Answer, BatchScheduler, Request
from .commands import call, send_script

_SUCCESS = (0, 35, 153)  # with the exit statuses for "Job has finished" and "Unknown Job Id"
_STATES: dict[str, State] = {
    **dict.fromkeys("QWT", "queued"),
    **dict.fromkeys("RB", "running"),
    **dict.fromkeys("SU", "suspended"),
    "H": "held",
    "E": "ending",
}


class PbsHeader(BatchScheduler):
    """The header of a script, which Moab takes too."""

    account_option = "account"
    always = ("-S /bin/bash", "-j oe", "-o {output}")
    no_rerun = ("-r n",)
    with_mail = ("-M {mail}", "-m a")
    no_mail = ("-m n",)  # the default mails for each abort
    after = ("-W depend=afterany:{after}",)
    forbidden: ClassVar = {
        r"(-l|.*,)?walltime=.*": SETS_TIME,
        r"-[Jt]([0-9].*)?": MAKES_ARRAY,
        r"-I|(-W|.*,)?block=(?i:t).*": WAITS,
    }

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        memory = [f"mem={mebibytes(request.memory)}mb"] if request.request_memory else []
        # Of the site's own request, keep what is not a size: a node type, say.
        site = re.split(r"[,+]", self.site_setting("resource-spec") or "")[0]
        parts = site.split(":")[1:] if site.startswith(("select=", "nodes=")) else []
        sizes = ("ncpus", "ppn", "mem", "mpiprocs", "ompthreads", "walltime")
        kept = [part for part in parts if part.partition("=")[0] not in sizes]
        node = self._one_node(request.cores, memory, kept)
        if re.search(r"(-l\s*|,)(select|nodes)=", " ".join(directives)):
            skip.append(node)
        return super().options(request, directives, skip) | {"resource_spec": node}

    def _one_node(self, cores: int, memory: list[str], kept: list[str]) -> str:
        return ",".join([":".join(["nodes=1", f"ppn={cores}", *kept]), *memory])


class Torque(PbsHeader):
    """Its queue is read through the plain ``qstat -f``, which every PBS has."""

    name, jobqueue_class, known_by = "torque", "PBSCluster", "pbsnodes"
    queue_commands = ("qstat",)
    readable = True
    job_id = r"(?m)^(\d+(?:\.[\w.@-]+)?)\s*$"
    at_limit = "would exceed .*limit|Maximum number of jobs"
    no_answer = "cannot connect"
    never_runs = "Can Never Run"
    launch_failed = "too many failed attempts"

    def submit(self, job: Any, request: Request) -> Answer:
        # These are repeated here, where no directive can override them.
        command = [job.submit_command, "-N", request.name, "-j", "oe", "-o", request.output]
        return self.read_answer(send_script(command, job.job_script()))

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        # Listing the whole server is costly, but only that finds a job whose id was lost.
        asked = ids.values() if all(ids.values()) else []
        listing = call(["qstat", "-f", *asked], accept=_SUCCESS)
        found = {}
        for block in re.split(r"^Job Id:", listing, flags=re.MULTILINE)[1:]:
            # PBS indents a field with spaces and folds a long one with a tab.
            # SLURM's imitation indents with a tab and never folds.
            if "\n    " in block:
                block = block.replace("\n\t", "")
            job_id = block.partition("\n")[0].strip()
            fields = dict(re.findall(r"^[ \t]+([\w.]+) = (.*)$", block, flags=re.MULTILINE))
            name, state = fields.get("Job_Name", ""), _STATES.get(fields.get("job_state", ""))
            if state and name in ids:
                # qsub and qstat may spell the server's part of an id differently.
                same_number = ids[name].partition(".")[0] == job_id.partition(".")[0]
                same_user = fields.get("Job_Owner", "").rpartition("@")[0] == self.user
                if same_number if ids[name] else same_user:
                    found[name] = Job(ids[name] or job_id, state, fields.get("comment", ""))
        return found

    def cancel(self, ids: list[str], *, force: bool) -> None:
        call(["qdel", *ids], accept=_SUCCESS)

    def mail_at_end(self, job_id: str, address: str) -> bool:
        call(["qalter", "-M", address, "-m", "ae", job_id])
        return True


class Pbs(Torque):
    name, known_by = "pbs", "pbs_rstat"

    def _one_node(self, cores: int, memory: list[str], kept: list[str]) -> str:
        return ":".join(["select=1", f"ncpus={cores}", *memory, *kept])
