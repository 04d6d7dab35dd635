"""OAR. Its queue is not read."""

from typing import ClassVar

from .base import MAKES_ARRAY, SETS_TIME, WAITS, BatchScheduler


class Oar(BatchScheduler):
    name, jobqueue_class, known_by = "oar", "OARCluster", "oarsub"
    always = ("-O {output}", "-E {output}")
    after = ("-a {after}",)
    sizes: ClassVar = {"cores": "-l", "queue": "-q"}
    forbidden: ClassVar = {r"(.*,)?walltime=.*": SETS_TIME, r"--array.*": MAKES_ARRAY, r"-I": WAITS}
