"""A program's `outputs`: what is wanted of a run, and where each is found."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ....base.arrays import Vector
from ....base.errors import InputError, Mistakes, unknown
from ....base.options import spell
from ..outputs import NoOutput, as_records
from . import printed
from .output_file import OutputFile

_KEYS = ("file", "column", "index")
_EXAMPLE = (
    r"should give each a pattern or a file, as in { f = 'f\s*=\s*(\S+)', "
    'u = { file = "u.npy" } }.'
)


class Wanted:
    def __init__(
        self, given: Any, fill: Callable[[str], str] = str, may_be_silent: bool = False
    ) -> None:
        """`given` is the value of `outputs`, or None. `fill` puts options into a file's name."""
        self._by_convention, self._may_be_silent = given is None, may_be_silent
        self._patterns: dict[str, re.Pattern[str]] = {}
        self._in_files: list[OutputFile] = []
        if not isinstance(given, dict | None):
            raise InputError(f"outputs {_EXAMPLE}")
        mistakes = Mistakes()
        for name, source in (given or {}).items():
            with mistakes.at(f"outputs.{name}"):
                if isinstance(source, str):
                    self._patterns[name] = _pattern(source)
                else:
                    self._in_files.append(_in_file(name, source, fill))
        mistakes.raise_any()
        self.files = list(dict.fromkeys(each.file for each in self._in_files))
        """The names of the files that are read, relative to the run's folder."""

    def read(self, out: str, err: str, folder: Path, seconds: float) -> dict[str, Vector]:
        """Return the records of a run that has ended well, or raise an `InputError`."""
        if self._by_convention:
            try:
                return as_records(printed.by_convention(out))
            except NoOutput:
                if self._may_be_silent:
                    return {}
                raise
        found = printed.by_patterns(self._patterns, out, err, seconds=seconds)
        found |= {each.name: each.read(folder) for each in self._in_files}
        return as_records(found) if found else {}


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except re.error as error:
        raise InputError(f"{text} is no regular expression ({error}).") from None


def _in_file(name: str, source: Any, fill: Callable[[str], str]) -> OutputFile:
    if not isinstance(source, dict):
        raise InputError(_EXAMPLE)
    if others := [key for key in source if key not in _KEYS]:
        raise InputError(*(unknown("key", key, _KEYS) for key in others))
    if not isinstance(file := source.get("file"), str):
        raise InputError('needs the name of one file, as in { file = "series.csv" }.')
    path = Path(file := fill(file))
    if path.is_absolute() or ".." in path.parts or not path.parts or "*" in file:
        raise InputError(
            f"file = {spell(file)}: should name one file within the run's folder, where no other "
            "run can have written it."
        )
    for key in ("column", "index"):
        picked = source.get(key, 1)
        if not (picked >= 1 if type(picked) is int else picked and isinstance(picked, str)):
            raise InputError(
                f"{key} = {spell(picked)}: should be a name, or the number of a column. The first "
                "column is 1."
            )
    return OutputFile(name, file, source.get("column"), source.get("index"))
