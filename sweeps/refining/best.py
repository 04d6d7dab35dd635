"""The goal ``best``: the setting with the lowest mean, or the highest."""

import math
from collections.abc import Sequence
from functools import cached_property

from ...base.options import spell
from ..spec.refinement import Question
from .goal import Answer, Goal, Noise, Sample, Wish, fitted
from .intervals import FEWEST, RISK
from .search import Search

_DRAWN = 12  # So many of the best settings are drawn.


class Best(Goal):
    def __init__(
        self, question: Question, samples: Sequence[Sample], noise: Noise, searches: list[Search]
    ) -> None:
        """There is one of `searches` for each way in which cases can be added."""
        super().__init__(question, samples, noise)
        self._searches, self._sign = searches, -1 if question.maximize else 1

    @cached_property
    def _bounds(self) -> dict[Sample, list[float]]:
        """For each setting, the most that can be hoped of it and feared. Lower is better.

        The intervals hold for all settings at once, or the luckiest one's would not be true.
        """
        able = [sample for sample in self.samples if sample.is_sound] or self.samples
        risk = RISK / len(able)
        return {s: sorted(self._sign * end for end in self.interval(s, risk)) for s in able}

    @cached_property
    def _ranked(self) -> list[Sample]:
        """The settings, by how good they are sure to be."""
        return sorted(self._bounds, key=lambda s: (self._bounds[s][1], self._sign * s.mean))

    def _rivals(self) -> list[Sample]:
        """List the settings that may still be better than the first."""
        first, *others = self._ranked
        return [sample for sample in others if self._bounds[sample][0] < self._bounds[first][1]]

    def answer(self) -> Answer:
        def shown(sample: Sample) -> tuple[float, float, float]:
            low, high = sorted(self._sign * end for end in self._bounds[sample])
            return sample.mean, low, high

        first, note = self._ranked[0], ""
        if self._searches:
            note = f"it is the best of {len(self.samples):,} cases"
        elif rivals := self._rivals():
            note = f"{len(rivals):,} more may be as good"
        elif tied := sum(self._bounds[s] == self._bounds[first] for s in self._ranked[1:]):
            note = f"it is tied with {tied:,} more"
        is_settled = self.is_trusted(first) and not (self._searches or self._rivals())
        points = [(_name(sample), *shown(sample)) for sample in self._ranked[:_DRAWN]]
        return Answer(*shown(first), is_settled, note, first.options, points)

    def wishes(self, least: int, most: int) -> list[Wish]:
        first, least = self._ranked[0], min(least, most)
        if not self._searches:
            runs = ((s, max(math.ceil(1.5 * s.runs), FEWEST)) for s in [first, *self._rivals()])
            if not self.noise.is_random:
                return fitted([Wish(first, self.runs_to_trust(first))], 0, most)
            return fitted([Wish(*each) for each in runs], least, most)
        if self.noise.is_random and most < 1.5 * least:  # No round would be left to try new cases.
            return self._repeats(most)
        starts = self._repeats(least // 2 if self.noise.is_random else most)
        left = min(least, most - sum(wish.cost for wish in starts))
        if self.noise.is_random:
            left = min(max(least // 2, self._searches[0].starts), left)
        cases: list[Wish] = []
        # A search with fewer cases goes first, so that all get their turns in small rounds too.
        for number, search in enumerate(sorted(self._searches, key=lambda each: len(each.samples))):
            count = math.ceil(left // search.starts / (len(self._searches) - number))
            cases += (found := search.propose(count, self._sign))
            left -= len(found) * search.starts
        return [*starts, *cases] if cases or not self.noise.is_random else self._repeats(least)

    def _repeats(self, runs: int) -> list[Wish]:
        """Spend up to `runs` on more starts for the settings of a search that look best."""
        if not self.noise.is_random:  # One repeat shows whether the result varies after all.
            is_checked = any(sample.runs > 1 for sample in self.samples)
            return [Wish(self._ranked[0], 2)] if self.noise.can_repeat and not is_checked else []
        hopeful = sorted([self._ranked[0], *self._rivals()], key=lambda s: self._sign * s.mean)
        wishes: list[Wish] = []
        for sample in hopeful:
            if (left := runs - sum(wish.cost for wish in wishes)) > 0:
                wishes.append(Wish(sample, min(max(2 * sample.runs, FEWEST), sample.runs + left)))
        return wishes


def _name(sample: Sample) -> str:
    return ", ".join(f"{key} = {spell(value)}" for key, value in sample.options.items())
