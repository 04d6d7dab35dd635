"""Reading a CSV file of cases, as a spreadsheet in any locale saves it."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...problems.files.text import read_text
from ...problems.interface.errors import InputError
from ...problems.interface.options import spell

MOST_BYTES = 256 << 20
_SEPARATORS = "\t;,|"
_TRUE = """true wahr vrai verdadero vero verdadeiro waar sant sann sand tosi prawda pravda igaz
doğru истина істина αληθες αληθές"""
_FALSE = """false falsch faux falso onwaar falskt usann falsk epätosi fałsz nepravda hamis yanliş
yanlış ложь хибність ψευδες ψευδές"""
_BOOLEANS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_ANSWERS = {"1": True, "0": False, "yes": True, "no": False, "y": True, "n": False}
_ERROR = re.compile(r"#(N/?[AVD]|[A-ZÀ-Я/0¡¿]+[!?]|##+)|Err:\d+")
_TYPESET = str.maketrans("−–’٫٬", "--'.'", "\u200b\u200e\u200f")
_NUMBER = re.compile(
    r"""[-+]? (?:
        (?: \d+ (?:[.,]\d*)? | [.,]\d+ ) (?:[eEdD][-+]?\d+)?
        | [1-9]\d{0,2} (?P<group>[.,'\ ]) (?:\d{2,3}(?P=group))* \d{3} (?:(?!(?P=group))[.,]\d*)?
    ) (?:\ ?%)?""",
    re.VERBOSE,
)
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d.*)-")  # as accountants write it
_STRAY = re.compile(r"(?!0\d+$).*(?<![\w.])\d.*|\W+|nan|n/?a|null", re.IGNORECASE | re.DOTALL)
_PLAIN = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}( ?%)?")
_Row = tuple[int, list[str]]


def read_columns(path: Path, kinds: Mapping[str, type]) -> tuple[dict[str, list[Any]], list[int]]:
    """The values under each heading, with None for an empty cell, and the line of each row.

    `kinds` has the types of the options that declare one.
    """
    separator, (top, headings), rows = _split(path)
    lines = [line for line, _ in rows]
    texts: dict[str, list[str]] = {}
    for k in range(max(len(headings), *(len(cells) for _, cells in rows))):
        column = [cells[k] if k < len(cells) else "" for _, cells in rows]
        if heading := headings[k] if k < len(headings) else "":
            heading = next((key for key in (heading, heading.lower()) if key in kinds), heading)
            if texts.setdefault(heading, column) is not column:
                raise InputError(f"{path}, line {top}: two columns are headed {spell(heading)}.")
        elif any(column) and not (k == 0 and all(map(str.isdecimal, column))):  # row numbers
            line, cell = next(pair for pair in zip(lines, column, strict=True) if pair[1])
            raise InputError(
                f"{path}, line {line}: {spell(cell)} is in column {k + 1}, which has no heading. "
                f"A value with {spell(separator)} in it needs quotes."
            )
    for line, cells in rows:
        if len(cells) < len(headings) and any(headings[len(cells) :]):
            raise InputError(
                f"{path}, line {line}: the row ends after cell {len(cells)}, and line {top} has "
                f"{len(headings)} headings. Is it cut short, or no case?"
            )

    numeric = (column for key, column in texts.items() if kinds.get(key) is not str)
    shown: set[str] = set()
    for cell in itertools.chain.from_iterable(numeric):
        if "," in cell or "." not in shown or cell.count(".") > 1:  # others can show nothing new
            shown |= {_decimal_mark(cell)} - {""}
    mark = shown.pop() if len(shown) == 1 else None
    usual = "" if shown else {",": ".", ";": ","}.get(separator, "")
    columns = {}
    for key, column in texts.items():
        values = {}
        try:
            for cell in dict.fromkeys(column):
                values[cell] = _value(cell, kinds.get(key), mark, usual)
            if {int, float} & {*map(type, values.values())}:
                for cell, value in values.items():
                    if isinstance(value, str) and _STRAY.fullmatch(cell):
                        raise ValueError("should be a number, as others in its column are.")
        except ValueError as error:
            line = lines[column.index(cell)]
            raise InputError(f"{path}, line {line}: {key} = {spell(cell)} {error}") from None
        columns[key] = [values[cell] for cell in column]
    return columns, lines


def _split(path: Path) -> tuple[str, _Row, list[_Row]]:
    """The separator, the headings, and the rows below them."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: a workbook cannot be read. Save its sheet as CSV.")
    text, separators = read_text(path, MOST_BYTES), _SEPARATORS
    if declared := re.match(r'"?sep=(.)"?.*', text):
        text, separators = text[declared.end() :], declared[1]
    found = {s: top for s in separators if (top := _headings(_rows(path, text[: 1 << 16], s)))}
    if not found:
        raise InputError(f"{path}: it needs a first row with the names of options, such as n,p.")

    def merit(separator: str) -> tuple[bool, int]:
        names = [cell for cell in found[separator][1] if cell]
        return all(map(str.isidentifier, names)), len(names)

    top = found[separator := max(found, key=merit)]
    if stranger := next((cell for cell in top[1] if cell and not cell.isidentifier()), None):
        raise InputError(
            f"{path}, line {top[0]}: {spell(stranger)} should be the name of an option. The first "
            "row needs the names, such as n,p."
        )
    is_single = len(top[1]) == 1 and not declared  # and then a comma is part of a number
    rows = [row for row in _rows(path, text, "\t" if is_single else separator) if row[0] > top[0]]
    if not (rows := [row for row in rows if row[1] != top[1]]):  # joined files repeat the headings
        raise InputError(f"{path}: there are no cases below the headings on line {top[0]}.")
    return "," if is_single else separator, top, rows


def _rows(path: Path, text: str, separator: str) -> Iterator[_Row]:
    """Those that are neither empty nor comments."""
    last = "\n# the end"
    reader = csv.reader(io.StringIO(text + last), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith(last):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip().strip("\u200b\0") for cell in row]
            if any(cells) and not re.match(r"#(\s|$)|```", cells[0]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: cannot be split into cells ({error}).") from None


def _headings(rows: Iterator[_Row]) -> _Row | None:
    """The fullest row before any that has a number. Those above it are a title."""
    found, most = None, 0
    with suppress(InputError):  # this may not be the file's separator
        for line, cells in itertools.islice(rows, 20):
            if found and any(_NUMBER.fullmatch(_tidy(cell)) for cell in cells):
                break
            if (count := sum(map(bool, cells))) > most:
                found, most = (line, cells), count
    return found


def _tidy(cell: str) -> str:
    """The form in which it may be a number."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TYPESET)
    negative = _NEGATIVE.fullmatch(cell) if cell.endswith((")", "-")) else None
    return f"-{negative[1] or negative[2]}" if negative else cell


def _decimal_mark(cell: str) -> str:
    """The one that this cell shows the file to use, if it is a number that shows it."""
    number = _NUMBER.fullmatch(cell := _tidy(cell))
    if not number or _AMBIGUOUS.fullmatch(cell):
        return ""
    if group := {".": ",", ",": "."}.get(number["group"]):
        return group
    return "." if "." in cell else "," if "," in cell else ""


def _value(cell: str, kind: type | None, mark: str | None, usual: str) -> Any:
    """`mark` is the decimal mark that the file shows, and `usual` that of its separator."""
    if mark == "." and kind is not str and (plain := _PLAIN.fullmatch(cell)):  # the usual, quickly
        return float(cell) if plain[2] or plain[3] else int(cell)
    if _ERROR.fullmatch(cell):
        raise ValueError("is a spreadsheet's error, and no value.")
    if not cell or kind is str:
        return cell or None
    word = (text := _tidy(cell)).lower()
    if word in _BOOLEANS or (kind is bool and word in _ANSWERS):
        return (_BOOLEANS | _ANSWERS)[word]
    if word.lstrip("+-") in ("inf", "infinity"):
        return float(word)
    if not (number := _NUMBER.fullmatch(text)) or (kind is None and re.fullmatch(r"0\d+", text)):
        if kind in (int, float) and any(map(str.isdigit, text)):
            raise ValueError("should be a number.")
        return cell
    group = number["group"] or ""
    if doubt := _AMBIGUOUS.fullmatch(text):
        if mark is None and (doubt[1] != usual or (kind is int and not text.endswith("000"))):
            whole, decimal = text.replace(doubt[1], ""), text.replace(",", ".")
            raise ValueError(f"could be {whole} or {decimal}. Write {whole} or {decimal}0.")
        group = "" if doubt[1] == (mark or usual) else doubt[1]
    digits = word.replace(group, "").replace(",", ".").replace("d", "e")
    if digits.endswith("%"):
        return float(f"{float(digits[:-1]) / 100:.15g}")
    return int(digits) if digits.lstrip("+-").isdecimal() else float(digits)
