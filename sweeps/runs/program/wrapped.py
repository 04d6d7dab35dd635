"""Finding where a printed value ends, when it may go on below the line of its name."""

import re
from bisect import bisect
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from .values import WORD, Unclear, is_overfull, is_row, namelist_value, number, numbers, value_of

_REST_OF_LINE = re.compile(r"[ \t,;]*+$", re.MULTILINE)
_OPENING = re.compile(r"=[ \t]*+(?:\w++\()?[\[{]")
_ARRAY_BELOW = re.compile(r"=\s*+(?:\w++\(\[.*+|\[(?:[][ \d.,e+-]|nan|inf)*+$)", re.MULTILINE)
# NumPy may put an array's dtype or shape on a line of its own. Any other name ends the search.
_BRACKET = re.compile(r"[][(){}]|\n[ \t]*+(?!dtype=|shape=)[\w.]++[ \t]*+=")
_UNCLOSED = re.compile(r"(?:\w++\()?\[[\s\[]*+(?:[-+]?(?:[.\d]|nan|inf)[^][)]*+)?(?:\],?)?")
_NAMELIST = re.compile(r"^ *+&\w++ *+\n(?:(?! *+[&/]).*+\n)*+ *+/", re.MULTILINE)
_NAMELIST_ROWS = re.compile(r"(?:\n(?! *+/)[^=\n]*+(?=\n))*+")

# MATLAB and Octave print these lines above the numbers of an array.
_KIND = re.compile(r"(?:\d+.\d+ )?(?:logical|single|u?int\d+)(?: [a-z ]+)?|Diagonal Matrix")
_SCALE = re.compile(r"1\.0+e([-+]\d+) +\*")
_COLUMNS = re.compile(r"Columns? \d+(?: (?:through|and) \d+)?:?")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_COMPLEX = re.compile(r"\S++ [-+] +\S+i\b")
_R_INDEX = re.compile(r" *\[(\d{1,9})\] ")

# A padded number ends its decimals with a zero or has none, as 1.50 and 1. do.
_PADDED = re.compile(r"\.(?:\d*0)?(?!\d)")
_INTEGER = re.compile(r"(?<![^\s,])[-+]?\d++(?![^\s,])")
_FULL_LINE = 60
"""A line this long may have been broken because of its width."""

_NO_END = (
    "may go on in the next line. Print it on one line or between [ and ], or print a blank line "
    "after it. Or say with `outputs` how to read it."
)


def end_of_brackets(text: str, start: int, end: int) -> int:
    """Return the end of the line that closes the brackets opened in ``text[start:end]``.

    The = sign after a name is at `start`. If nothing follows it, the array may begin a line below.
    If there is no bracket, or it is never closed, the line's own end is returned.
    """
    opening = _OPENING.search(text, start, end) or _ARRAY_BELOW.match(text, start)
    if not opening:
        return end
    end = max(end, opening.end())
    depth = 0
    for found in _BRACKET.finditer(text, opening.start()):
        if len(found[0]) > 1 or (depth <= 0 and found.start() >= end):
            break
        depth += 1 if found[0] in "[({" else -1
        if depth == 0 and found.start() >= end:
            end = line_end(text, found.start())
    return end


def line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end


class Namelists:
    """The positions in a text that lie within a Fortran namelist."""

    def __init__(self, text: str) -> None:
        lists = _NAMELIST.finditer(text) if "&" in text else ()
        self._edges = [edge for found in lists for edge in found.span()]

    def __contains__(self, position: int) -> bool:
        return bisect(self._edges, position) % 2 == 1


