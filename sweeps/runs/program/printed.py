"""Finding a program's outputs in what it printed. The last value of each name counts."""

import json
import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from ....base.errors import InputError
from ..limits import Overdue, time_limit
from ..outputs import COMPARED, MOST_OUTPUTS, NoOutput
from . import wrapped
from .values import Unclear, namelist_value, number, value_of

_NAME = r"[^\W\d][\w.]*+"
_SPACES = r"[ \t\xa0]*+"
# A line that is read begins with a name and =, or with a JSON object that may have a label.
_LINE = re.compile(
    rf"^{_SPACES}(?:(?P<name>{_NAME}){_SPACES}=(?!=)(?P<value>.*)"
    r"|[\w \t]*+:?[ \t]*+(?=\{\s*[\"}]))",
    re.MULTILINE,
)
# Brackets, nested up to four deep.
_BRACKETS = r"[\[({](?:[^][(){}]++|" * 4 + "(?!)" + r")*+[])}]" * 4
# This finds the further names in a line. It also matches quotes and brackets, to skip them.
_FURTHER = re.compile(
    rf"(?<==)[ \t]*+(?:\"[^\"\n]*+\"|'[^'\n]*+')"
    rf"|{_BRACKETS}"
    rf"|(?<![\s,;|])(?P<gap>[\s,;|]++)(?P<name>{_NAME}){_SPACES}=(?!=)"
)
# The rest of a line such as `options = a=1, b=2` is one text.
_EQUATION = re.compile(r"\s*+[\w.-]++\s*+=")
# Most lines of a long log have one pair, or values of one word each. These need no closer look.
_PLAIN_VALUE = re.compile(r"\s*+[^=[{]++")
_PAIR = re.compile(rf"({_NAME})[ \t]*+=[ \t]*+([\w.+-]++)")
_PLAIN_LINE = re.compile(rf"(?:{_NAME}[ \t]*+=[ \t]*+[\w.+-]++(?:[ \t,;]++|$))+")
_ONE_WORD = re.compile(r"\s*+[^\s,;=]++[\s,;]*+")
_TOKEN = re.compile(r'\s*+(?:(?P<text>"(?:[^"\\\n]|\\.)*+")|(?P<word>[\w.+-]++)|[][{}:,])')
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_THOUSANDS = re.compile(r"\s*[-+]?\d{1,3}(,\d{3})++(\.\d+)?[\s,;]*")

_LEAST_SECONDS, _MOST_SECONDS = 3.0, 30.0
"""The patterns may take as long as the run itself may, but within these bounds."""


def tidy(printed: bytes) -> str:
    """Return printed bytes as text, with plain line ends and without a terminal's colours."""
    text = printed.decode("utf-8-sig", errors="replace")
    return _COLOUR.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def by_patterns(
    patterns: Mapping[str, re.Pattern[str]], *texts: str, seconds: float = _MOST_SECONDS
) -> dict[str, Any]:
    """Read each output from its pattern's last match, in the first of `texts` that has one."""
    outputs = {}
    seconds = min(max(seconds, _LEAST_SECONDS), _MOST_SECONDS)
    for name, pattern in patterns.items():
        matches = (match for text in texts for match in deque(pattern.finditer(text), 1))
        try:
            with time_limit(seconds, lenience=0):
                last = next(matches, None)
        except Overdue:
            raise InputError(
                f"The pattern of the output {name}, {pattern.pattern}, was still searching after "
                f"{seconds:g} seconds. Begin it with fixed text, and put no repeat inside another, "
                "as (a+)+ does."
            ) from None
        parts = [part.strip() for part in last.groups() or [last[0]] if part] if last else []
        if not (last and any(parts)):
            raise InputError(f"The output {name} is missing: nothing matches {pattern.pattern}")
        with _reading(name, " ".join(parts)):
            is_in_namelist = last.end() in wrapped.Namelists(last.string)
            if pattern.groups <= 1:
                wrapped.refuse_part(last.string, *last.span(pattern.groups), is_in_namelist)
            outputs[name] = (namelist_value if is_in_namelist else value_of)(" ".join(parts))
    return outputs


