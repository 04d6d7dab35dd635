"""Choosing the shape of the job in which each run is made, from the run's resources."""

from dataclasses import replace

from ...cluster import DRIVER_BYTES, WORKER_OVERHEAD, Profile, Shape
from ..planning.plan import Plan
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
    for need in dict.fromkeys(need for found in plan.resources.values() for need in found.distinct):
        queue = need.queue or own.queue
        is_large = bool(need.memory) and need.memory > own.room - for_driver
        memory = -(-(need.memory + for_driver + WORKER_OVERHEAD) // _MEBIBYTE) * _MEBIBYTE
        is_timed = bool(need.walltime) and (need.walltime > own.seconds or queue != own.queue)
        shape = Shape(
            cores=need.threads if is_large or need.gpus else max(need.threads, own.cores),
            memory=memory if is_large else own.memory,
            seconds=need.walltime if is_timed else own.seconds,
            queue=queue,
            gpus=need.gpus,
            threads=need.threads,
        )
        key = replace(shape, memory=is_large and band(need.memory), seconds=is_timed)
        keys[need], other = key, shapes.get(key, shape)
        memory, seconds = max(shape.memory, other.memory), max(shape.seconds, other.seconds)
        shapes[key] = replace(shape, memory=memory, seconds=seconds)
    chosen = {need: shapes[key] for need, key in keys.items()}
    return dict(sorted(chosen.items(), key=lambda i: (i[1] != own, i[1].gpus, i[1].memory)))
