"""The goal ``precision``: the mean at one setting, to within a width."""

import math

from .goal import Answer, Goal, Wish, fitted
from .intervals import FEWEST


class Precision(Goal):
    def answer(self) -> Answer:
        (sample,) = self.samples
        low, high = self.interval(sample)
        is_settled = self.is_trusted(sample) and high - low <= (self.question.width or 0)
        note = "" if self.is_trusted(sample) else "there are too few runs to trust the interval"
        return Answer(sample.mean, low, high, is_settled, note)

    def wishes(self, least: int, most: int) -> list[Wish]:
        (sample,) = self.samples
        if not self.noise.is_random:
            return fitted([Wish(sample, self.runs_to_trust(sample))], 0, most)
        low, high = self.interval(sample)
        needed = 1.05 * sample.runs * min((high - low) / (self.question.width or 1), 1e3) ** 2
        # A small sample tells little of how many runs are needed, and each look is a chance to err.
        runs = min(max(needed, self.runs_to_trust(sample), 1.2 * sample.runs), 4 * sample.runs)
        return fitted([Wish(sample, max(math.ceil(runs), 2 * FEWEST))], least, most)
