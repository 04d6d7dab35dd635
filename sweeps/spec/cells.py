"""The numbers and booleans that one cell of a spreadsheet could stand for, in any locale.

A cell alone cannot say whether it does stand for one: ``sand`` is Danish for true, and ``64,32``
may be a list. ``columns`` decides that, from the rest of the file.
"""

import re
import unicodedata
from typing import Any

ENGLISH = {"true": True, "false": False}
LANGUAGES = [
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("verdadero", "falso"),
    ("vero", "falso"),
    ("verdadeiro", "falso"),
    ("waar", "onwaar"),
    ("sant", "falskt"),
    ("sann", "usann"),
    ("sand", "falsk"),
    ("tosi", "epätosi"),
    ("prawda", "fałsz"),
    ("pravda", "nepravda"),
    ("igaz", "hamis"),
    ("doğru", "yanliş"),
    ("doğru", "yanlış"),
    ("истина", "ложь"),
    ("істина", "хибність"),
    ("αληθες", "ψευδες"),
    ("αληθές", "ψευδές"),
]
"""The words for true and false, as spreadsheets translate them."""
TRANSLATED = {word: word == pair[0] for pair in LANGUAGES for word in pair}
BOOLEANS = ENGLISH | TRANSLATED

PLAIN = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
"""A number as a program writes it."""
PLAIN_WITH_COMMA = re.compile(r"-?(0,\d+|[1-9]\d*,(\d\d?|\d{4,}))([eE][-+]?\d+)?", re.ASCII)
"""A plain number with a decimal comma, where that comma cannot be a mark between thousands."""
_NUMERAL = re.compile(
    r"""[-+]? (?:
        (?: \d+ (?:[.,]\d*)? | [.,]\d+ ) (?:[eEdD][-+]?\d+)?
        | [1-9]\d{0,2} (?P<group>[.,'\ ]) (?:\d{2,3}(?P=group))* \d{3} (?:(?!(?P=group))[.,]\d*)?
    ) (?:\ ?%)?""",
    re.VERBOSE,
)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}( ?%)?")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*)\)|(\d.*)-")
_TYPESET = str.maketrans("−–’٫٬", "--'.'", "\u200b\u200e\u200f")


def in_ascii(cell: str) -> str:
    """Return `cell` with typeset signs, spaces and digits replaced by the ordinary ones."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TYPESET)


def has_accountants_minus(cell: str) -> bool:
    """True for ``(1.5)`` and ``1.5-``, which is how accountants write -1.5."""
    return _tidy(cell) != in_ascii(cell)


def _tidy(cell: str) -> str:
    """Return `cell` in ordinary characters, with any minus in front."""
    cell = in_ascii(cell)
    negative = cell.endswith((")", "-")) and _ACCOUNTANTS_MINUS.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def is_numeral(cell: str) -> bool:
    """True if `cell` is a number in digits, in some locale."""
    return bool(_NUMERAL.fullmatch(_tidy(cell)))


def is_infinity(cell: str) -> bool:
    return bool(_INFINITY.fullmatch(in_ascii(cell)))


def ambiguous_mark(cell: str) -> str:
    """Return the mark in ``1.200`` or ``1,200``, which may or may not be a decimal mark."""
    found = _AMBIGUOUS.fullmatch(_tidy(cell))
    return found[1] if found else ""


def grouping_mark(cell: str, decimal: str) -> str:
    """Return the mark between the thousands in `cell`, in a file whose decimal mark is given."""
    if mark := ambiguous_mark(cell):
        return "" if mark == decimal else mark
    numeral = _NUMERAL.fullmatch(_tidy(cell))
    return (numeral and numeral["group"]) or ""


def decimal_mark(cell: str) -> str:
    """Return the decimal mark that the number `cell` proves, or "" if it proves none."""
    if ambiguous_mark(cell):
        return ""
    if other := {".": ",", ",": "."}.get(grouping_mark(cell, "")):
        return other
    return next((mark for mark in ".," if mark in in_ascii(cell)), "")


def number(cell: str, decimal: str) -> int | float:
    """Return the number that `cell` spells. The `decimal` mark settles ``1.200`` and ``1,200``."""
    if is_infinity(cell) or PLAIN_WITH_COMMA.fullmatch(cell):
        return float(in_ascii(cell).replace(",", "."))
    digits = _tidy(cell).lower().replace(grouping_mark(cell, decimal), "")
    digits = digits.replace(",", ".").replace("d", "e")
    if digits.endswith("%"):
        return float(f"{float(digits[:-1]) / 100:.15g}")
    return int(digits) if digits.lstrip("+-").isdecimal() else float(digits)


def readings(cell: str) -> list[Any]:
    """Return every value that `cell` could stand for in some file."""
    if is_numeral(cell) or is_infinity(cell):
        return [number(cell, "."), number(cell, ","), cell]
    return [BOOLEANS.get(in_ascii(cell).lower(), cell), cell]
