"""Keeping count of the cores and the memory that batches take up, on each node or in each job.

Dask cannot choose where a batch goes. It knows nothing of runs that span nodes, of bad nodes or of
walltimes, and where runs differ in size it leaves one waiting on a full node while another is idle.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...cluster import Node, Pool
from ..spec.resources import Resources


class Seat(NamedTuple):
    """The part of one node that a run takes up, and how many of its ranks we place there."""

    node: Node
    cores: int
    memory: int
    ranks: int


class Seating:
    """The seats of the batches that are out, by the batches' numbers."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes, self._seats = nodes, dict[int, list[Seat]]()
        self._cores, self._memory = Counter[str](), Counter[str]()  # These are what is taken.

    def free_cores(self, node: Node) -> int:
        return node.cores - self._cores[_key(node)]

    def is_idle(self, node: Node) -> bool:
        return not self._cores[_key(node)]

    def find(self, need: Resources, memory: int, among: Sequence[Node]) -> list[Seat]:
        """Return free seats for one run `among` these nodes, or none.

        A run goes to the fullest node that has room, which keeps others free for larger runs. One
        with ranks that fits no single node of an allocation gets whole nodes to itself.
        """
        if among and among[0].shape:  # A job's slots were made to measure.
            seats = [Seat(node, 1, min(memory, node.room), 0) for node in among]
        elif any(need.cores <= node.cores and memory <= node.room for node in self.nodes):
            seats = [Seat(node, need.cores, memory, need.ranks) for node in among]
        else:
            return self._whole_nodes(need, memory, among)
        return sorted(filter(self._is_free, seats), key=lambda s: self.free_cores(s.node))[:1]

    def _is_free(self, seat: Seat) -> bool:
        has_memory = self._memory[_key(seat.node)] + seat.memory <= seat.node.room
        return has_memory and seat.cores <= self.free_cores(seat.node)

    def _whole_nodes(self, need: Resources, memory: int, among: Sequence[Node]) -> list[Seat]:
        seats, left = [], need.ranks
        for node in sorted(filter(self.is_idle, among), key=lambda node: -node.cores):
            ranks = min(left, node.cores // need.threads, node.room * need.ranks // memory)
            if ranks > 0:
                seats.append(Seat(node, node.cores, 0, ranks))
                left -= ranks
        return [] if left else seats

    def take(self, number: int, seats: list[Seat]) -> None:
        self._seats[number] = seats
        for seat in seats:
            self._cores[_key(seat.node)] += seat.cores
            self._memory[_key(seat.node)] += seat.memory

    def release(self, number: int) -> bool:
        """Free a batch's seats. Return False if it had lost them already."""
        for seat in (seats := self._seats.pop(number, [])):
            self._cores[_key(seat.node)] -= seat.cores
            self._memory[_key(seat.node)] -= seat.memory
        return bool(seats)

    def follow(self, pool: Pool) -> list[int]:
        """Note the pool's workers. Release the batches that have lost one, and list them."""
        before, self.nodes = self.nodes, pool.nodes()
        if not (gone := {node.worker for node in before} - {node.worker for node in self.nodes}):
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


def _key(node: Node) -> str:
    """Several jobs can be on one node, whereas a node of an allocation outlasts its workers."""
    return node.worker if node.shape else node.name
