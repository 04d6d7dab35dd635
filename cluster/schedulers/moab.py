"""Moab. Its queue is not read."""

from .pbs import PbsHeader


class Moab(PbsHeader):
    name, jobqueue_class, known_by = "moab", "MoabCluster", "msub"
    job_id = r"(?m)^(?P<job_id>(?:\w+\.)?\d+(?:\.[\w.-]+)?)\s*$"
