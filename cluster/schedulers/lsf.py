"""LSF. Its queue is not read."""

from typing import Any, ClassVar

from .base import MAKES_ARRAY, SETS_TIME, WAITS, BatchScheduler, Request


class Lsf(BatchScheduler):
    name, jobqueue_class, known_by = "lsf", "LSFCluster", "bsub"
    always = ("-o {output}",)
    after = ('-w "ended({after})"',)
    with_gpus = ('-gpu "num={shape.gpus}"',)
    sizes: ClassVar = {"cores": "-n", "memory": "-M", "queue": "-q", "gpus": "-gpu"}
    forbidden: ClassVar = {
        r"-W": SETS_TIME,
        r"[\w-]+\[[0-9]+-.*": MAKES_ARRAY,
        r"-K|-I[ps]?": WAITS,
    }
    job_id = r"Job <(?P<job_id>\d+)>"

    def options(self, request: Request, directives: list[str], skip: list[str]) -> dict[str, Any]:
        skip += [] if request.request_memory else ["#BSUB -M"]
        minutes = -(-request.shape.seconds // 60)
        walltime = f"{minutes // 60:02}:{minutes % 60:02}"
        return super().options(request, directives, skip) | {"walltime": walltime}
