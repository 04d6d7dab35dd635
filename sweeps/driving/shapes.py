"""Choosing the shape of the job in which each run is made, from the run's resources."""

import math
from collections import Counter
from dataclasses import replace

from ...cluster import DRIVER_BYTES, WORKER_OVERHEAD, Profile, Shape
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

    A shape is the profile's own, changed only where that would not do. A run that needs more memory
    than the profile's job has, or a GPU, gets a job to itself. Resources whose jobs would be much
    alike get the same shape. The profile's own shape comes first, and then the smallest.
    """
    own, for_driver = profile.shape(plan.threads), driver_memory(plan)
    shapes, keys = dict[Shape, Shape](), dict[Resources, Shape]()
    runs = _runs_with_ranks(plan)
    for need in dict.fromkeys(need for found in plan.resources.values() for need in found.distinct):
        queue = need.queue or own.queue
        is_large = bool(need.memory) and need.memory > own.room - for_driver
        memory = _rounded(need.memory + for_driver + WORKER_OVERHEAD)
        is_timed = bool(need.walltime) and (need.walltime > own.seconds or queue != own.queue)
        shape = Shape(
            cores=need.threads if is_large or need.gpus else max(need.threads, own.cores),
            memory=memory if is_large else own.memory,
            seconds=need.walltime if is_timed else own.seconds,
            queue=queue,
            gpus=need.gpus,
            threads=need.threads,
        )
        if need.ranks:
            shape = _with_ranks(shape, need, runs[need], own, for_driver)
        key = replace(shape, memory=is_large and band(need.memory), seconds=is_timed)
        keys[need], other = key, shapes.get(key, shape)
        memory, seconds = max(shape.memory, other.memory), max(shape.seconds, other.seconds)
        shapes[key] = replace(shape, memory=memory, seconds=seconds)
    chosen = {need: shapes[key] for need, key in keys.items()}
    sizes = {s: (s != own, s.gpus, s.nodes, s.memory) for s in chosen.values()}
    return dict(sorted(chosen.items(), key=lambda item: sizes[item[1]]))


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
