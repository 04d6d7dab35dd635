"""Choosing the nodes of an allocation on which each batch is made.

Dask cannot choose them. It knows nothing of runs that span nodes, and where runs differ in size it
leaves one waiting on a full node while another node is idle.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...cluster import Node, Pool
from ..errors import SweepError
from ..spec.resources import Resources
from .segments import Segment


class Seat(NamedTuple):
    """The part of one node that a run takes up, and how many of its ranks are there."""

    node: Node
    cores: int
    memory: int
    ranks: int


class Seating:
    """The seats of the batches that are out, by the batches' numbers."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes, self._seats = nodes, dict[int, list[Seat]]()
        self._cores, self._memory = Counter[str](), Counter[str]()  # These are what is taken.

    def find(self, need: Resources, memory: int, connected: bool = False) -> list[Seat]:
        """Return free seats for one run, or none. With `connected`, each must have a worker now.

        A run goes to the fullest node that has room, which keeps others free for larger runs. One
        with ranks that fits no single node gets whole nodes to itself.
        """
        usable = [node for node in self._nodes if node.worker or not connected]
        if any(need.cores <= node.cores and memory <= node.room for node in self._nodes):
            for node in sorted(usable, key=lambda node: node.cores - self._cores[node.name]):
                has_cores = self._cores[node.name] + need.cores <= node.cores
                if has_cores and self._memory[node.name] + memory <= node.room:
                    return [Seat(node, need.cores, memory, need.ranks)]
            return []
        seats, left = [], need.ranks
        for node in sorted(usable, key=lambda node: -node.cores):
            ranks = min(left, node.cores // need.threads, node.room * need.ranks // memory)
            if ranks > 0 and not self._cores[node.name]:
                seats.append(Seat(node, node.cores, 0, ranks))
                left -= ranks
        return [] if left else seats

    def take(self, number: int, need: Resources, memory: int, connected: bool = True) -> list[Seat]:
        """Give a batch the seats that `find` finds, and return them."""
        self._seats[number] = seats = self.find(need, memory, connected)
        for seat in seats:
            self._cores[seat.node.name] += seat.cores
            self._memory[seat.node.name] += seat.memory
        return seats

    def release(self, number: int) -> bool:
        """Free a batch's seats. Return False if it had lost them already."""
        for seat in (seats := self._seats.pop(number, [])):
            self._cores[seat.node.name] -= seat.cores
            self._memory[seat.node.name] -= seat.memory
        return bool(seats)

    def seatable(self, segments: list[Segment]) -> list[Segment]:
        """Pick the segments of which a run can begin now. Raise if none ever could."""
        sizes = {(segment.resources, segment.memory) for segment in segments}
        if sizes and not self._seats and not any(self.find(*size) for size in sizes):
            raise SweepError(
                "The runs that are left need more cores or memory than the job's working nodes "
                "have. Every finished run is stored. Run the sweep again in another job."
            )
        fitting = {size for size in sizes if self.find(*size, connected=True)}
        return [segment for segment in segments if (segment.resources, segment.memory) in fitting]

    def follow(self, pool: Pool) -> list[int]:
        """Note the pool's workers. Release the batches that have lost one, and list them."""
        before, self._nodes = self._nodes, pool.nodes()
        if not (gone := {node.worker for node in before} - {node.worker for node in self._nodes}):
            return []
        lost = [n for n, seats in self._seats.items() if any(s.node.worker in gone for s in seats)]
        for number in lost:
            # A run that has lost some of its ranks is ended, before it can pass for a failure.
            if (first := self._seats[number][0].node.worker) not in gone:
                pool.dismiss(first)
            self.release(number)
        if lost:
            lost += self.follow(pool)
        return lost
