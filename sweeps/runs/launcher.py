"""How many ranks a runner's programs have, and the cores that there are for them."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from ...cluster import own_cores, slurm_cores


@dataclass(frozen=True)
class Launcher:
    """What a runner must know to start a program's ranks. With no `ranks` it starts one process."""

    ranks: int = 0
    threads: int = 1
    """The threads of each rank."""
    nodes: int = 0
    """How many nodes wolfepack has set aside for the run, or 0 if it has set none aside."""
    words: tuple[str, ...] | None = None
    """The profile's ``launcher``, if it has one."""
    hosts: tuple[str, ...] = ()
    """The node of each rank, in an allocation whose nodes the driver shares out."""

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


def cores_for_ranks() -> int:
    """Count the cores on which this process can start ranks."""
    return sum(_allocation())


def _allocation() -> list[int]:
    """List the cores on each node of the job that this process is in, or else this machine's."""
    return slurm_cores() or [own_cores()]
