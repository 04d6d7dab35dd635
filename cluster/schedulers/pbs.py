"""PBS Pro and OpenPBS, and Torque, which differs from them only in how it asks for a node."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar

from ..errors import ClusterError
from ..pools.pool import Job, State
from ..units import mebibytes
from . import pbs_server
from .base import MAKES_ARRAY, SETS_TIME, UNROUTED, WAITS, Answer, BatchScheduler, Request
from .commands import call, send_script
from .pbs_server import Sizes, blocks
from .queues import Queue

_SUCCESS = (0, 35, 153)  # 35 means "Job has finished", and 153 "Unknown Job Id".
_NO_SERVER = 255  # qstat exits with this status when it cannot reach the server.
_STATES: dict[str, State] = {
    **dict.fromkeys("QWT", "queued"),
    **dict.fromkeys("RB", "running"),
    **dict.fromkeys("SU", "suspended"),
    "H": "held",
    "E": "ending",
}
_MOVED_AND_FINISHED = "92"  # The substate of a job that moved to another server and ended there.


def _is_unrouted(fields: pbs_server.Fields) -> bool:
    """Tell whether a job has yet to enter an execution queue, which gives it a hold or an etime."""
    is_free = (fields.get("job_state"), fields.get("Hold_Types")) == ("Q", "n")
    return is_free and "etime" not in fields and "comment" not in fields


class PbsHeader(BatchScheduler):
    """Writes the ``#PBS`` header of a job script, for PBS, Torque and Moab."""

    account_option = "account"
    always = ("-S /bin/bash", "-j oe", "-o {output}")
    no_rerun = ("-r n",)
    with_mail = ("-M {mail}", "-m a")
    no_mail = ("-m n",)  # By default PBS sends a mail for each aborted job.
    after = ("-W depend=afterany:{after}",)
    start = ("-a {start:%Y%m%d%H%M.%S}",)
    sizes: ClassVar = {
        "cores": "(-l)?(select|nodes|ncpus)=",
        "memory": "(-l)?(select|nodes|mem)=",
        "queue": "-q",
        "gpus": "(-l)?(select|nodes)=",
    }
    forbidden: ClassVar = {
        r"(-l|.*,)?walltime=.*": SETS_TIME,
        r"-[Jt]([0-9].*)?": MAKES_ARRAY,
        r"-I|(-W|.*,)?block=(?i:t).*": WAITS,
    }

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        # Of the site's own request, keep what is not a size: a node type, say.
        site = re.split(r"[,+]", self.site_setting("resource-spec") or "")[0]
        items = site.split(":")[1:] if site.startswith(("select=", "nodes=")) else []
        sizes = ["ncpus", "ppn", "mem", "mpiprocs", "ompthreads", "walltime"]
        if request.shape.gpus:
            sizes += ["ngpus", "gpus"]
        kept = [item for item in items if item.partition("=")[0] not in sizes]
        nodes = self._nodes(request, kept)
        if re.search(r"(-l\s*|,)(select|nodes)=", " ".join(directives)):
            skip.append(nodes)
        return super().options(request, directives, skip) | {"resource_spec": nodes}

    def _nodes(self, request: Request, kept: list[str]) -> str:
        shape, with_memory = request.shape, request.request_memory
        # In this form the memory is that of all nodes together.
        memory = [f"mem={mebibytes(shape.memory) * shape.nodes}mb"] if with_memory else []
        gpus = [f"gpus={shape.gpus}"] if shape.gpus else []
        nodes = ":".join([f"nodes={shape.nodes}", f"ppn={shape.cores}", *gpus, *kept])
        return ",".join([nodes, *memory])


