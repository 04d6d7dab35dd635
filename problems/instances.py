"""The random numbers behind random instances and standard starts."""

import numpy as np

from ..base.arrays import Matrix
from ..base.errors import InputError
from ..base.options import Options

_MOST_NUMBERS = 2**28


def generator(*key: int) -> np.random.RandomState:
    """A stream named by `key`. NumPy freezes `RandomState`, so it is the same in every version."""
    return np.random.RandomState(np.random.PCG64(key))


def symmetric_normal(instance: int, count: int, order: int) -> Matrix:
    """Draw `count` standard normal matrices A, and return (A + A')/2 for each."""
    check_size(count * order**2, "n or order")
    A = generator(instance).standard_normal((count, order, order))
    return (A + A.transpose(0, 2, 1)) / 2


def check_unused(options: Options, given: str, *names: str) -> None:
    """Raise if the file or data option `given` is set along with one of the options `names`.

    Those options describe a random instance, so they would be silently ignored.
    """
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