def whole_value(text: str, start: int, end: int, is_in_namelist: bool) -> Any:
    """Return the value that begins as ``text[start:end]``, with the lines that continue it."""
    first = text[start:end].strip()
    if not _REST_OF_LINE.match(text, end):
        return namelist_value(first) if is_in_namelist else value_of(first)
    end = line_end(text, end)
    if is_in_namelist:
        rows = _NAMELIST_ROWS.match(text, end)
        return namelist_value(f"{first}{rows[0] if rows else ''}".strip())
    if not first or _COLUMNS.fullmatch(first) or _SCALE.fullmatch(first):
        return _value_below(text, start - 1 if first else end)
    if first.startswith("[1] ") and numbers(first[4:]):
        return _r_vector([first, *takewhile(_R_INDEX.match, _lines_after(text, end))])
    if _UNCLOSED.fullmatch(first) and first.count("[") > first.count("]"):
        raise Unclear("opens a bracket that is not closed. Print nothing else inside it.")
    value = value_of(first)
    if isinstance(value, str) or not is_row(first):
        return value
    line_start = text.rfind("\n", 0, start) + 1
    label = text[line_start:start]
    line = " " * len(label) + text[start:end]
    _refuse_repeated_label(text, line_start, label, line)
    rows_below = _continuation(line, text, end)
    if not rows_below:
        return value
    if not (isinstance(value, list) and _is_lined_up(line, rows_below)):
        raise Unclear(_NO_END)
    return value_of(" ".join([first, *rows_below]))


def refuse_part(text: str, start: int, end: int, is_in_namelist: bool) -> None:
    """Raise if ``text[start:end]``, which a pattern has caught, may be an array's first line."""
    caught = text[start:end].strip()
    end = start + len(text[start:end].rstrip())
    stop = line_end(text, end)
    if "\n" in caught or text[end:stop].strip(" \t,;*"):
        return
    line_start = text.rfind("\n", 0, end) + 1
    line, label = text[line_start:stop], text[line_start:start]
    below = next(_lines_after(text, stop), "")
    is_vector = len(numbers(caught.rpartition("[")[2].rstrip("],")) or ()) > 1
    if _SCALE.fullmatch(line.strip()) or _COLUMNS.fullmatch(line.strip()):
        is_part = True
    elif is_in_namelist:
        is_part = "=" not in below and not below.lstrip().startswith("/")
        is_part = is_part and ("*" in caught or is_vector)
    elif "[1] " in line:
        is_part = bool(_R_INDEX.match(below)) and "[1]" not in below
    elif line.count("[") > line.count("]") or line.count("([") > line.count(")"):
        is_part = is_vector
    elif is_vector and is_row(caught):
        values = " " * len(label) + text[start:stop]
        _refuse_repeated_label(text, line_start, label, values)
        is_part = bool(_continuation(values, text, stop))
    else:
        is_part = False
    if is_part:
        raise Unclear(
            r"may go on below the line that its pattern matches. Let the group take every line, "
            r"as in 'x =\s*(\[[^=]*\])' or 'x =((?:[\s,]*[-+.\d]\S*)+)', or give each number a "
            "group of its own. The arrays of MATLAB, Octave and R are read without `outputs`."
        )


def _lines_after(text: str, end: int) -> Iterator[str]:
    while end < len(text):
        start, end = end + 1, line_end(text, end + 1)
        yield text[start:end]


def _has_only_numbers(line: str) -> bool:
    return is_row(line) or is_overfull(line)


def _columns(line: str) -> list[int]:
    """Return the column in which each word of a line ends."""
    return [word.end() for word in WORD.finditer(line)]


def _continuation(line: str, text: str, end: int) -> list[str]:
    """Return the rows of numbers after `end`, unless they are plainly no part of `line`'s value."""
    below = takewhile(_has_only_numbers, _lines_after(text, end))
    if not (row := next(below, "")):
        return []
    # A format that prints 1.0 does not also print 1, unless the first line shows that it does.
    if _PADDED.search(line + " " + row):
        if _INTEGER.search(line):
            is_other_format = not _PADDED.search(line)
        else:
            is_other_format = bool(_PADDED.search(line) and _INTEGER.search(row))
        if is_other_format:
            return []
    columns = _columns(line)
    if len(columns) == 1:
        return [row] if "." in line and _columns(row) == columns else []
    rows = [row, *below]
    count = len(_columns(row))
    is_broken_by_count = count == len(columns) or (count < len(columns) and len(rows) == 1)
    decimals = {len(digits) for digits in re.findall(r"\.(\d*)", line + " " + row)}
    is_one_format = len(decimals) == 1 and not _INTEGER.search(line + " " + row)
    return rows if is_broken_by_count or is_one_format or len(line) >= _FULL_LINE else []


