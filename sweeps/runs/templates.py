"""Putting the values of options into templates, such as a program's arguments and input files.

``{n}`` stands for the value of n. A doubled pair of braces, as in ``{{n}}``, stands for a single
pair. Braces are paired as they nest, so the ``}}`` that ends ``{"a": {"b": 1}}`` is left alone.
"""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ...base.errors import InputError, unknown
from ...base.options import spell
from ..spec.needs import Needed

_BRACE = re.compile("[{}]")
_FIELD = re.compile(r"\{([^{}:\"'\n]++)(?::([^{}\"']*+))?\}")
_NAME = re.compile(r"[^\W\d]\w*")
_WIDEST = 10_000
"""The largest width or precision that a format may ask for."""


class _Field(NamedTuple):
    """A pair of braces around a name and perhaps a format, such as ``{p:.3f}``."""

    written: str
    name: str
    form: str

    @property
    def is_placeholder(self) -> bool:
        """False if no option could have this name, as in ``{1, 2}``, so that it is plain text."""
        return bool(_NAME.fullmatch(self.name))


def names_in(template: str) -> set[str]:
    """Return the names of the options that a template uses."""
    return {field.name for field in _fields(template) if field.is_placeholder}


def owners_in(template: str) -> set[str]:
    """Return the word before the dot of each field like ``{mesh.folder}``, which may be a need."""
    return {field.name.partition(".")[0] for field in _fields(template) if "." in field.name}


def lacks_need(template: str, values: Mapping[str, Any]) -> bool:
    """Whether a template names a needed run that there is not, as for the first run of a path."""
    named = map(values.get, owners_in(template))
    return any(isinstance(value, Needed) and value.outputs is None for value in named)


def used_in(texts: Iterable[str], options: Collection[str]) -> set[str]:
    """Return the names that some templates use, or raise an error if any is none of `options`."""
    texts = list(texts)
    if mistakes := [message for text in texts for message in mistakes_in(text, options)]:
        raise InputError(*dict.fromkeys(mistakes))
    return set().union(*map(names_in, texts))


def mistakes_in(template: str, options: Collection[str]) -> Iterator[str]:
    """Yield a message for each field that names no option, or misspells one as ``{opt.lr}``."""
    by_words = {_words(option): option for option in options}
    for field in dict.fromkeys(_fields(template)):
        advice = f"For the braces, write {{{field.written}}}."
        if field.is_placeholder:
            if field.name not in options:
                yield f"{unknown('option', field.name, options)} {advice}"
            continue
        # Code such as {n++} or { n } has one word, and is meant as text.
        words = _words(field.name)
        if words in by_words and (len(words) > 1 or field.name[0].isdigit()):
            right = field.written.replace(field.name, by_words[words], 1)
            yield f"{field.written} names no option. For the value, write {right}. {advice}"


def fill(template: str, values: Mapping[str, Any]) -> str:
    """Return the template with its values put in. A value is never read again as a template."""
    parts = _parse(template)
    return "".join(part if isinstance(part, str) else _filled(part, values) for part in parts)


def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", name.casefold()))


def _fields(template: str) -> list[_Field]:
    return [part for part in _parse(template) if isinstance(part, _Field)]


@lru_cache(64)
def _parse(template: str) -> list[str | _Field]:
    """Split a template into fields and plain text, in which doubled braces have become single."""
    partners = _partners(template)
    parts: list[str | _Field] = []
    position = 0
    doubled_ends = set()
    while brace := _BRACE.search(template, position):
        start = brace.start()
        parts.append(template[position:start])
        if field := _FIELD.match(template, start):
            parts.append(_Field(field[0], field[1], field[2] or ""))
            position = field.end()
            continue
        parts.append(brace[0])
        position = start + 1
        if template.startswith(brace[0], position):
            first, second = partners.get(start), partners.get(position)
            if start in doubled_ends or (first is None and second is None):
                position += 1
            elif brace[0] == "{" and second is not None and first == second + 1:
                doubled_ends.add(second)
                position += 1
    return [*parts, template[position:]]


def _partners(template: str) -> dict[int, int]:
    """Map the position of each brace to that of the brace which closes or opens it, if any does."""
    partners, opened = {}, []
    for brace in _BRACE.finditer(template):
        if brace[0] == "{":
            opened.append(brace.start())
        elif opened:
            opening = opened.pop()
            partners[opening], partners[brace.start()] = brace.start(), opening
    return partners


def _filled(field: _Field, values: Mapping[str, Any]) -> str:
    owner, _, output = field.name.partition(".")
    if isinstance(needed := values.get(owner), Needed):
        if not output:
            raise InputError(f"{field.written} is a whole run. Name one output, or its folder.")
        if needed.outputs is None:
            return ""
        if output not in needed.outputs:
            raise InputError(f"{field.written}: {unknown('output', output, needed.outputs)}")
        value = needed.outputs[output]
    elif not field.is_placeholder:
        return field.written
    elif field.name not in values:
        raise InputError(f"{field.written} has no value, since {field.name} is unset.")
    else:
        value = values[field.name]
    if any(float(digits) > _WIDEST for digits in re.findall(r"\d+", field.form)):
        raise InputError(f"{field.written}: a width or a precision can be at most {_WIDEST}.")
    try:
        return _written(value, field.form)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{field.written} cannot show {spell(value)}.") from None


def _written(value: Any, form: str) -> str:
    """Format a value. 1e4 and 10000 are one value of an axis, so they are written alike."""
    value = getattr(value, "data", value) if hasattr(value, "coords") else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        between = "\n" if value and isinstance(value[0], list) else " "
        return between.join(_written(member, form) for member in value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        value = int(value)
    return json.dumps(value) if isinstance(value, bool | dict) and not form else format(value, form)
