"""One run of CMA-ES, from the package ``cmaes``, taken a point at a time."""

import math
from typing import Any

import numpy as np
from cmaes import CMA

from ...base.arrays import Vector
from ...problems.interface.box import Box, reflected

_THINNEST = 1e-14  # No axis of the distribution can usefully be shorter than this share of x.


class _Strategy(CMA):  # type: ignore[misc]
    """The package's own pickle drops the generator, and the last bits of the covariance."""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)


class Evolution:
    """Draws each generation around a mean. A point outside the box is mirrored into it."""

    def __init__(
        self, x: Vector, axes: Vector, box: Box | None, population: int, seed: list[int]
    ) -> None:
        """The first generation is x plus the matrix `axes` times normal numbers."""
        self._x, self._axes, self._box, self.population = x, axes, box, population
        number = int(np.random.SeedSequence(seed).generate_state(1)[0])
        # The package takes no fewer than two variables.
        self._strategy = _Strategy(np.zeros(max(x.size, 2)), 1, None, 1, number, population)
        self._medians: list[float] = []
        self._level = 0
        self._draw()

    def _draw(self) -> None:
        self._drawn = [self._strategy.ask() for _ in range(self.population)]
        self._values: list[float] = []

    def _point(self, z: Vector) -> Vector:
        x = self._x + self._axes @ z[: self._x.size]
        return np.asarray(reflected(x[None], self._box)[0] if self._box else x)

    @property
    def trial(self) -> Vector:
        return self._point(self._drawn[len(self._values)])

    @property
    def mean(self) -> Vector:
        return self._point(self._strategy.mean)

    def learn(self, f: float) -> bool:
        """Take the value at `trial`, and say whether that has ended a generation."""
        self._values.append(f if math.isfinite(f) else math.inf)
        if len(self._values) < self.population:
            return False
        ordered = sorted(self._values)
        self._medians.append(ordered[len(ordered) // 4])
        self._level = self._level + 1 if ordered[0] == ordered[len(ordered) // 2] else 0
        self._strategy.tell(list(zip(self._drawn, self._values, strict=True)))
        self._draw()
        return True

    def spread(self) -> Vector:
        """Return the axes of the distribution as it is now, estimated from fresh draws."""
        n = self._x.size
        draws = np.array([self._strategy.ask()[:n] for _ in range(20 * n)])
        _, lengths, directions = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)
        return np.asarray(self._axes @ directions.T * lengths / math.sqrt(len(draws)))

    def has_stalled(self) -> bool:
        """Whether the generations have stopped getting better, or have shrunk to a point."""
        window = 10 + 15 * self._x.size // self.population
        if self._level >= 3:
            return True
        if len(self._medians) < 2 * window:
            return False
        steps = np.abs(np.array(list(map(self._point, self._drawn))) - self.mean).max(axis=0)
        before, now = (np.median(self._medians[-k * window :][:window]) for k in (2, 1))
        return bool(now >= before or (steps <= _THINNEST * np.abs(self.mean)).all())
