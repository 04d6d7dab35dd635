"""What a manifest keeps for one label, in four records.

On disk their fields stand side by side. A key that is absent there takes its field's default, which
must therefore be true of format 1.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Self

Use = dict[str, int]
"""Some runs of a label: for each of a few options, an index along its axis that has their value."""


@dataclass
class Definition:
    """What decides the results. A difference in it is a change."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    """The value of each option that is not an axis of the store, defaults included."""
    given: list[str] = field(default_factory=list)
    """The keys among `options` that the sweep spelled out."""
    code: str | None = None
    """A hash of a function that came as an object, or of a program that PATH led to."""
    pickle: str | None = None
    """The file that keeps the function and the options, where JSON cannot."""
    start: dict[str, Any] = field(default_factory=dict)
    """The keys of [start] other than count. Only labels of the first side have them."""
    record: list[str] = field(default_factory=list)
    """What was recorded of the runs, or the outputs that they have given. Also first side only."""
    surroundings: dict[str, Any] = field(default_factory=dict)
    """A task's tables ``files``, ``env`` and ``needs``."""

    @property
    def is_object(self) -> bool:
        """Whether the function came as an object, and not by its name."""
        return bool(self.code and self.pickle)


@dataclass
class Placement:
    """Where the results lie."""

    axes: list[str] = field(default_factory=list)
    """The keys of the axes that the results depend on. They repeat along all others."""
    cases: list[int] = field(default_factory=list)
    """Every case that has ever been asked for under the label."""


@dataclass
class Request:
    """What the latest sweep that had the label said of it."""

    asked: list[dict[str, list[int]]] | None = None
    """For each factor, its indices along the axes. It is None once the label has left the sweep."""
    numbering: list[tuple[int, int]] = field(default_factory=list)
    """The length and place in `asked` of each of the table's factors, if they are out of order."""
    design: dict[str, Any] = field(default_factory=dict)
    """How a Latin sample was drawn."""
    where: str = ""
    threads: int | str | None = None
    ranks: int | str | None = None
    """The threads and the ranks that its ``resources`` gave, for a replay."""

    def along(self, key: str) -> list[int]:
        """Return the indices that are asked for along one axis."""
        return next((factor[key] for factor in self.asked or () if key in factor), [])


@dataclass
class Provenance:
    """Which files and which revisions made the results."""

    files: dict[str, str | None] = field(default_factory=dict)
    named_by: dict[str, list[Use]] = field(default_factory=dict)
    """The uses of each file that only some of the runs read."""
    revisions: list[int] = field(default_factory=lambda: [1])
    """The revision in each generation of the store. The last holds for all later ones too."""
    generations: list[int] = field(default_factory=lambda: [0])
    """The generations of the finished runs. A kill may leave one too many, but never too few."""

    def revision_in(self, generation: int) -> int:
        return self.revisions[min(generation, len(self.revisions) - 1)]

    def revisions_held(self) -> list[int]:
        return sorted(set(map(self.revision_in, self.generations)))


@dataclass
class Entry:
    """One label along ``problem``, ``solver`` or ``task``."""

    label: str
    definition: Definition
    placement: Placement = field(default_factory=Placement)
    request: Request = field(default_factory=Request)
    provenance: Provenance = field(default_factory=Provenance)

    def to_json(self) -> dict[str, Any]:
        records = (self.definition, self.placement, self.request, self.provenance)
        return {"label": self.label} | {k: v for each in records for k, v in vars(each).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        def read(record: Any) -> Any:
            return record(**{f.name: stored[f.name] for f in fields(record) if f.name in stored})

        for file, uses in stored.get("named_by", {}).items():
            if isinstance(uses[0], str):  # Formats 1 and 2 had one option and its index.
                stored["named_by"][file] = [dict([uses])]
        return cls(stored["label"], *map(read, (Definition, Placement, Request, Provenance)))