def _is_lined_up(line: str, rows: list[str]) -> bool:
    """Whether the rows stand exactly under the numbers of `line`, and only the last is shorter."""
    columns, last = _columns(line), _columns(rows[-1])
    return last == columns[: len(last)] and all(_columns(row) == columns for row in rows[:-1])


def _refuse_repeated_label(text: str, line_start: int, label: str, line: str) -> None:
    """Raise if `line` ends a vector whose Fortran format has printed its label on every line."""
    above = text[text.rfind("\n", 0, max(line_start - 1, 0)) + 1 : line_start]
    if label.strip() and above.startswith(label) and is_row(above[len(label) :]):
        row = " " * len(label) + above[len(label) :]
        is_in_fields = "." in row or "  " in row.strip()
        if is_in_fields and len(_columns(line)) < len(_columns(row)) and _is_lined_up(row, [line]):
            raise Unclear(
                "may be the end of a vector that has its name on every line. Print it on one "
                "line, as with the format (A,*(ES25.16)), or print a blank line before it."
            )


def _value_below(text: str, end: int) -> Any:
    """Return the value under a name that stands alone, as MATLAB prints it. None if none does."""
    blocks: list[list[str]] = [[]]
    exponent, has_ended = 0, False
    for line in _lines_after(text, end):
        bare = line.strip()
        if not bare:
            has_ended = bool(blocks[-1])
        elif _COLUMNS.fullmatch(bare) and not (blocks[-1] and bare.startswith("Columns 1 ")):
            blocks.append([])
            has_ended = False
        elif not has_ended and _has_only_numbers(line):
            blocks[-1].append(bare)
        elif any(blocks):
            break
        elif scale := _SCALE.fullmatch(bare):
            exponent = int(scale[1])
        elif _QUOTED.fullmatch(bare):
            return value_of(bare)
        elif _COMPLEX.match(bare):
            raise Unclear("is complex. Print its real and imaginary parts under two names.")
        elif not _KIND.fullmatch(bare):
            break
    return _array([block for block in blocks if block], exponent) if any(blocks) else None


def _array(blocks: list[list[str]], exponent: int) -> Any:
    """Join blocks of columns side by side, and multiply the numbers by 10 to the `exponent`."""
    if len({len(block) for block in blocks}) > 1:
        raise Unclear(_NO_END)
    rows = [value_of(" ".join(parts)) for parts in zip(*blocks, strict=True)]
    if any(isinstance(row, str) for row in rows):
        raise Unclear("has numbers that cannot be told apart. Print spaces between them.")
    if exponent:
        rows = [[_scaled(x, exponent) for x in _listed(row)] for row in rows]
    if len(rows) == 1:
        return rows[0]
    rows = [_listed(row) for row in rows]
    width = len(rows[0])
    if any(len(row) != width for row in rows[:-1]) or len(rows[-1]) > width:
        raise Unclear(_NO_END)
    return rows if 1 < width == len(rows[-1]) else [x for row in rows for x in row]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _scaled(value: float, exponent: int) -> float:
    """Move the decimal point in the text, since a product would add an error of rounding."""
    return number(f"{value}e{exponent}") or value * 10.0**exponent


def _r_vector(lines: list[str]) -> Any:
    """Read a vector that R has printed, with the index of its first number before each line."""
    vector: list[Any] = []
    for line in lines:
        index, _, row = line.strip().partition(" ")
        if index != f"[{len(vector) + 1}]":
            break
        if not (members := numbers(row)):
            raise Unclear("has members that are no numbers. Print NaN for those.")
        vector += members
    return vector[0] if len(vector) == 1 else vector
