"""Choosing the job for each group of resources."""

from dataclasses import replace

from ...cluster import DRIVER_BYTES, WORKER_OVERHEAD, Profile, Shape
from ..planning.plan import Plan
from ..planning.resources import band
from ..spec.resources import Resources

_MEBIBYTE = 2**20
_LONGEST_HISTORY = 1 << 17  # that is allowed for; a budget of evaluations is seldom used up


def driver_memory(plan: Plan) -> int:
    """The bytes that the driver needs. One that gathers a huge x holds a few copies of it."""
    widths = dict(plan.recording.widths)
    widths["history"] = min(widths.get("history", 0), _LONGEST_HISTORY)
    return DRIVER_BYTES + 6 * 8 * sum(widths.values())


def job_shapes(plan: Plan, profile: Profile) -> dict[Resources, Shape]:
    """The profile's job, changed only where it would not do, and the smallest first.

    A run that needs more memory than that, or a GPU, has a job to itself. Groups whose jobs would
    be much alike get the same.
    """
    own, beside = profile.shape(plan.threads), driver_memory(plan)
    shapes, likenesses = dict[Shape, Shape](), dict[Resources, Shape]()
    for need in dict.fromkeys(need for found in plan.resources.values() for need in found.distinct):
        queue = need.queue or own.queue
        is_large = bool(need.memory) and need.memory > own.room - beside
        memory = -(-(need.memory + beside + WORKER_OVERHEAD) // _MEBIBYTE) * _MEBIBYTE
        is_timed = bool(need.walltime) and (need.walltime > own.seconds or queue != own.queue)
        shape = Shape(
            cores=need.threads if is_large or need.gpus else max(need.threads, own.cores),
            memory=memory if is_large else own.memory,
            seconds=need.walltime if is_timed else own.seconds,
            queue=queue,
            gpus=need.gpus,
            threads=need.threads,
        )
        like = replace(shape, memory=is_large and band(need.memory), seconds=is_timed)
        likenesses[need], other = like, shapes.get(like, shape)
        sizes = max(shape.memory, other.memory), max(shape.seconds, other.seconds)
        shapes[like] = replace(shape, memory=sizes[0], seconds=sizes[1])
    chosen = {need: shapes[like] for need, like in likenesses.items()}
    return dict(sorted(chosen.items(), key=lambda i: (i[1] != own, i[1].gpus, i[1].memory)))
