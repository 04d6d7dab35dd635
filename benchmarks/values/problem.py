"""An objective as a solver sees it and as it truly is, and the ways in which the two differ."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    true: Callable
    """The objective with no noise, by which a result is judged."""
    x0: list | np.ndarray
    seen: Callable | None = None
    """What a solver gets from x and a random generator, if that is not the true value."""
    bounds: list | None = None


def printed(true, form):
    return lambda x, random: float(format(true(x), form))


def relative_noise(true, share):
    return lambda x, random: true(x) * (1 + share * random.normal())


def added_noise(true, deviation):
    return lambda x, random: true(x) + deviation * random.normal()


def repeatable_noise(true, share):
    """Noise that is the same whenever x is, as from an adaptive mesh."""

    def seen(x, random):
        return true(x) * (1 + share * (zlib.crc32(x.tobytes()) / 2**31 - 1))

    return seen


def integrated(rates, state, h, steps):
    """The states after each step of the midpoint rule."""
    states = []
    for _ in range(steps):
        middle = [z + h / 2 * rate for z, rate in zip(state, rates(*state), strict=True)]
        states.append(state := [z + h * r for z, r in zip(state, rates(*middle), strict=True)])
    return np.array(states)
