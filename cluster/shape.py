"""The size of a job."""

import zlib
from dataclasses import dataclass

from .units import format_walltime

WORKER_OVERHEAD = 192 * 2**20
"""The bytes of each job that are kept back for its dask worker."""


@dataclass(frozen=True)
class Shape:
    """What one job asks for, and how its worker divides that into slots."""

    cores: int
    memory: int  # in bytes
    seconds: int
    queue: str | None = None
    gpus: int = 0
    threads: int = 1  # for each slot

    def __str__(self) -> str:
        sizes = [f"{self.cores} core{'s' * (self.cores > 1)}", f"{self.memory / 2**30:,.1f} GiB"]
        sizes += [f"{self.gpus} GPU{'s' * (self.gpus > 1)}"] * bool(self.gpus)
        place = f" in {self.queue}" * bool(self.queue)
        return f"{', '.join(sizes)} for {format_walltime(self.seconds)}{place}"

    @property
    def slots(self) -> int:
        return self.cores // self.threads

    @property
    def room(self) -> int:
        """The bytes that it has for its tasks."""
        return self.memory - WORKER_OVERHEAD

    @property
    def name(self) -> str:
        """The dask resource that only its workers have."""
        return f"shape-{zlib.crc32(repr(self).encode()):08x}"

    def holds(self, memory: int) -> int:
        """Count the tasks of `memory` bytes that it runs at one time."""
        return max(min(self.room // memory, self.slots), 1)
