"""A sweep that has been checked from end to end, and can be run."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import Mistakes
from ...base.options import spell
from ...base.repeats import Repeats
from ..runs.findings import Assessment, Checked, MemoryEstimate, Recording
from ..runs.kind import CheckpointFolder, Kind, Work
from ..runs.registry import kind_for_sections, kind_of
from ..spec.refinement import Refinement
from ..spec.sweep import Sweep
from ..spec.table import Labels, Side, Table, labels_of
from ..spec.values import digest
from ..store.links import Link
from ..user.files import Owner
from .resources import ResourcesBySetting

RUNNER_BYTES = 160 << 20
"""A runner process takes this much memory before it holds a run: Python, NumPy and numba."""


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    sides: dict[Side, list[Checked]]
    starts: Repeats
    recording: Recording
    threads: int
    assessments: dict[str, Assessment]
    """There is one for each label of the first side."""
    before_where: dict[Owner, Table]
    """Each table that has a ``where``, as it was before that was applied."""
    allowed: dict[Labels, Matrix]
    """A mask of the settings, for each combination of which ``where`` leaves some out."""
    resources: dict[Labels, ResourcesBySetting] = field(default_factory=dict)
    counts: dict[Labels, Vector] = field(default_factory=dict)
    """The starts of each setting, for each combination in which some have fewer than `starts`."""
    links: list[Link] = field(default_factory=list)
    refinement: Refinement | None = None
    first_count: int = 1
    """With [refine], the starts that each listed setting has before any are added."""

    @property
    def kind(self) -> type[Kind]:
        return kind_for_sections(self.sides)

    @property
    def checked(self) -> list[Checked]:
        return [checked for side in self.sides.values() for checked in side]

    @property
    def tables(self) -> list[Table]:
        return [checked.table for checked in self.checked]

    def combinations(self) -> Iterator[tuple[Table, ...]]:
        return itertools.product(*([c.table for c in side] for side in self.sides.values()))

    def tables_of(self, labels: Labels) -> list[Table]:
        sides = zip(self.sides.values(), labels, strict=True)
        return [next(c.table for c in side if c.table.label == label) for side, label in sides]

    def starts_of(self, labels: Labels) -> Vector:
        """Return how many starts each setting of a combination has."""
        if labels in self.counts:
            return self.counts[labels]
        settings = math.prod(table.size for table in self.tables_of(labels))
        return self.allowed.get(labels, np.ones(settings, bool)).ravel() * self.starts.count

    def has_runs(self, labels: Labels) -> bool:
        """Whether ``where`` leaves a combination any setting."""
        return labels not in self.allowed or bool(self.allowed[labels].any())

    def estimate(self, labels: Labels) -> MemoryEstimate:
        return self.assessments[labels[0]].estimates.get(labels) or MemoryEstimate()

    def is_refused(self, labels: Labels) -> bool:
        """Whether every run of a combination will be skipped, as its tables do not go together."""
        if not (refusals := self.estimate(labels).refusals):
            return False
        if (mask := self.allowed.get(labels)) is not None:
            return bool(len(refusals) == mask.sum())
        return len(refusals) == math.prod(table.size for table in self.tables_of(labels))

    def readers(self, table: Table) -> dict[str, list[int]]:
        """Return, for each file that is read in setting a run up, the settings at which it is."""
        is_assessed = table.side == next(iter(self.sides))
        return self.assessments[table.label].readers if is_assessed else {}

    def memory(self) -> int:
        """Return the bytes that the largest run takes, with its process."""
        estimated = (size for each in self.resources for size in self.estimate(each).sizes.values())
        given = (need.memory for found in self.resources.values() for need in found.distinct)
        return max([RUNNER_BYTES + int(max(estimated, default=0)), *given])

    def check_memory(self, available: int, holder: str, unless_given: bool = False) -> None:
        """Refuse a run that needs more memory than `holder` has.

        With `unless_given`, a table whose ``resources`` state the memory is let through.
        """
        mistakes = Mistakes()
        for first, *others in self.combinations():
            labels = labels_of([first, *others])
            sizes = self.estimate(labels).sizes or {0: 0}
            if unless_given and any(need.memory for need in self.resources[labels].distinct):
                continue
            worst = max(sizes, key=sizes.__getitem__)
            if (needed := RUNNER_BYTES + sizes[worst]) > available:
                options = first.options(worst // math.prod(table.size for table in others))
                where = "".join(f" {k} = {spell(options[k])}" for k in first.axes if k in options)
                more = "more, there or in resources" if unless_given else "more"
                mistakes.add(
                    f"{first.place}{where}: a run of {labels[-1]} needs about "
                    f"{needed / 2**30:,.2f} GiB of memory, and {holder} holds "
                    f"{available / 2**30:,.2f} GiB. Give it {more}, or choose a smaller problem or "
                    "a limited-memory solver."
                )
        mistakes.raise_any()

    def work(self, history_marks: int | None, checkpoints: CheckpointFolder | None = None) -> Work:
        """Return what a runner must know. A store may have more `history_marks` than the plan."""
        return Work(
            tables={table.owner: table for table in self.tables},
            kinds={table.owner: kind_of(table) for table in self.tables},
            starts=self.starts,
            record=tuple(self.recording.widths),
            history_marks=history_marks or 0,
            checkpoints=checkpoints,
            signatures={checked.table.owner: _signature(checked) for checked in self.checked},
        )


def _signature(checked: Checked) -> str:
    """Hash what decides all of a table's runs. A checkpoint notes its own run's other files."""
    files = {key: content for key, content in checked.files.items() if key not in checked.uses}
    return digest([checked.table.name, checked.code, files, revision_of(checked.table)])


def revision_of(table: Table) -> int:
    return kind_of(table).revision(table.side, table.name, bool(table.pickled))
