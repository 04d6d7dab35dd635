"""A program's `outputs`: what is wanted of a run, and where each is found."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ....base.arrays import Vector
from ....base.errors import InputError
from ..outputs import as_records
from . import printed


class Wanted:
    def __init__(self, given: Any, fill: Callable[[str], str] = str) -> None:
        """`given` is the value of `outputs`, or None. `fill` puts options into a file's name."""
        self.files: list[str] = []
        """The names of the files that are read, relative to the run's folder."""
        self._patterns = None if given is None else _patterns(given)

    def read(self, out: str, err: str, folder: Path, seconds: float) -> dict[str, Vector]:
        """Return the records of a run that has ended well, or raise an `InputError`."""
        if self._patterns is None:
            return as_records(printed.by_convention(out))
        found = printed.by_patterns(self._patterns, out, err, seconds=seconds)
        return as_records(found) if self._patterns else {}


def _patterns(given: Any) -> dict[str, re.Pattern[str]]:
    if not (isinstance(given, dict) and all(isinstance(text, str) for text in given.values())):
        raise InputError(r"outputs should give each a pattern, as in { f = 'f\s*=\s*(\S+)' }.")
    try:
        return {name: re.compile(text, re.MULTILINE) for name, text in given.items()}
    except re.error as error:
        raise InputError(
            f"outputs: {error.pattern!s} is no regular expression ({error})."
        ) from None
