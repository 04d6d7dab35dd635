"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from .public import public


@public
class InputError(ValueError):
    """An argument, an option or a file that you gave is wrong.

    It is a `ValueError`. Where several mistakes are found together, one error reports them all.

    Parameters
    ----------
    *messages : str
        One message for each mistake, which says where it is, what is wrong and how to mend it.

    Attributes
    ----------
    messages : tuple of str
        The messages. The error prints them one to a line.

    Examples
    --------
    >>> import wolfepack as wp
    >>> try:
    ...     wp.minimize(lambda x: x @ x, [1.0], method="lbfgs", options={"memroy": 5})
    ... except wp.InputError as error:
    ...     print(error)
    lbfgs: unknown option "memroy". Did you mean "memory"?
    """

    def __init__(self, *messages: str) -> None:
        super().__init__(*messages)
        self.messages = messages

    def __str__(self) -> str:
        return "\n".join(self.messages)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the messages of an `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{place}: {message}" for message in error.messages)) from None


class Mistakes:
    """Collects input errors, so that the user sees them all at once."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    @property
    def messages(self) -> tuple[str, ...]:
        return tuple(self._messages)

    def add(self, message: str) -> None:
        self._messages[message] = None

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Catch an `InputError` of the block and keep its messages under `place`."""
        try:
            yield
        except InputError as error:
            for message in error.messages:
                self.add(f"{place}: {message}" if place else message)

    def raise_any(self) -> None:
        if self._messages:
            raise InputError(*self._messages)


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, with the nearest match or else the choices."""
    choices = sorted(known)
    complaint = f'unknown {kind} "{name}".'
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    if nearest:
        return f'{complaint} Did you mean "{nearest[0]}"?'
    return f"{complaint} Choose from: {', '.join(choices)}." if choices else complaint
