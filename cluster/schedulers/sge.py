"""Grid Engine. Its queue is not read."""

from typing import ClassVar

from .base import MAKES_ARRAY, SETS_TIME, BatchScheduler


class Sge(BatchScheduler):
    name, jobqueue_class, known_by = "sge", "SGECluster", "qconf"
    always = ("-S /bin/bash", "-o {output}")
    after = ("-hold_jid {after}",)
    forbidden: ClassVar = {r"(.*,)?h_rt=.*": SETS_TIME, r"-t": MAKES_ARRAY}
    job_id = r"Your job (?P<job_id>\d+)"