def by_convention(text: str) -> dict[str, Any]:
    """Read the outputs from lines of ``name = value``, and from JSON objects."""
    # Most values are replaced by later ones, so only their places are kept, as slices.
    latest: dict[str, Any] = {}
    mentions: dict[str, slice] = {}
    position = 0
    while found := _LINE.search(text, position):
        if not found["name"]:
            members, position = _object(text, found.end())
            latest |= members
            for name in members:
                mentions.pop(name, None)
            continue
        start, position = found.span("value")
        if _PLAIN_VALUE.fullmatch(found["value"]):
            latest[found["name"]] = slice(start, position)
            mentions.pop(found["name"], None)
            continue
        if _PLAIN_LINE.fullmatch(text, found.start("name"), position):
            for pair in _PAIR.finditer(text, found.start("name"), position):
                latest[pair[1]] = slice(*pair.span(2))
                mentions.pop(pair[1], None)
            continue
        position = wrapped.end_of_brackets(text, start - 1, position)
        for name, place, is_certain in _pairs(text, found["name"], start, position):
            if is_certain:
                latest[name] = place
                mentions.pop(name, None)
            elif name in latest:
                mentions[name] = place

    outputs, namelists = {}, wrapped.Namelists(text)
    for name, value in latest.items():
        if isinstance(place := value, slice):
            with _reading(name, text[place]):
                value = wrapped.whole_value(text, place.start, place.stop, place.start in namelists)
        if value is not None:
            outputs[name] = value
        if name in mentions:
            _refuse_other_number(name, text[mentions[name]], value)
        if len(outputs) > MOST_OUTPUTS:
            break  # They will be refused, so it is needless to read the rest.
    if not outputs:
        raise NoOutput(
            "The output is missing: there is no line `name = value` and no JSON object. "
            "`outputs` can say how to read it."
        )
    return outputs


def _refuse_other_number(name: str, mentioned: str, value: Any) -> None:
    """Raise if text that was printed after an output gives that name a different number."""
    with _reading(name, mentioned):
        if (other := number(mentioned.strip(" \t,;"))) is not None and other != value:
            raise Unclear(
                f"follows other words, so it may or may not be a new value of {name}. Print it on "
                "a line of its own if it is one, and put quotes around the text if it is not."
            )


@contextmanager
def _reading(name: str, written: str) -> Iterator[None]:
    """Turn doubt about a value into an error that names its output and shows how it begins."""
    try:
        if name in COMPARED and _THOUSANDS.fullmatch(written):
            raise Unclear("may be one number or several. Print it without commas.")
        yield
    except Unclear as doubt:
        shown = " ".join(written[:200].split()[:4])
        raise InputError(f"The output {name} ({name} = {shown}) {doubt}") from None


def _pairs(text: str, name: str, start: int, end: int) -> Iterator[tuple[str, slice, bool]]:
    """Yield each name in a line, the place of its value, and whether it certainly is an output.

    The line's first name is `name`, and ``text[start:end]`` is all that follows its = sign. In
    ``why = small step f = 0.5``, f is uncertain: it may be part of the text of `why`.
    """
    further = []
    if text.find("=", start, end) >= 0:
        further = [found for found in _FURTHER.finditer(text, start, end) if found["name"]]
    is_prose = is_equation = False
    for index, found in enumerate(further, 1):
        before = slice(start, found.start())
        after = slice(found.end(), further[index].start() if index < len(further) else end)
        if not is_prose:
            is_equation = bool(_EQUATION.match(text, start, end))
        if is_equation:
            begins_pair = False
        elif found["gap"] in (" ", "\xa0"):
            begins_pair = not is_prose and _are_apart(text[before], text[after])
        else:
            begins_pair = True
        if begins_pair:
            yield name, before, True
            name, start = found["name"], found.end()
        else:
            yield found["name"], after, False
        is_prose = not begins_pair
    if further and not is_prose:
        end = start + len(text[start:end].rstrip(" \t,;"))
    yield name, slice(start, end), True


def _are_apart(before: str, after: str) -> bool:
    """Whether one space is enough to end the value `before`, when a name and `after` follow."""
    if _ONE_WORD.fullmatch(before) and _ONE_WORD.fullmatch(after):
        return True
    return _is_complete(before) or bool(_ONE_WORD.fullmatch(before) and _is_complete(after))


def _is_complete(written: str) -> bool:
    """Whether a value is anything but bare text, to which more words might belong."""
    with suppress(Unclear):
        return value_of(written.strip()) not in (None, written.strip())
    return True


def _object(text: str, position: int) -> tuple[dict[str, Any], int]:
    """Return the JSON object at `position`, or an empty one, and the position at which to go on.

    Its numbers may be written as C and Fortran write them, such as nan or 1.0D-1.
    """
    parts, depth, start = [], 0, position
    while token := _TOKEN.match(text, position):
        part, position = token[0].strip(), token.end()
        if token["word"] and (value := number(part)) is not None:
            part = json.dumps(value)
        parts.append(part)
        if not (depth := depth + (part == "{") - (part == "}")):
            with suppress(ValueError, RecursionError):
                return json.loads(" ".join(parts), strict=False), position
            return {}, position
    return {}, max(text.rfind("\n", start, position), start + 1)
