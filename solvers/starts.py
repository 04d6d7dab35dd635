"""Starting points.

A start depends only on these settings, its index, and the problem's size and box. Starts are drawn
in blocks of a size that depends only on n, since a generator for each would cost as much as a run.
"""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ..base.arrays import Matrix
from ..base.errors import InputError
from ..base.options import Real, option
from ..base.repeats import Repeats
from ..problems.interface import traits
from ..problems.interface.box import reflected
from ..problems.interface.problem import Problem

_BLOCK_NUMBERS = 1 << 15
_BLOCK_STARTS = 1024
_BLOCKS_KEPT = 256  # The cells of a sweep share these blocks, which take at most 64 MiB.


def _numbers(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return value if isinstance(value, list | tuple) else [value]


Coordinates = Annotated[tuple[Real, ...], BeforeValidator(_numbers)]
"""One number for every coordinate, or one for each."""


class Starts(Repeats):
    """Where the runs start."""

    distribution: Literal["normal", "uniform", "ball", "standard"] | None = option(
        None, "By default `standard` if count is 1 and the problem has a start, else `normal`."
    )
    center: Coordinates | None = option(None, "The middle of the distribution; 0 by default.")
    scale: Coordinates | None = option(
        None, "The standard deviation, half-width or radius; 1 by default."
    )
    point: Coordinates | None = option(None, "An explicit start.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        shaped = self.center is not None or self.scale is not None
        if self.point is not None and (shaped or self.distribution):
            raise ValueError("point is the whole start; leave out distribution, center and scale")
        if self.distribution == "standard" and shaped:
            raise ValueError('center and scale do not apply to distribution = "standard"')
        if () in (self.center, self.scale, self.point):
            raise ValueError("center, scale and point should not be empty")
        if self.scale and min(self.scale) < 0:
            raise ValueError("scale should not be negative")
        return self

    @property
    def prefers_standard(self) -> bool:
        """Whether these settings mean a problem's own start, where it has one."""
        unset = not (self.distribution or self.center or self.scale or self.point)
        return self.distribution == "standard" or (unset and self.count == 1)

    def fit(self, problem: Problem) -> Problem:
        """Settle the size of `problem`, or raise `InputError` if these starts do not fit it."""
        if self.distribution == "standard" and not traits.has_start(problem):
            raise InputError('it has no standard start. Use distribution = "normal" or a point.')
        for key in ("point", "center", "scale"):
            size = len(getattr(self, key) or ())
            if size > 1 or (size and key == "point" and not traits.has_size(problem)):
                try:
                    problem = traits.fitted(problem, size)
                except InputError:
                    raise InputError(
                        f"it has {problem.n} variables, but the start's {key} has {size} numbers."
                    ) from None
        return traits.fitted(problem, problem.n)

    def draw(self, problem: Problem, first: int, count: int) -> Matrix:
        """The starts numbered from `first`, one in each row."""
        n, box = problem.n, problem.bounds
        fixed = problem.x0 if self.prefers_standard else self.point
        if fixed is not None:
            starts = np.broadcast_to(fixed, (count, n))
            return starts.clip(*box) if box else starts.copy()

        starts = _unit_draws(self.distribution or "normal", self.seed, n, first, count)
        center, scale = np.array(self.center or 0.0), np.array(self.scale or 1.0)
        if box and self.distribution == "uniform" and self.center is self.scale is None:
            closed = np.isfinite(box.lower) & np.isfinite(box.upper)
            lower, upper = np.where(closed, box.lower, -1), np.where(closed, box.upper, 1)
            center, scale = lower / 2 + upper / 2, upper / 2 - lower / 2
        if center.any() or (scale != 1).any():
            starts = center + scale * starts
        return reflected(starts, box) if box else starts


def _unit_draws(distribution: str, seed: int, n: int, first: int, count: int) -> Matrix:
    """Draw `count` points from number `first` on, with their centre at 0 and a scale of 1."""
    rows = min(max(_BLOCK_NUMBERS // n, 1), _BLOCK_STARTS)
    block = _block if n <= _BLOCK_NUMBERS else _block.__wrapped__
    pieces = []
    for number in range(first // rows, (first + count - 1) // rows + 1):
        wanted = slice(max(first - number * rows, 0), first + count - number * rows)
        pieces.append(block(distribution, seed, n, rows, number)[wanted])
    return np.concatenate(pieces)


@lru_cache(_BLOCKS_KEPT)
def _block(distribution: str, seed: int, n: int, rows: int, number: int) -> Matrix:
    # NumPy freezes RandomState, so a store's starts stay the same in every version.
    random = np.random.RandomState(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[number]))
    )
    if distribution == "uniform":
        return random.uniform(-1, 1, (rows, n))
    if distribution == "normal":
        return random.standard_normal((rows, n))
    # Dropping two coordinates of a point on the sphere leaves it uniform in the ball.
    z = random.standard_normal((rows, n + 2))
    ball: Matrix = z[:, :n] / np.sqrt((z * z).sum(axis=1, keepdims=True))
    return ball
