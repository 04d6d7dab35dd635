"""Choosing the node or the job for each batch, and acting on what goes wrong there.

This is for jobs and allocations. On one machine, or with a user's client, dask chooses.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ...cluster import Node, Pool, hand_over_margin, leave_notice, read_notices
from ..errors import SweepError
from ..planning.plan import Plan
from ..spec.resources import Resources
from ..store.schema import PRIVATE
from ..store.writable import Finished, WritableStore
from ..worker.messages import MemoryShare, Report, Strain
from .backlog import Backlog
from .bad_nodes import BadNodes, Doubt
from .batches import SentBatch, ShapeGroup
from .deadlines import Deadlines
from .rests import Rests
from .seating import Seat, Seating
from .segments import Segment
from .setbacks import Setbacks
from .shapes import JobShapes

_LEAVING = 5.0  # A job that is lost this close to its end has run out of walltime.
_GRACE = 10.0  # A driver that can begin no run waits this long, while late jobs are given back.
_ASKING = 3.0  # The pool has this long to ask for a job on another node, before one is given back.
_BLOCKING = 300.0  # A job that lands on an avoided node is kept this long, or the next would too.


class Places:
    def __init__(
        self,
        pool: Pool,
        plan: Plan,
        store: WritableStore,
        backlog: Backlog,
        shapes: JobShapes,
        rests: Rests,
        accept: Callable[[Finished, list[str]], None],
        tell: Callable[[str], None],
        until: float,
    ) -> None:
        """`accept` stores results, and the driver hands over at the time `until`."""
        self._pool, self._backlog, self._shapes, self._rests = pool, backlog, shapes, rests
        self._folder, self._accept, self._tell = store.path / PRIVATE, accept, tell
        self._seating = Seating(pool.nodes())
        self._deadlines = Deadlines(plan, store, backlog, shapes, until)
        self._setbacks = Setbacks(backlog, shapes, store.writer, accept)
        self._walltime = min(shapes.walltime(s.resources) for s in backlog.segments)
        named = "".join(read_notices(self._folder, "avoided"))
        self.bad_nodes = BadNodes(accept, backlog.succeeded, self._walltime, self._name, named)
        self._joined: dict[str, float] = {}
        """When each worker was first seen."""
        self._traded: dict[str, str] = {}
        """For each suspect node, the worker that is given up for one elsewhere."""
        self._could_begin_at = time.monotonic()

    def follow(self) -> list[int]:
        """Note the pool's workers, and judge the failures that are held. List the lost batches."""
        lost = self._seating.follow(self._pool)
        if self.bad_nodes:
            busy = {node.name for node in self._seating.nodes if not self._seating.is_idle(node)}
            for doubt in self.bad_nodes.review(self._able, busy, self._pool.expects_other_nodes()):
                self._backlog.give_back(doubt.finished.combination, doubt.finished.runs)
        return lost

    def _suited(self, need: Resources) -> list[Node]:
        """List the nodes that have a worker, in a job of the shape that goes with `need`."""
        shape = self._shapes[need].name if self._shapes else ""
        return [node for node in self._seating.nodes if node.worker and node.shape == shape]

    def _able(self, segment: Segment) -> set[str]:
        """Name the nodes that could make a run of `segment`, if they were free."""
        need, empty = segment.resources, Seating(self._seating.nodes)
        timely = (node for node in self._suited(need) if self._deadlines.allow(segment, node.ends))
        return {node.name for node in timely if empty.find(need, segment.memory, [node])}

    def _free(self, need: Resources, closed: set[str]) -> list[Node]:
        nodes = filter(self._seating.free_cores, self._suited(need))
        return [n for n in nodes if n.name not in closed and not self._rests.is_resting(n.name)]

    def _find(self, segment: Segment, nodes: list[Node]) -> list[Seat]:
        timely = [node for node in nodes if self._deadlines.allow(segment, node.ends)]
        return self._seating.find(segment.resources, segment.memory, timely)

    def seatable(self, segments: list[Segment]) -> dict[Segment, list[Seat]]:
        """Return seats for each of those `segments` of which a run can begin now."""
        closed = self.bad_nodes.paused()
        free = cache(lambda need: self._free(need, closed))
        found, by_size = {}, dict[tuple[Resources, int, int], list[Seat]]()
        for segment in (segment for segment in segments if free(segment.resources)):
            size = segment.resources, segment.memory, round(self._deadlines.needed(segment))
            if size not in by_size:
                by_size[size] = self._find(segment, free(segment.resources))
            if by_size[size]:
                found[segment] = by_size[size]
        return found

    def trials(self) -> Iterator[tuple[Doubt, list[Seat]]]:
        """Yield each failure that can now be tried on another node, with the seats for that."""
        for doubt in list(self.bad_nodes.held()):
            free = self._free(doubt.segment.resources, set())
            judges = self.bad_nodes.judges(doubt, {node.name for node in free})
            seats = self._find(doubt.segment, [node for node in free if node.name in judges])
            if len(seats) == 1:
                self.bad_nodes.release(doubt)
                yield doubt, seats

    def take(self, number: int, sent: SentBatch) -> MemoryShare | None:
        """Seat a batch, and return the memory that it has there, unless it spans nodes."""
        self._seating.take(number, sent.seats)
        seat, shape = sent.seats[0], sent.group.shape
        if len(sent.seats) > 1 or (shape and shape.nodes > 1):
            return None
        return MemoryShare(seat.memory, seat.node.room, self._setbacks.is_guarding)

    def take_in(
        self, sent: SentBatch, finished: Finished, checkpoints: list[str], seconds: float
    ) -> None:
        """Store results that took a batch so many `seconds`, unless they need another try."""
        finished = self._setbacks.retry_killed(sent.largest, finished)
        if not finished.runs.size:
            return
        if len(sent.seats) > 1:  # Nothing tells which of the nodes would be to blame.
            self._accept(finished, checkpoints)
        else:
            where = sent.largest, sent.place, sent.trial
            self.bad_nodes.take_in(finished, checkpoints, seconds, *where)

    def warn(self, sent: SentBatch, strain: Strain) -> None:
        if sent.strained not in (None, strain.position):
            self._withdraw_warning(sent)
        sent.strained = strain.position
        self._setbacks.warn(sent.largest, sent.run_at(strain.position), strain.used)

    def _withdraw_warning(self, sent: SentBatch) -> None:
        if sent.strained is not None:
            self._setbacks.warn(sent.largest, sent.run_at(sent.strained), 0)

    def end(self, number: int, sent: SentBatch, report: Report) -> bool:
        """Free the seats of a batch, and deal with a run that has ended it. False if it was lost.

        Such a run is then no longer outstanding.
        """
        is_lost, at = not self._seating.release(number), sent.strained
        if isinstance(strain := report.setback, Strain):
            self._setbacks.out_of_memory(sent.largest, sent.run_at(strain.position), strain.used)
            sent.outstanding[strain.position] = False
        elif is_lost and time.time() > sent.seats[0].node.ends - _LEAVING:
            self.break_off(sent)
        elif is_lost and at is not None and sent.outstanding[at]:
            sent.outstanding[at] = not self._setbacks.job_lost(sent.largest, sent.run_at(at))
        else:
            self._withdraw_warning(sent)
        if isinstance(cause := report.setback, str) and self._rests.is_hopeless(sent.place):
            self.bad_nodes.avoid(sent.place, cause)
        return not is_lost

    def break_off(self, sent: SentBatch) -> None:
        """Deal with the long run of a batch, if it has one, now that its time is up."""
        self._withdraw_warning(sent)
        running = np.flatnonzero(sent.outstanding)
        if self._shapes and running.size and self._deadlines.is_fragile(sent.largest):
            run = sent.run_at(position := int(running[-1]))
            if self._setbacks.out_of_time(sent.largest, run, sent.seconds_late):
                sent.outstanding[position] = False

    def _name(self, node: str, reason: str) -> None:
        """Tell the user that a node is avoided. The notice outlasts the driver and the sweep."""
        opening = f"Runs failed on {node} and not elsewhere"
        self._tell(line := f"{opening}, so it is avoided, and they were made again: {reason}")
        lines = "\n".join(read_notices(self._folder, "avoided")).splitlines()
        others = [other for other in lines if not other.startswith(opening)]
        leave_notice(self._folder, "avoided", "\n".join([*others, line]))

    def steer(self, groups: list[ShapeGroup]) -> list[int]:
        """Have the pool replace useless jobs, and return the slots to ask for in each group."""
        self._deadlines.revise()
        now, closed, suspects = time.monotonic(), self.bad_nodes.paused(), self.bad_nodes.suspects()
        held, by_shape = {d.segment for d in self.bad_nodes.held()}, defaultdict(list)
        for node in (node for node in self._seating.nodes if node.worker):
            self._joined.setdefault(node.worker, now)
            by_shape[node.shape].append(node)
        wanted, unwanted = [], set[str]()
        for group in groups:
            nodes, waiting = by_shape[group.shape.name if group.shape else ""], group.waiting()
            slots = group.slots_wanted(self._is_due)
            if waiting:
                late = self._late(nodes, waiting)
                slots += sum(node.cores for node in nodes if node in late or node.name in closed)
                unwanted.update(node.worker for node in late)
            if doubts := held & group.weights.keys():
                has_judge = any(self._able(segment) - suspects.keys() for segment in doubts)
                slots = max(slots, 1 if has_judge else sum(node.cores for node in nodes) + 1)
                if not has_judge:
                    unwanted.update(self._trade(nodes, suspects))
            wanted.append(slots)
            unwanted.update(node.worker for node in nodes if self._has_blocked_enough(node))
        self._pool.shun(self.bad_nodes.avoided().keys() | suspects.keys(), unwanted)
        return wanted

    def _is_due(self, segment: Segment) -> bool:
        """Whether jobs should be kept for `segment`. Long runs may have to await a new driver."""
        is_short = self._deadlines.needed(segment) < self._shapes.walltime(segment.resources) / 4
        return is_short or self._deadlines.allow(segment)

    def _late(self, nodes: list[Node], waiting: list[Segment]) -> list[Node]:
        """Pick the idle jobs that will end too soon for any run, even under a new driver."""
        needed = min(map(self._deadlines.needed, waiting))
        if not needed:
            return []
        if time.time() + needed > self._deadlines.until:
            needed += hand_over_margin(self._walltime)
        return [n for n in filter(self._seating.is_idle, nodes) if n.ends < time.time() + needed]

    def _trade(self, nodes: list[Node], suspects: dict[str, float]) -> Iterator[str]:
        """Yield an idle worker on each suspect node, if the pool has no room for another job."""
        if all(job.state == "running" for job in self._pool.jobs()):
            # The newest comes first, since the driver's own job cannot be given back.
            for node in filter(self._seating.is_idle, reversed(nodes)):
                if time.monotonic() - suspects.get(node.name, np.inf) > _ASKING:
                    yield self._traded.setdefault(node.name, node.worker)

    def _has_blocked_enough(self, node: Node) -> bool:
        """Whether a job on an avoided node can be given back."""
        since, joined = self.bad_nodes.avoided().get(node.name), self._joined[node.worker]
        return since is not None and (joined < since or time.monotonic() - joined > _BLOCKING)

    def is_out_of_time(self, is_busy: bool) -> bool:
        """Tell whether no run is under way, and none could end before the driver hands over.

        Raises
        ------
        SweepError
            If no run that is left fits the nodes that an allocation still has.
        """
        waiting = [segment for segment in self._backlog.segments if segment.waiting]
        if is_busy or not (waiting and self._pool.slots()):
            self._could_begin_at = time.monotonic()
            return False
        if not self._shapes:
            avoided = self.bad_nodes.avoided()
            working = [node for node in self._seating.nodes if node.name not in avoided]
            if not any(self._seating.find(s.resources, s.memory, working) for s in waiting):
                raise SweepError(
                    "The runs that are left need more cores or memory than the job's working nodes "
                    "have. Every finished run is stored. Run the sweep again in another job."
                )
        if any(map(self._deadlines.allow, waiting)):
            self._could_begin_at = time.monotonic()
        return time.monotonic() - self._could_begin_at > _GRACE
