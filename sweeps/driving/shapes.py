"""Choosing the job for each kind of run."""

from dataclasses import replace

from ...cluster import DRIVER_BYTES, WORKER_OVERHEAD, Profile, Shape
from ..planning.demands import band
from ..planning.plan import Plan
from ..spec.resources import Resources

_MEBIBYTE = 2**20
_LONGEST_HISTORY = 1 << 17  # that is allowed for; a budget of evaluations is seldom used up


def driver_memory(plan: Plan) -> int:
    """The bytes that the driver needs. One that gathers a huge x holds a few copies of it."""
    widths = plan.record_widths()
    widths["history"] = min(widths.get("history", 0), _LONGEST_HISTORY)
    return DRIVER_BYTES + 6 * 8 * sum(widths.values())


def job_shapes(plan: Plan, profile: Profile) -> dict[Resources, Shape]:
    """The profile's job, changed only where it would not do, and the smallest first.

    A run that needs more memory than that, or a GPU, has a job to itself. Kinds whose jobs would
    be much alike get the same.
    """
    own, beside = profile.shape(plan.threads), driver_memory(plan)
    shapes, likenesses = dict[Shape, Shape](), dict[Resources, Shape]()
    for kind in dict.fromkeys(kind for found in plan.demands.values() for kind in found.kinds):
        queue = kind.queue or own.queue
        is_large = bool(kind.memory) and kind.memory > own.room - beside
        memory = -(-(kind.memory + beside + WORKER_OVERHEAD) // _MEBIBYTE) * _MEBIBYTE
        is_timed = bool(kind.walltime) and (kind.walltime > own.seconds or queue != own.queue)
        shape = Shape(
            cores=kind.threads if is_large or kind.gpus else max(kind.threads, own.cores),
            memory=memory if is_large else own.memory,
            seconds=kind.walltime if is_timed else own.seconds,
            queue=queue,
            gpus=kind.gpus,
            threads=kind.threads,
        )
        like = replace(shape, memory=is_large and band(kind.memory), seconds=is_timed)
        likenesses[kind], other = like, shapes.get(like, shape)
        sizes = max(shape.memory, other.memory), max(shape.seconds, other.seconds)
        shapes[like] = replace(shape, memory=sizes[0], seconds=sizes[1])
    chosen = {kind: shapes[like] for kind, like in likenesses.items()}
    return dict(sorted(chosen.items(), key=lambda i: (i[1] != own, i[1].gpus, i[1].memory)))
