"""PBS Pro and OpenPBS, and Torque, which differs from them only in how it asks for a node."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar

from ..errors import ClusterError
from ..pools.pool import Job, State
from ..shape import Shape
from ..units import mebibytes, parse_walltime
from .base import MAKES_ARRAY, SETS_TIME, WAITS, Answer, BatchScheduler, Request
from .commands import call, send_script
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


def _blocks(listing: str, heading: str) -> dict[str, dict[str, str]]:
    """Read the fields under each heading of a full listing."""
    blocks = {}
    for block in re.split(f"(?m)^{heading}", listing)[1:]:
        # PBS indents a field with spaces and folds a long one with a tab.
        # SLURM's imitation indents with a tab and never folds.
        if "\n    " in block:
            block = block.replace("\n\t", "")
        fields = re.findall(r"(?m)^[ \t]+([\w.]+) = (.*)$", block)
        blocks[block.partition("\n")[0].strip()] = dict(fields)
    return blocks


def _bytes(size: str) -> int:
    """Read a size such as "16gb", which to PBS is 2^34 bytes, or else give 0."""
    found = re.fullmatch(r"(\d+)([kmgt]?)b", size.lower())
    return int(found[1]) << 10 * " kmgt".index(found[2] or " ") if found else 0


def _commonest_node() -> tuple[int, int]:
    """Give the cores and bytes of the commonest kind of node, or zeros if users may not ask."""
    sizes = Counter[tuple[int, int]]()
    with suppress(ClusterError):
        for node in call(["pbsnodes", "-a"]).split("\n\n"):
            if cores := re.search(r"(?:resources_available\.ncpus|\bnp) = ([1-9]\d*)", node):
                memory = re.search(r"(?:resources_available\.mem = |physmem=)(\w+)", node)
                sizes[int(cores[1]), _bytes(memory[1]) if memory else 0] += 1
    return max(sizes, key=sizes.__getitem__, default=(0, 0))


def _limits(fields: dict[str, str], kind: str) -> tuple[int, int, int]:
    """Give a queue's seconds, cores and bytes under `kind`: "resources_max" or "resources_min"."""
    walltime, cores, memory = (fields.get(f"{kind}.{key}") for key in ("walltime", "ncpus", "mem"))
    seconds = parse_walltime(walltime) if walltime and walltime.strip("0:") else 0
    return seconds, int(cores or 0), _bytes(memory or "")


class PbsHeader(BatchScheduler):
    """Writes the ``#PBS`` header of a job script, for PBS, Torque and Moab."""

    account_option = "account"
    always = ("-S /bin/bash", "-j oe", "-o {output}")
    no_rerun = ("-r n",)
    with_mail = ("-M {mail}", "-m a")
    no_mail = ("-m n",)  # By default PBS sends a mail for each aborted job.
    after = ("-W depend=afterany:{after}",)
    sizes: ClassVar = {
        "cores": "(-l)?(select|nodes)=",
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
        nodes = self._nodes(request.shape, request.request_memory, kept)
        if re.search(r"(-l\s*|,)(select|nodes)=", " ".join(directives)):
            skip.append(nodes)
        return super().options(request, directives, skip) | {"resource_spec": nodes}

    def _nodes(self, shape: Shape, with_memory: bool, kept: list[str]) -> str:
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
    job_id = r"(?m)^(\d+(?:\.[\w.@-]+)?)\s*$"
    at_limit = "would exceed .*limit|Maximum number of jobs"
    at_running_limit = "running job limit"
    refused = (
        "Unknown (queue|resource)|violates queue|exceeds queue resource|Illegal attribute"
        "|illegal -|directive error|usage: qsub|Unauthorized Request|Bad UID|is denied"
        "|not allowed from this host|No default queue"
    )
    never_runs = "Can Never Run"
    launch_failed = "too many failed attempts"

    def submit(self, job: Any, request: Request) -> Answer:
        # The name and the output are repeated on the command line, where no directive overrides
        # them.
        command = [job.submit_command, "-N", request.name, "-j", "oe", "-o", request.output]
        return self.read_answer(send_script(command, job.job_script()))

    def queues(self) -> list[Queue]:
        listed, node = _blocks(call(["qstat", "-Q", "-f"]), "Queue:"), _commonest_node()
        server: dict[str, str] = {}
        with suppress(ClusterError):
            server = next(iter(_blocks(call(["qstat", "-B", "-f"]), "Server:").values()), {})
        queues = []
        for name, own in listed.items():
            if all(own.get(key) != "False" for key in ("enabled", "started")):
                # A routing queue passes a job on, so it should fit the first destination too.
                destination = own.get("route_destinations", "").partition(",")[0]
                fields = server | listed.get(destination, {}) | own
                limits = *_limits(fields, "resources_max"), *_limits(fields, "resources_min")
                if own.get("from_route_only") != "True":
                    queues.append(Queue(name, name == server.get("default_queue"), *node, *limits))
        return queues

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        # Listing the whole server is costly, but only that finds a job whose id was lost.
        asked = ids.values() if all(ids.values()) else []
        listing = call(["qstat", "-f", *asked], accept=_SUCCESS, timeout=self.timeout)
        found = {}
        for name, job_id, fields in self._ours(listing, ids):
            if fields.get("Hold_Types") == "s" and "depend" in fields and "comment" not in fields:
                found[name] = Job(job_id, "queued", "Dependency")
            elif state := _STATES.get(fields.get("job_state", "")):
                found[name] = Job(job_id, state, fields.get("comment", ""))
        return found

    def _ours(self, listing: str, ids: dict[str, str]) -> Iterator[tuple[str, str, dict[str, str]]]:
        """Give the name, id and fields of each job in `listing` that is one of `ids`."""
        for job_id, fields in _blocks(listing, "Job Id:").items():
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

    def _nodes(self, shape: Shape, with_memory: bool, kept: list[str]) -> str:
        sizes = [f"select={shape.nodes}", f"ncpus={shape.cores}"]
        if shape.ranks:
            sizes += [f"mpiprocs={shape.ranks_per_node}", f"ompthreads={shape.threads}"]
        memory = [f"mem={mebibytes(shape.memory)}mb"] if with_memory else []
        gpus = [f"ngpus={shape.gpus}"] if shape.gpus else []
        return ":".join([*sizes, *memory, *gpus, *kept])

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
