"""What the three goals have in common: what they see of the runs, and what they give back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ..spec.refinement import Question
from . import intervals

_PROOF = 4  # A result that should not vary is taken at its word once so many starts agree.


@dataclass(eq=False)
class Sample:
    """The runs of one setting."""

    options: dict[str, Any]
    """The options that vary, under their names in the Dataset."""
    values: Vector
    """The metric of each run that gave one."""
    runs: int
    is_sound: bool = True
    """False if a run failed among the starts that every setting has."""

    @property
    def mean(self) -> float:
        return float(self.values.mean()) if self.values.size else math.nan


class Wish(NamedTuple):
    """Asks for `runs` starts in all, at the setting of `sample` with some options changed."""

    sample: Sample
    runs: int
    changes: dict[str, Any] | None = None

    @property
    def cost(self) -> int:
        return self.runs if self.changes else max(self.runs - self.sample.runs, 0)


class Noise(NamedTuple):
    """What is known of how a sweep's metric differs between starts."""

    is_random: bool
    """True if the sweep means it to differ, or if it has been seen to."""
    is_binary: bool
    can_repeat: bool = True
    """False if the sweep can have no second start."""


def is_binary(samples: Iterable[Sample], is_share: bool) -> bool:
    """Tell whether a metric is 0 or 1. If only one of those has been seen, it may be anything."""
    seen = np.unique(np.concatenate([np.zeros(0), *(sample.values for sample in samples)]))
    return is_share or seen.tolist() == [0, 1]


@dataclass
class Answer:
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    settled: bool = False
    note: str = ""
    chosen: dict[str, Any] = field(default_factory=dict)
    """The options of the best setting."""
    points: list[tuple[Any, float, float, float]] = field(default_factory=list)
    """What to draw: a place or a name, a mean and its interval."""


class Goal(ABC):
    """One question, with the runs that have been made for it so far."""

    def __init__(self, question: Question, samples: Sequence[Sample], noise: Noise) -> None:
        self.question, self.noise = question, noise
        self.samples = [sample for sample in samples if sample.values.size]
        """The samples that have a value. A setting whose runs all fail gets no more."""

    @abstractmethod
    def answer(self) -> Answer:
        """Return the answer so far. There is at least one sample."""

    @abstractmethod
    def wishes(self, least: int, most: int) -> list[Wish]:
        """Ask for the next runs of a question that is open: `least` if any, and at `most`."""

    def interval(self, sample: Sample, risk: float = intervals.RISK) -> tuple[float, float]:
        if not self.noise.is_random:
            return sample.mean, sample.mean
        return intervals.interval(sample.values, self.noise.is_binary, risk)

    def runs_to_trust(self, sample: Sample) -> int:
        """Return how many runs `sample` needs, before an answer can rest on it."""
        if not self.noise.is_random:
            return _PROOF if self.noise.can_repeat else 1
        values = intervals.runs_to_trust(sample.values, self.noise.is_binary)
        return math.ceil(values * sample.runs / len(sample.values))

    def is_trusted(self, sample: Sample) -> bool:
        return sample.runs >= self.runs_to_trust(sample)


def fitted(wishes: Sequence[Wish], least: int, most: int) -> list[Wish]:
    """Scale the runs that `wishes` add, so that they come to between `least` and `most`."""
    wishes = [wish for wish in wishes if wish.cost]
    total = sum(wish.cost for wish in wishes)
    wanted, found = min(max(total, least), most), []
    for wish in wishes:
        cost = math.ceil(wanted * wish.cost / total)
        wanted, total = wanted - cost, total - wish.cost
        found.append(wish._replace(runs=wish.runs - wish.cost + cost))
    return [wish for wish in found if wish.cost]
