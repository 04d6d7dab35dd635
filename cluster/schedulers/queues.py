"""The limits of a site's queues, from which ``wolfepack cluster init`` sizes a job."""

from dataclasses import dataclass

from ..units import format_walltime

_CORES, _SECONDS = 8, 4 * 3600  # The suggested job is small, since those start sooner.


@dataclass(frozen=True)
class Queue:
    """A queue or partition that takes jobs. A limit of 0 means that none is known."""

    name: str
    is_default: bool = False
    node_cores: int = 0  # The node's sizes are those of the queue's commonest kind of node.
    node_memory: int = 0  # in bytes
    most_seconds: int = 0
    most_cores: int = 0
    most_memory: int = 0
    least_seconds: int = 0
    least_cores: int = 0
    least_memory: int = 0
    node_count: int = 0
    whole_nodes: bool = False  # Whether a job gets whole nodes, and so pays for all their cores.

    def __str__(self) -> str:
        facts = [self.name]
        if self.is_default:
            facts.append("the default")
        if self.most_seconds:
            facts.append(f"up to {format_walltime(self.most_seconds)}")
        if self.node_cores:
            facts.append(f"{self.node_cores} cores a node")
        if self.node_memory:
            facts.append(f"{self.node_memory / 2**30:.1f} GiB a node")
        if self.whole_nodes:
            facts.append("whole nodes only")
        return ", ".join(facts)

    def job(self) -> tuple[int, int, int]:
        """Give the cores, bytes and seconds of a modest job that this queue accepts."""
        cores = self.node_cores if self.whole_nodes and self.node_cores else _CORES
        cores = max(min(filter(None, [cores, self.node_cores, self.most_cores])), self.least_cores)
        memory = cores * 2 * 2**30
        # The job takes its cores' share of the node's memory, less a tenth for the system.
        if self.node_cores and self.node_memory:
            memory = int(0.9 * self.node_memory * cores / self.node_cores)
            if memory > 4 * 2**30:
                memory -= memory % 2**30
        memory = max(min(memory, self.most_memory or memory), self.least_memory)
        return cores, memory, max(min(_SECONDS, self.most_seconds or _SECONDS), self.least_seconds)
