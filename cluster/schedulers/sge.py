"""Grid Engine. Its queue is not read."""

from typing import ClassVar

from .base import MAKES_ARRAY, SETS_TIME, BatchScheduler, Request


class Sge(BatchScheduler):
    name, jobqueue_class, known_by = "sge", "SGECluster", "qconf"
    after_directive = "-hold_jid {}"
    forbidden: ClassVar = {r"(.*,)?h_rt=.*": SETS_TIME, r"-t": MAKES_ARRAY}
    job_id = r"Your job (?P<job_id>\d+)"

    def own_directives(self, request: Request) -> list[str]:
        return ["-S /bin/bash", f"-o {request.output}"]
