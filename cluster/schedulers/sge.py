"""Grid Engine."""

from contextlib import suppress
from typing import Any, ClassVar
from xml.etree import ElementTree

from ..errors import ClusterError
from ..pools.pool import Job, State
from .base import MAKES_ARRAY, SETS_TIME, WAITS, Answer, BatchScheduler, Request
from .commands import call, send_script

# A job's state is several letters, of which the first in this order decides.
_STATES: dict[str, State] = {
    "d": "ending",
    "E": "held",
    **dict.fromkeys("sST", "suspended"),
    **dict.fromkeys("rt", "running"),
    "h": "held",
    "": "queued",
}


class Sge(BatchScheduler):
    name, jobqueue_class, known_by = "sge", "SGECluster", "qconf"
    queue_commands = ("qstat",)
    readable = appends_output = True
    always = ("-S /bin/bash", "-o {output}")
    no_rerun = ("-r n",)
    after = ("-hold_jid {after}",)
    forbidden: ClassVar = {r"(.*,)?h_rt=.*": SETS_TIME, r"-t": MAKES_ARRAY, r"-sync": WAITS}
    job_id = r"Your job (\d+)"
    at_limit = "jobs are allowed per"
    refused = "unknown (queue|resource)|invalid option|rejected|denied: |no suitable queues"
    launch_failed = "^error state"

    def submit(self, job: Any, request: Request) -> Answer:
        # The name is repeated here, where no directive can override it.
        command = [job.submit_command, "-N", request.name]
        return self.read_answer(send_script(command, job.job_script()))

    def find(self, ids: dict[str, str]) -> dict[str, Job]:
        # The plain listing cuts names short.
        listing = call(["qstat", "-xml", "-u", self.user], timeout=self.timeout)
        root = None
        with suppress(ElementTree.ParseError):
            root = ElementTree.fromstring(listing[listing.find("<?xml") :])
        if root is None or root.tag != "job_info":
            raise ClusterError(f"qstat gave no list of jobs. It said:\n{listing.strip()}")
        found = {}
        for entry in root.iter("job_list"):
            name, job_id = entry.findtext("JB_name", ""), entry.findtext("JB_job_number", "")
            if ids.get(name) in ("", job_id):
                code = entry.findtext("state", "")
                state = next(_STATES[letter] for letter in _STATES if letter in code)
                reason = f"error state; `qstat -j {job_id}` says why" if "E" in code else ""
                found[name] = Job(job_id, state, reason)
        return found
