"""Where a sweep's runs are made, and whether its plan fits there."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from ...base.errors import InputError, located
from ...base.options import parse
from ...cluster import (
    Allocation,
    ClusterError,
    Profile,
    Shape,
    current_allocation,
    idle_nodes,
    own_cores,
    own_memory,
    preflight,
    profile_path,
)
from ..planning.plan import RUNNER_BYTES, Plan
from ..runs.launcher import Launcher, cores_for_ranks, usual_launcher
from ..spec.document import read_toml
from ..spec.resources import Resources
from ..wording import plural, size
from .seating import Seat, Seating
from .shapes import JobShapes

if TYPE_CHECKING:
    from distributed import Client

ProfileSource = str | os.PathLike[str] | Mapping[str, Any]
HERE = "here"
"""As a cluster, this means the job that we are in, unless the user has a profile of that name."""


def load_profile(source: ProfileSource) -> Profile:
    """Read a profile from a dict, a path, or a name in the user's configuration folder."""
    if isinstance(source, Mapping):
        with located("the profile"):
            return parse(Profile, source, "key")
    path = profile_path(source)
    if source == HERE and not path.exists():
        raise InputError(
            '"here" is no profile. It means the job that you are in, and submits nothing. In that '
            'job, use `wolfepack run --cluster here`, or wolfepack.run(..., cluster="here").'
        )
    if not path.exists():
        raise InputError(
            f"{path}: there is no such profile. `wolfepack cluster init` writes one to start from."
        )
    content = read_toml(path)[1]
    with located(str(path)):
        return parse(Profile, content, "key")


