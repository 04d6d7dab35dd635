"""The random numbers behind random instances and standard starts."""

import numpy as np

from ..base.arrays import Matrix
from ..base.errors import InputError
from ..base.options import Options

_MOST_NUMBERS = 2**28


def generator(*key: int) -> np.random.RandomState:
    """A stream named by `key`. NumPy freezes `RandomState`, so it is the same in every version."""
    return np.random.RandomState(np.random.PCG64(key))


def symmetric_normal(random: np.random.RandomState, count: int, order: int) -> Matrix:
    """The symmetric parts of `count` standard normal matrices."""
    A = random.standard_normal((count, order, order))
    return (A + A.transpose(0, 2, 1)) / 2


def check_unused(options: Options, given: str, *names: str) -> None:
    """Refuse the options `names` of a random instance beside the data `given` in its place."""
    if getattr(options, given) is not None:
        for name in names:
            if getattr(options, name) != type(options).model_fields[name].default:
                raise InputError(
                    f'"{name}" is for a random instance. Leave out "{name}" or "{given}".'
                )


def check_size(numbers: float, options: str) -> None:
    """Refuse an instance that would exhaust memory while a sweep is still being planned."""
    if numbers > _MOST_NUMBERS:
        raise InputError(
            f"the instance would hold {numbers:.3g} numbers, and the limit is "
            f"{_MOST_NUMBERS:.3g}. Lower {options}."
        )
