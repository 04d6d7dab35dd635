"""OAR. Its queue is not read."""

from typing import ClassVar

from .base import MAKES_ARRAY, SETS_TIME, WAITS, BatchScheduler, Request


class Oar(BatchScheduler):
    name, jobqueue_class, known_by = "oar", "OARCluster", "oarsub"
    after_directive = "-a {}"
    forbidden: ClassVar = {r"(.*,)?walltime=.*": SETS_TIME, r"--array.*": MAKES_ARRAY, r"-I": WAITS}

    def own_directives(self, request: Request) -> list[str]:
        return [f"-O {request.output}", f"-E {request.output}"]
