"""The goal ``threshold``: where on an axis the mean crosses a level.

The interval lies between two values whose means are shown to be on opposite sides of the level. So
it assumes nothing of the curve's shape, and holds for a jump too. A line is fitted only to choose
the next values. Values are never pooled, since a start has the same seed at all of them.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from .goal import Answer, Goal, Sample, Wish, fitted
from .intervals import FEWEST

PLACE = "#along"
"""The name under which each sample has its value on the axis of the threshold."""
_SURE = 3.2  # A new value gets the runs that put its mean so many standard errors from the level.
_NARROWING = 4  # A round aims at an interval that is so many times narrower than the last.


class Threshold(Goal):
    def _place(self, sample: Sample) -> float:
        place: float = sample.options[PLACE]
        return place

    @cached_property
    def _sides(self) -> dict[Sample, int]:
        """For the samples in order: 1 if above the level, -1 if below, and 0 if not yet known."""
        level, found = self.question.level or 0.0, {}
        for sample in sorted(self.samples, key=self._place):
            low, high = self.interval(sample)
            found[sample] = -1 if high < level else int(low >= level)
        return found

    @cached_property
    def _crossings(self) -> list[tuple[Sample, Sample]]:
        known = itertools.pairwise(sample for sample, side in self._sides.items() if side)
        return [(a, b) for a, b in known if self._sides[a] != self._sides[b]]

    def _between(self, a: Sample, b: Sample) -> list[Sample]:
        return [s for s in self._sides if self._place(a) < self._place(s) < self._place(b)]

    def answer(self) -> Answer:
        points = [(self._place(s), s.mean, *self.interval(s)) for s in self._sides]
        if not self._crossings:
            if not all(self._sides.values()) or len(self.samples) < 2:
                return Answer(note="it is not yet known whether there is a crossing", points=points)
            side = "above" if self._sides[self.samples[0]] > 0 else "below"
            note = f"there is no crossing, since the mean is {side} the level at every value"
            return Answer(settled=not self._unproven(), note=note, points=points)
        low, high = map(self._place, self._crossings[0])
        is_settled = high - low <= self._width and not self._unproven()
        note = "this is the first of several crossings" if self._crossings[1:] else ""
        return Answer(self._line()[0], low, high, is_settled, note, points=points)

    @property
    def _width(self) -> float:
        return self.question.width or 0.0

    def _unproven(self) -> list[Sample]:
        """List the samples on which an exact answer rests, but which may yet prove to vary."""
        resting = self._crossings[0] if self._crossings else self.samples
        return [] if self.noise.is_random else [s for s in resting if not self.is_trusted(s)]

    def _line(self) -> tuple[float, float]:
        """Fit a line within the interval. Return where it crosses, and how steep it is."""
        (a, b), level = self._crossings[0], self.question.level or 0.0
        low, gap = self._place(a), self._place(b) - self._place(a)
        for samples in ([a, *self._between(a, b), b], [a, b]):
            places = [(self._place(sample) - low) / gap for sample in samples]
            weights = np.sqrt([len(sample.values) for sample in samples])
            slope, offset = np.polyfit(places, [s.mean - level for s in samples], 1, w=weights)
            if slope * self._sides[b] > 0:
                break
        return low + gap * float(np.clip(-offset / slope, 0, 1)), abs(float(slope)) / gap

    def wishes(self, least: int, most: int) -> list[Wish]:
        gap = math.inf
        if self._crossings:
            a, b = self._crossings[0]
            gap = self._place(b) - self._place(a)
        if not self.noise.is_random:
            if not self._width < gap < math.inf:
                return fitted([Wish(s, self.runs_to_trust(s)) for s in self._unproven()], 0, most)
            return self._evenly(min(max(least, 1), most), 1)
        if not self._crossings:
            unknown = (sample for sample, side in self._sides.items() if not side)
            return fitted([Wish(s, max(2 * s.runs, FEWEST)) for s in unknown], least, most)
        if not self._between(a, b) and gap > _NARROWING * self._width:
            # Every mean so far is far from the level, so a few runs will do for each new value.
            runs = max(min(a.runs, b.runs), FEWEST)
            return fitted(self._evenly(max(least // runs, 2), runs), least, most)
        return fitted(self._around_the_crossing(), least, most)

    def _evenly(self, count: int, runs: int) -> list[Wish]:
        """Spread `count` new values over the interval, or as few as will make it narrow enough."""
        low, high = map(self._place, self._crossings[0])
        count = min(count, math.floor(1.02 * (high - low) / self._width))
        places = np.linspace(low, high, count + 2)[1:-1].tolist()
        return [self._wish(place, runs) for place in self._inside(places)]

    def _around_the_crossing(self) -> list[Wish]:
        """Ask for a value on either side of the crossing, with the runs to tell their sides."""
        (a, b), (middle, slope) = self._crossings[0], self._line()
        low, high, unknown = self._place(a), self._place(b), self._between(a, b)
        half = max(0.49 * self._width, (high - low) / (2 * _NARROWING))
        middle = min(max(middle, low + half), high - half)
        level = self.question.level or 0.0
        spread = max(float(sample.values.std()) for sample in (a, b, *unknown))
        spread = math.sqrt(level * (1 - level)) if self.noise.is_binary else spread
        largest = max(sample.runs for sample in (a, b, *unknown))
        runs = min((_SURE * spread / (slope * half)) ** 2, _NARROWING**2 * largest)
        runs, wishes = math.ceil(max(runs, FEWEST)), []
        for place in self._inside([middle - half, middle + half]):
            near = [s for s in unknown if abs(self._place(s) - place) < half / 8]
            # A value beside this one has proved too near the crossing for the runs that it had.
            tried = [s.runs for s in unknown if abs(self._place(s) - place) < half / 2]
            wanted = max(runs, math.ceil(1.5 * max(tried, default=0)))
            wishes.append(Wish(near[0], wanted) if near else self._wish(place, wanted))
        return wishes or [Wish(sample, 2 * sample.runs) for sample in unknown]

    def _inside(self, places: list[float]) -> list[float]:
        """Round `places` to plain numbers, and keep those that lie within the interval."""
        low, high = map(self._place, self._crossings[0])
        is_whole = self._width >= 1 and all(type(self._place(s)) is int for s in self.samples)
        digits = None if is_whole else 3 - math.floor(math.log10(self._width))
        return sorted({x for place in places if low < (x := round(place, digits)) < high})

    def _wish(self, place: float, runs: int) -> Wish:
        for sample in (sample for sample in self.samples if self._place(sample) == place):
            return Wish(sample, max(runs, 2 * sample.runs))
        return Wish(self.samples[0], runs, {PLACE: place})
