"""The size of a job."""

import zlib
from dataclasses import dataclass, field

from .units import format_walltime

WORKER_OVERHEAD = 192 * 2**20
"""The bytes of each job that are kept back for its dask worker and its fork server."""


@dataclass(frozen=True)
class Shape:
    """What one job asks for, and how its worker divides that into slots."""

    cores: int  # The cores, the memory and the GPUs are those on each node.
    memory: int  # in bytes
    seconds: int
    queue: str | None = None
    gpus: int = 0
    threads: int = 1  # The threads of each slot, or of each of its ranks.
    # These are left out of the repr, so that a shape without ranks keeps its released `name`.
    ranks: int = field(default=0, repr=False)  # The MPI ranks of each slot.
    nodes: int = field(default=1, repr=False)

    def __str__(self) -> str:
        sizes = f"{self.cores} cores" if self.cores > 1 else "1 core"
        sizes += f", {self.memory / 2**30:,.1f} GiB"
        if self.gpus:
            sizes += f", {self.gpus} GPUs" if self.gpus > 1 else ", 1 GPU"
        if self.nodes > 1:
            sizes = f"{self.nodes} nodes, each of {sizes}"
        place = f" in {self.queue}" if self.queue else ""
        return f"{sizes} for {format_walltime(self.seconds)}{place}"

    @property
    def slots(self) -> int:
        return self.nodes * self.ranks_per_node // max(self.ranks, 1)

    @property
    def ranks_per_node(self) -> int:
        return self.cores // self.threads

    @property
    def room(self) -> int:
        """The bytes that are left for runs, after the dask worker's own share."""
        return self.nodes * (self.memory - WORKER_OVERHEAD)

    @property
    def name(self) -> str:
        """The name by which a worker tells the driver the shape of its job."""
        name = f"shape-{zlib.crc32(repr(self).encode()):08x}"
        return f"{name}-{self.ranks}-{self.nodes}" if self.ranks else name

    def holds(self, memory: int) -> int:
        """Count how many runs of `memory` bytes each a job of this shape makes at one time."""
        return max(min(self.room // memory, self.slots), 1)