@dataclass(frozen=True)
class Backend:
    """Where the runs are made: on this machine, in jobs, by a dask client, or in an allocation."""

    workers: int | None = None
    profile: Profile | None = None
    client: "Client | None" = None
    allocation: Allocation | None = None
    is_named_here: bool = False
    """True if the profile was given as "here"."""

    def __post_init__(self) -> None:
        choices = self.workers, self.profile, self.client, self.allocation
        if sum(choice is not None for choice in choices) > 1:
            raise InputError("workers, cluster and client each say where to run. Give one.")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise InputError(f"workers = {self.workers}: should be a whole number, at least 1.")

    @classmethod
    def of(cls, workers: int | None, cluster: ProfileSource | None, client: Any = None) -> Self:
        """Return the backend that the user's arguments ask for, with any profile loaded."""
        if cluster == HERE and not profile_path(HERE).exists():
            return cls(workers, None, client, current_allocation())
        profile = None if cluster is None else load_profile(cluster)
        return cls(workers, profile, client, is_named_here=cluster == HERE)

    @property
    def is_local(self) -> bool:
        return self.profile is None and self.client is None and self.allocation is None

    def notes(self, plan: Plan) -> list[str]:
        """Return what the user should know about the job that this process is in, if any."""
        if self.allocation:
            return [f"The runs are made in {self.allocation}."]
        if (idle := idle_nodes()) is not None and self.is_named_here:
            return [
                f'"here" is your profile {profile_path(HERE)}, so new jobs are submitted. To use '
                "the nodes of the job that you are in, rename that file."
            ]
        # srun spreads ranks over the job's nodes by itself.
        is_spread = usual_launcher() == "srun" and all(need.ranks for need in _needs(plan))
        if idle and self.is_local and not is_spread:
            return [
                f"This leaves {plural(idle, 'node')} of your job idle. `--cluster here` uses all."
            ]
        return []

    def shapes(self, plan: Plan) -> JobShapes:
        """Return the shape of job for each of the plan's resources.

        It is empty without a profile.
        """
        return JobShapes(plan, self.profile, self.allocation)

    def slots(self, threads: int) -> int:
        """Return how many runs of `threads` threads this machine makes at a time."""
        return self.workers or max(own_cores() // threads, 1)

    def weight(self, need: Resources, threads: int) -> float:
        """Return how many slots of `threads` threads a run takes up, where there are no jobs."""
        if self.allocation:
            return need.cores  # Its slots are cores.
        if need.ranks and self.is_local:
            return max(self.slots(threads) * need.cores / cores_for_ranks(), 1)
        return max(need.cores / threads, 1)

    def launcher(
        self, need: Resources, shape: Shape | None, seats: Sequence[Seat] = ()
    ) -> Launcher:
        """Return how to start a program with this `need`, in a job of `shape` or on `seats`."""
        if hosts := tuple(seat.node.name for seat in seats for _ in range(seat.ranks)):
            return Launcher(need.ranks, need.threads, len(seats), hosts=hosts)
        if shape and self.profile:
            return Launcher(need.ranks, need.threads, shape.nodes, self.profile.launcher)
        return Launcher(need.ranks, need.threads)

    def check(self, plan: Plan) -> None:
        """Refuse a plan that cannot be run here, before anything is written or submitted."""
        if any(need.ranks for need in _needs(plan)):
            self._check_launcher()
        if self.is_local:
            plan.check_memory(own_memory()[0], "this machine")
        else:
            self.check_jobs(plan, preflight)

    def _check_launcher(self) -> None:
        name, mend = usual_launcher(), "Install an MPI, or load its module."
        if profile := self.profile:
            prologue = profile.batch_scheduler.site_lines("job-script-prologue", "env-extra")
            if profile.setup or profile.python or prologue:
                return  # Only a job can tell what those put on PATH.
            name = "srun" if profile.scheduler == "slurm" else "mpirun"
            name = profile.launcher[0] if profile.launcher else name
            mend = "Load its module in the profile's setup, or name another as its launcher."
        if not (self.client or shutil.which(name)):
            raise InputError(f"Runs that have ranks need {name}, which is not on PATH. {mend}")

    def check_jobs(self, plan: Plan, *tests: Callable[[Profile, Shape], None]) -> None:
        """Refuse a plan with runs that no job of the profile can hold.

        Each of `tests` is also called for each shape of job. An allocation is checked as it is.
        """
        if self.allocation:
            _check_allocation(plan, self.allocation)
        if not (profile := self.profile):
            return
        if plan.threads > (cores := profile.cores):
            raise InputError(
                f"--threads {plan.threads} is more than the profile's cores = {cores}."
            )
        own = profile.shape(plan.threads)
        plan.check_memory(own.room, "a job of this profile", unless_given=True)
        shapes, users = self.shapes(plan), dict[Shape, Resources]()
        for need in list(shapes):
            largest = shapes.enlarged(need, need.max_memory, need.max_walltime)
            users |= {shapes[need]: need, shapes[largest]: need}
        for shape, resources in users.items():
            try:
                for test in (Profile.check_shape, *tests):
                    test(profile, shape)
            except ClusterError as error:
                if shape == own:
                    raise
                labels = next(k for k, v in plan.resources.items() if resources in v.distinct)
                verb = "need" if shape == shapes[resources] else "may need"
                raise ClusterError(
                    f"By their resources, runs of {' with '.join(labels)} {verb} a job "
                    f"of {shape}. {error}"
                ) from None


def _needs(plan: Plan) -> list[Resources]:
    return [need for found in plan.resources.values() for need in found.distinct]


def _check_allocation(plan: Plan, allocation: Allocation) -> None:
    room = max(node.room for node in allocation.nodes)
    plan.check_memory(room, "the largest node of this job, beside wolfepack itself,")
    for need in _needs(plan):
        memory = max(need.memory, RUNNER_BYTES)
        if not Seating(allocation.nodes).find(need, memory, allocation.nodes):
            where = f"in {plural(need.ranks, 'rank')}" if need.ranks else "on one node"
            raise InputError(
                f"Some runs need {plural(need.cores, 'core')} and {size(memory)} {where}, which "
                f"does not fit {allocation}. Ask for a larger job, or lower their resources."
            )