class Torque(PbsHeader):
    """Torque. Its queue is read through the plain ``qstat -f``, which every PBS has."""

    name, jobqueue_class, known_by = "torque", "PBSCluster", "pbsnodes"
    queue_commands = ("qstat",)
    sizes: ClassVar = PbsHeader.sizes | {"nodes": "(-l)?(select|nodes)="}
    readable = True
    listing_lag = 120.0  # At some centres qstat answers from a cache, which is a minute old.
    limited: ClassVar = ["nodect", "mem"]  # A queue's limits on these are compared with a request.
    job_id = r"(?m)^(\d+(?:\.[\w.@-]+)?)\s*$"
    at_limit = "would exceed .*limit|Maximum number of jobs"
    at_running_limit = f"running job limit|{UNROUTED}"
    refused = (
        "Unknown (queue|resource)|violates queue|exceeds queue resource|Illegal attribute"
        "|illegal -|directive error|usage: qsub|Unauthorized Request|Bad UID|is denied"
        "|not allowed from this host|No default queue|cannot be used with|fits no queue"
        "|rejected by all possible destinations"
        # A site's own filter is a hook, whose refusals have the status 32.
        "|status 32:|is required to be set|Request rejected\\.|qsub: Error: "
    )
    never_runs = "Can Never Run"
    launch_failed = "too many failed attempts"

    def submit(self, job: Any, request: Request) -> Answer:
        # A routing queue would take a job that fits none of its destinations, and then drop it.
        pbs_server.check_limits(*self._asked(job, request))
        # The name and the output are repeated on the command line, where no directive overrides
        # them.
        command = [job.submit_command, "-N", request.name, "-j", "oe", "-o", request.output]
        return self.read_answer(send_script(command, job.job_script()))

    def test_submission(self, request: Request) -> None:
        queue, sizes = self._asked(self.build(request), request)
        pbs_server.check_limits(queue, sizes)
        pbs_server.check_nodes(queue, sizes)

    def _asked(self, job: Any, request: Request) -> tuple[str | None, Sizes]:
        """Give the queue that a job names, and those of its sizes that no directive overrides."""
        queue = [None, *re.findall(r"(?m)^#PBS(?: .*)? -q *(\S+)", job.job_script())][-1]
        shape, sizes = request.shape, {"walltime": request.shape.seconds}
        if not re.search(r"(select|nodes|ncpus|mem|gpus)=", " ".join(job.job_extra_directives)):
            each = {"ncpus": shape.cores, "nodect": 1, "ngpus": shape.gpus}
            each["mem"] = mebibytes(shape.memory) << 20 if request.request_memory else 0
            sizes |= {key: each[key] * shape.nodes for key in self.limited if each[key]}
        return queue, sizes

    def queues(self) -> list[Queue]:
        return pbs_server.site_queues()

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        # Listing the whole server is costly, but only that finds a job whose id was lost.
        asked = ids.values() if all(ids.values()) else []
        listing = call(["qstat", "-f", *asked], accept=_SUCCESS, timeout=self.timeout)
        found = {}
        for name, job_id, fields in self._ours(listing, ids):
            if fields.get("Hold_Types") == "s" and "depend" in fields and "comment" not in fields:
                found[name] = Job(job_id, "queued", "Dependency")
            elif _is_unrouted(fields):
                found[name] = Job(job_id, "queued", UNROUTED)
            elif state := _STATES.get(fields.get("job_state", "")):
                found[name] = Job(job_id, state, fields.get("comment", ""))
        return found

    def _ours(self, listing: str, ids: dict[str, str]) -> Iterator[tuple[str, str, dict[str, str]]]:
        """Give the name, id and fields of each job in `listing` that is one of `ids`."""
        for job_id, fields in blocks(listing, "Job Id:").items():
            if (name := fields.get("Job_Name", "")) in ids:
                # qsub and qstat may spell the server's part of an id differently.
                same_number = ids[name].partition(".")[0] == job_id.partition(".")[0]
                same_user = fields.get("Job_Owner", "").rpartition("@")[0] == self.user
                if same_number if ids[name] else same_user:
                    yield name, ids[name] or job_id, fields

    def cancel(self, ids: list[str], *, force: bool) -> None:
        call(["qdel", *ids], accept=_SUCCESS)

    def set_mail(self, job_id: str, address: str | None) -> bool:
        call(["qalter", *(["-M", address, "-m", "ae"] if address else ["-m", "n"]), job_id])
        return True


class Pbs(Torque):
    name, known_by = "pbs", "pbs_rstat"
    with_nodes = ("-l place=scatter",)
    limited: ClassVar = ["nodect", "mem", "ncpus", "ngpus"]

    def _nodes(self, request: Request, kept: list[str]) -> str:
        shape = request.shape
        count = 1 if request.select else shape.nodes  # Plain sizes are those of all nodes together.
        sizes = [f"ncpus={shape.cores * count}"]
        if shape.ranks and request.select:
            sizes += [f"mpiprocs={shape.ranks_per_node}", f"ompthreads={shape.threads}"]
        if request.request_memory:
            sizes.append(f"mem={mebibytes(shape.memory) * count}mb")
        if shape.gpus:
            sizes.append(f"ngpus={shape.gpus * count}")
        if not request.select:
            return ",".join([*sizes, *kept])
        return ":".join([f"select={shape.nodes}", *sizes, *kept])

    def granted(self) -> tuple[int, int]:
        # The node is asked rather than the job, since qstat may not list the job yet.
        with suppress(ClusterError):
            node = call(["pbsnodes", socket.gethostname().partition(".")[0]])
            cores = re.search(r"resources_available\.ncpus = (\d+)", node)
            if cores and "job-exclusive" in node:
                return int(cores[1]), 0
        return int(os.environ.get("NCPUS") or 0), 0

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        found = super().find(ids)
        # A job that has moved to another server shows only in the history, if there is one.
        if missing := {name: ids[name] for name in ids if ids[name] and name not in found}:
            command = ["qstat", "-x", "-f", *missing.values()]
            history = call(command, accept=range(_NO_SERVER), timeout=self.timeout)
            for name, job_id, fields in self._ours(history, missing):
                if fields.get("job_state") == "M" and fields.get("substate") != _MOVED_AND_FINISHED:
                    found[name] = Job(job_id, "unknown", f"moved to {fields.get('queue')}")
        return found
