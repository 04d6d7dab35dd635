"""What a site's queues allow, and a job that fits."""

from dataclasses import dataclass

from ..units import format_walltime

_CORES, _SECONDS = 8, 4 * 3600  # small jobs start sooner


@dataclass(frozen=True)
class Queue:
    """A queue or partition that takes jobs. A limit of 0 is not known, or there is none."""

    name: str
    is_default: bool = False
    node_cores: int = 0  # of its commonest node
    node_memory: int = 0  # in bytes
    most_seconds: int = 0
    most_cores: int = 0
    most_memory: int = 0
    least_seconds: int = 0
    least_cores: int = 0
    least_memory: int = 0

    def __str__(self) -> str:
        facts = [
            "the default" * self.is_default,
            f"up to {format_walltime(self.most_seconds)}" * bool(self.most_seconds),
            f"{self.node_cores} cores a node" * bool(self.node_cores),
            f"{self.node_memory / 2**30:.1f} GiB a node" * bool(self.node_memory),
        ]
        return ", ".join(filter(None, [self.name, *facts]))

    def job(self) -> tuple[int, int, int]:
        """Give the cores, bytes and seconds of a modest job that it takes."""
        cores = max(min(filter(None, [_CORES, self.node_cores, self.most_cores])), self.least_cores)
        memory = cores * 2 * 2**30
        if self.node_cores and self.node_memory:  # the cores' share, less some for the system
            memory = int(0.9 * self.node_memory * cores / self.node_cores)
            memory -= memory % 2**30 * (memory > 4 * 2**30)
        memory = max(min(memory, self.most_memory or memory), self.least_memory)
        return cores, memory, max(min(_SECONDS, self.most_seconds or _SECONDS), self.least_seconds)
