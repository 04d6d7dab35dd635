"""How many ranks a runner's programs have, and the cores that there are for them."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Launcher:
    """What a runner must know to start a program's ranks. With no `ranks` it starts one process."""

    ranks: int = 0
    threads: int = 1
    """The threads of each rank."""
    nodes: int = 0
    """The nodes of the job that wolfepack submitted for the run, or 0 if it submitted none."""
    words: tuple[str, ...] | None = None
    """The profile's ``launcher``, if it has one."""

    @property
    def spans_nodes(self) -> bool:
        """Whether a run may have processes on other nodes, which must then see its folder."""
        if self.nodes or not self.ranks:
            return self.nodes > 1
        # The shell of salloc may be on a login node, which has no SLURMD_NODENAME.
        is_outside = in_slurm_job() and "SLURMD_NODENAME" not in os.environ
        return is_outside or len(_allocation()) > 1

    @property
    def most_nodes(self) -> int:
        return self.nodes or min(len(_allocation()), self.ranks)

    @property
    def ranks_per_node(self) -> int:
        return math.ceil(self.ranks / self.most_nodes)

    @property
    def is_oversubscribed(self) -> bool:
        return not self.nodes and self.ranks * self.threads > cores_for_ranks()


def in_slurm_job() -> bool:
    return "SLURM_JOB_ID" in os.environ


def usual_launcher() -> str:
    """Name the command that starts ranks from this process, unless a profile names another."""
    return "srun" if in_slurm_job() else "mpirun"


def is_launcher(program: str) -> bool:
    return Path(program).stem in ("srun", "mpirun", "mpiexec")


def own_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cores_for_ranks() -> int:
    """Count the cores on which this process can start ranks."""
    return sum(_allocation())


def _allocation() -> list[int]:
    """List the cores on each node of the job that this process is in, or else this machine's."""
    # SLURM writes "8(x2),4" for two nodes with eight cores and one with four.
    nodes = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return [int(cores) for cores, count in nodes for _ in range(int(count or 1))] or [own_cores()]
