"""Finding a program's outputs in what it printed. The last value of each name counts."""

import json
import re
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ....problems.interface.errors import InputError

_NAME = r"[^\W\d][\w.]*+"
_PAIR = re.compile(rf"({_NAME})[ \t]*=(?!=)[ \t]*([^\s,;=]+)[\s,;]*")
_LINE = re.compile(
    rf"^[ \t]*+(?:(?P<name>{_NAME})[ \t]*+=(?!=)(?P<value>.*)|[\w \t]*+:?[ \t]*+(?=\{{\s*[\"}}]))",
    re.MULTILINE,
)
# Fortran writes 1.5D-03, and leaves out the letter of an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+(\.\d*)?|(\.\d+)))(?:[eEdDqQ]([-+]?\d+)|(?(2)([-+]\d{3})|(?(3)([-+]\d{3}))))?",
    re.ASCII,
)
_NON_FINITE = re.compile(r"([-+]?(?:nan|inf|infinity))(?:\(\w*\))?", re.IGNORECASE)
_BOOLEANS = {"true": True, ".true.": True, "false": False, ".false.": False}
_TOKEN = re.compile(r'\s*+(?:(?P<text>"(?:[^"\\\n]|\\.)*+")|(?P<word>[\w.+-]++)|[][{}:,])')
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def tidy(printed: bytes) -> str:
    """As text, with plain line ends and without a terminal's colours."""
    text = printed.decode("utf-8-sig", errors="replace")
    return _COLOUR.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def by_patterns(patterns: Mapping[str, re.Pattern[str]], *texts: str) -> dict[str, Any]:
    """From the first of `texts` in which each pattern is found."""
    outputs = {}
    for name, pattern in patterns.items():
        matches = (match for text in texts for match in deque(pattern.finditer(text), 1))
        last = next(matches, None)
        parts = [part.strip() for part in last.groups() or [last[0]] if part] if last else []
        if not any(parts):
            raise InputError(f"The output {name} is missing: nothing matches {pattern.pattern}")
        outputs[name] = value_of(" ".join(parts))
    return outputs


def by_convention(text: str) -> dict[str, Any]:
    """From lines of ``name = value``, and JSON objects."""
    latest, position = dict[str, Any](), 0
    while found := _LINE.search(text, position):
        position = found.end()
        if not found["name"]:
            members, position = _object(text, position)
            latest |= {name: [value] for name, value in members.items()}
        elif "=" in found["value"] and not _PAIR.sub("", found[0]).strip():
            latest |= _PAIR.findall(found[0])
        else:
            latest[found["name"]] = found["value"].strip()
    if not latest:
        raise InputError(
            "The output is missing: there is no line `name = value` and no JSON object. "
            "`outputs` can say how to read it."
        )
    return {name: v[0] if isinstance(v, list) else value_of(v) for name, v in latest.items()}


def _object(text: str, position: int) -> tuple[dict[str, Any], int]:
    """The JSON object at `position` if it is one, and where to go on. It may have C's nan."""
    parts, depth, start = [], 0, position
    while token := _TOKEN.match(text, position):
        part, position = token[0].strip(), token.end()
        if token["word"] and (number := _number(part)) is not None:
            part = json.dumps(number)
        parts.append(part)
        if not (depth := depth + (part == "{") - (part == "}")):
            with suppress(ValueError, RecursionError):
                return json.loads(" ".join(parts), strict=False), position
            return {}, position
    return {}, max(text.rfind("\n", start, position), start + 1)


def _number(word: str) -> int | float | None:
    if found := _NUMBER.fullmatch(word):
        if found.lastindex == 1 and word.lstrip("+-").isdigit() and len(word) < 300:
            return int(word)
        return float(f"{found[1]}e{found[4] or found[5] or found[6] or 0}")
    return float(found[1]) if (found := _NON_FINITE.fullmatch(word)) else None


def value_of(text: str) -> Any:
    """A number, a boolean or a list of numbers if `text` is one, and otherwise text."""
    bare = text.rstrip(",;").strip()
    if (number := _number(bare)) is not None:
        return number
    if bare.lower() in _BOOLEANS or bare in ("T", "F"):
        return _BOOLEANS.get(bare.lower(), bare == "T")
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        return bare[1:-1]
    if not re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?|(,\d{3})+(\.\d+)?)", bare):  # 1,5 or 1,000
        words = re.split(r"[\s,]+", bare.removeprefix("[").removesuffix("]").strip())
        if None not in (numbers := list(map(_number, words))):
            return numbers
    with suppress(ValueError, RecursionError):
        if bare.startswith(("[", "{")):
            return json.loads(bare)
    return text or None
