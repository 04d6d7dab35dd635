"""Choosing the shape of the job in which each run is made, from the run's resources."""

import math
from collections import Counter
from dataclasses import replace

from ...cluster import DRIVER_BYTES, WORKER_OVERHEAD, Allocation, Profile, Shape
from ..planning.plan import RUNNER_BYTES, Plan
from ..planning.resources import band
from ..spec.resources import Resources

_MEBIBYTE = 2**20
_LONGEST_HISTORY = 1 << 17  # Longer ones are ignored, since a budget is seldom used up.


def driver_memory(plan: Plan) -> int:
    """Return the bytes that the driver needs, which include a few copies of one run's records."""
    widths = dict(plan.recording.widths)
    widths["history"] = min(widths.get("history", 0), _LONGEST_HISTORY)
    return DRIVER_BYTES + 6 * 8 * sum(widths.values())


def job_shapes(plan: Plan, profile: Profile) -> dict[Resources, Shape]:
    """Return the shape of job for each of the plan's resources.

    Resources whose jobs would be much alike get the same shape. The profile's own shape comes
    first, and then the smallest.
    """
    own, for_driver = profile.shape(plan.threads), driver_memory(plan)
    shapes, keys = dict[Shape, Shape](), dict[Resources, Shape]()
    runs = _runs_with_ranks(plan)
    for need in dict.fromkeys(need for found in plan.resources.values() for need in found.distinct):
        shape = _shape(need, runs[need], own, for_driver)
        is_large, is_timed = _excesses(need, own, for_driver)
        key = replace(shape, memory=is_large and band(need.memory), seconds=is_timed)
        keys[need], other = key, shapes.get(key, shape)
        memory, seconds = max(shape.memory, other.memory), max(shape.seconds, other.seconds)
        shapes[key] = replace(shape, memory=memory, seconds=seconds)
    chosen = {need: shapes[key] for need, key in keys.items()}
    sizes = {s: (s != own, s.gpus, s.nodes, s.memory) for s in chosen.values()}
    return dict(sorted(chosen.items(), key=lambda item: sizes[item[1]]))


class JobShapes(dict[Resources, Shape]):
    """The `job_shapes`, and those of runs that have been given more. Only a profile has any."""

    def __init__(self, plan: Plan, profile: Profile | None, allocation: Allocation | None) -> None:
        super().__init__(job_shapes(plan, profile) if profile else {})
        self._own, self._allocation = profile and profile.shape(plan.threads), allocation
        self._for_driver = driver_memory(plan)

    def walltime(self, need: Resources) -> float:
        """Return the seconds of the job in which a run is made."""
        return self._allocation.seconds if self._allocation else self[need].seconds

    def room(self, need: Resources) -> int:
        """Return the bytes that a run could have, if it were alone in its job or on its node."""
        if self._allocation:
            return max(node.room for node in self._allocation.nodes)
        return self[need].room - self._for_driver

    def most_memory(self, need: Resources) -> int:
        """Return the most bytes that a run may be given."""
        if self._allocation:
            return min(need.max_memory or self.room(need), self.room(need))
        return need.max_memory or self.room(need)

    def enlarged(self, need: Resources, memory: int, walltime: int) -> Resources:
        """Return `need` with at least this much, and add a shape for that if its own won't do."""
        larger = need._replace(
            memory=max(need.memory, memory), walltime=max(need.walltime, walltime)
        )
        if self._own and larger not in self:
            shape = self[need]
            if memory > self.room(need):
                shape = _shape(larger, 1, self._own, self._for_driver)
            self[larger] = replace(shape, seconds=max(self[need].seconds, walltime))
        return larger


def _excesses(need: Resources, own: Shape, for_driver: int) -> tuple[bool, bool]:
    """Tell whether a run needs another memory, and another walltime, than the profile's `own`."""
    is_large = bool(need.memory) and need.memory > own.room - for_driver
    is_elsewhere = bool(need.queue) and need.queue != own.queue
    return is_large, bool(need.walltime) and (need.walltime > own.seconds or is_elsewhere)


def _shape(need: Resources, runs: int, own: Shape, for_driver: int) -> Shape:
    """Return the profile's `own` shape, changed only where that would not do for these `runs`.

    A run that needs more memory than the profile's job has, or a GPU, gets a job to itself.
    """
    is_large, is_timed = _excesses(need, own, for_driver)
    shape = Shape(
        cores=need.threads if is_large or need.gpus else max(need.threads, own.cores),
        memory=_rounded(need.memory + for_driver + WORKER_OVERHEAD) if is_large else own.memory,
        seconds=need.walltime if is_timed else own.seconds,
        queue=need.queue or own.queue,
        gpus=need.gpus,
        threads=need.threads,
    )
    return _with_ranks(shape, need, runs, own, for_driver) if need.ranks else shape


def _with_ranks(shape: Shape, need: Resources, runs: int, own: Shape, for_driver: int) -> Shape:
    """Resize `shape` for `runs` runs that have ranks, so that it has no core that they cannot use.

    The profile's `own` job is the most that is taken of one node, unless one rank needs more.
    """
    nodes = math.ceil(need.ranks / max(own.cores // need.threads, 1))
    cores = math.ceil(need.ranks / nodes) * need.threads
    each = math.ceil(need.memory / nodes) or RUNNER_BYTES
    slots = max(min(own.cores // cores, (own.room - for_driver) // each, runs), 1)
    if nodes > 1 or need.gpus:
        slots = 1
    ours = for_driver + WORKER_OVERHEAD
    memory = min(_rounded(own.memory * slots * cores // own.cores + ours), own.memory)
    if need.memory:
        memory = max(memory, _rounded(slots * each + ours))
    gpus = math.ceil(need.gpus / nodes)
    return replace(
        shape, cores=slots * cores, memory=memory, gpus=gpus, ranks=need.ranks, nodes=nodes
    )


def _runs_with_ranks(plan: Plan) -> Counter[Resources]:
    """Count the plan's runs for each of its resources that have ranks."""
    runs = Counter[Resources]()
    for labels, found in plan.resources.items():
        if any(need.ranks for need in found.distinct):
            (table,) = plan.tables_of(labels)
            counts = found.counts(table.size, plan.allowed.get(labels))
            for need, count in zip(found.distinct, counts, strict=True):
                runs[need] += count * plan.starts.count
    return runs


def _rounded(memory: int) -> int:
    return -(-memory // _MEBIBYTE) * _MEBIBYTE
