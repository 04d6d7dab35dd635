"""The question that a sweep's section [refine] asks, and the runs that have been added for it."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import model_validator

from ...base.options import Flag, Options, Real, Whole, option

_KEYS = {
    "precision": ("width",),
    "threshold": ("along", "level", "width"),
    "best": (),
}
"""The keys that each goal must have. Only ``best`` can have `maximize`."""


class Question(Options):
    """The keys of [refine]."""

    goal: Literal["precision", "threshold", "best"] = option(..., "What is to be found.")
    metric: str = option(..., "A result, or a status whose share of the runs is meant.")
    max_runs: Whole = option(..., "The most runs, with those that the file lists.", ge=1)
    width: Real | None = option(None, "The widest 95% interval that will do.", gt=0)
    along: str | None = option(None, "The axis on which the threshold lies.")
    level: Real | None = option(None, "The mean of the metric at the threshold.")
    maximize: Flag = option(False, "Whether the highest mean is the best.")
    min_round: Whole | None = option(None, "The fewest runs to add at a time.", ge=1)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key in ("along", "level", "width"):
            if (getattr(self, key) is None) == (is_needed := key in _KEYS[self.goal]):
                raise ValueError(f'goal = "{self.goal}" {"needs" if is_needed else "has no"} {key}')
        if self.maximize and self.goal != "best":
            raise ValueError(f'goal = "{self.goal}" has no maximize')
        return self

    @property
    def subject(self) -> dict[str, Any]:
        """The keys that say what is asked, as against how well it is to be answered."""
        return self.model_dump(exclude={"max_runs", "width", "min_round"})


@dataclass(frozen=True)
class Refinement:
    """How far a question has come. The manifest keeps this, so any driver can go on from it."""

    subject: dict[str, Any]
    rows: dict[str, dict[str, list[dict[str, Any]]]] = field(default_factory=dict)
    """By side and label, the rows that have been added to one factor of each table."""
    counts: dict[str, int] = field(default_factory=dict)
    """The starts of each setting that has had any added, under its `setting_key`."""
    answers: list[dict[str, Any]] = field(default_factory=list)
    """The answers after the last round that has ended."""
    is_over: bool = False
    """True once no round will follow."""
    room: dict[str, int] = field(default_factory=dict)
    """The lengths to which the dimension of the starts, and any other, may well grow."""
