"""Deciding what the cells of a sheet stand for: numbers, booleans or text.

A file has one decimal mark, and a column has one reading. A habit of some locale, such as a
translated boolean, brackets for minus or a mark between thousands, counts only where the whole
column and the rest of the file agree with it. Otherwise the cell is text. If the file leaves real
doubt, the cell is refused.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, filterfalse
from typing import Any

from ...base.errors import InputError
from ...base.options import spell
from . import cells
from .spreadsheet import Sheet

_UNSET = "NA"  # This is how R writes a missing value.
_ANSWERS = {"1": True, "0": False, "yes": True, "no": False, "y": True, "n": False}
_USUAL_MARK = {",": ".", "": ".", ";": ","}  # The decimal mark that goes with each separator.
# Switzerland and Mexico have these booleans with a decimal point. The others go with a comma.
_WITH_A_POINT = {"wahr", "falsch", "vrai", "faux", "vero", "verdadero", "falso"}

_ERROR = re.compile(r"#(N/?[AVD]|[A-ZÀ-Я/0¡¿]+[!?]|##+)|Err:\d+")  # #DIV/0!
_MISSING = re.compile(r"\W+|nan|n/?a|null", re.IGNORECASE)  # n/a, or a dash
_ZERO_PADDED = re.compile(r"0\d+")  # 007
_HOLDS_A_NUMBER = re.compile(r"(?!0\d+$).*(?<![\w.])\d.*", re.DOTALL)  # 5 kg, but not l2 or 007
_HEXADECIMAL = re.compile(r"[0-9a-f]+", re.IGNORECASE)
_CODE = re.compile(r"(?=.{6})\d{2,}[ed]\d+", re.IGNORECASE)  # 1234e56, but not 100e3
# These could be lists of whole numbers. 1,000 could not, since no list has the member 000.
_LIST = re.compile(r"(0|[1-9]\d*)(([, ](0|[1-9]\d*))+|(\.[1-9]\d*){2,})")
_LIKELY_LIST = re.compile(r"\d{3}\D.*|\d+\D\d\d\D.*")  # 128,256 or 64,32,128, but not 1,200


class _Column:
    """The distinct cells of one option, sorted by their form."""

    def __init__(self, sheet: Sheet, key: str, declared: type | None) -> None:
        self._sheet, self.key, self.declared = sheet, key, declared
        """The type that the option is declared to have, if any."""
        self.cells = list(filter(None, dict.fromkeys(sheet.columns[key])))
        # Most cells are plain numbers, which are spared the slower tests.
        not_plain = filterfalse(cells.PLAIN.fullmatch, self.cells)
        unusual = list(filterfalse(cells.PLAIN_WITH_COMMA.fullmatch, not_plain))
        for cell in filter(_ERROR.fullmatch, unusual):
            raise InputError(f"{self.place(cell)} is a spreadsheet's error, and no value.")
        words = self.cells if declared is str else filterfalse(self._could_be_number, unusual)
        self.words = dict.fromkeys(words)
        """The cells that are no number in any locale."""
        self.numerals = [cell for cell in self.cells if cell not in self.words]
        self.local = [cell for cell in unusual if cell not in self.words]
        """The numerals that are not plain: those with grouping marks or brackets, for example."""
        self.marks: dict[str, str] = {}
        """For each decimal mark that the column shows, the first cell that shows it."""
        for mark in ".,":
            likely = chain((cell for cell in self.numerals if mark in cell), self.local)
            if first := next((cell for cell in likely if cells.decimal_mark(cell) == mark), None):
                self.marks[mark] = first

    def _could_be_number(self, cell: str) -> bool:
        if self.declared is None and _ZERO_PADDED.fullmatch(cells.in_ascii(cell)):
            return False
        return cells.is_numeral(cell) or cells.is_infinity(cell)

    @property
    def is_all_in_brackets(self) -> bool:
        """True if all its numerals have an accountant's minus, so that they may well be text."""
        return self.declared is None and all(map(cells.has_accountants_minus, self.numerals))

    def place(self, cell: str) -> str:
        """Return the words with which a message about `cell` begins."""
        line = self._sheet.lines[self._sheet.columns[self.key].index(cell)]
        return f"{self._sheet.path}, line {line}: {self.key} = {spell(cell)}"

    def as_text(self) -> str:
        """Return the way to ask for this column as text."""
        return f"cases = {{ file = ..., text = [{spell(self.key)}] }}"

    def doubt(self, cell: str, cause: str) -> InputError:
        """Return the error for a `cell` that can be read in two ways."""
        return InputError(
            f"{self.place(cell)} {cause} If the column is text, write {self.as_text()}."
        )


@dataclass(frozen=True)
class _Locale:
    """What the whole file shows of the habits of its writer."""

    separator: str
    marks: set[str]
    """The decimal marks that its numbers show."""
    commas: list[str]
    """The file's numbers with a decimal comma, if every one of them could also be a list."""
    has_minus: bool
    """True if some number has an ordinary minus sign, so that brackets are unlikely to mean one."""
    booleans: set[str]
    """The translated booleans of each language for which some column has both true and false."""

    @property
    def decimal(self) -> str:
        """The decimal mark that the file shows, or else its separator's.

        It is empty if in doubt.
        """
        if not self.marks:
            return _USUAL_MARK.get(self.separator, "")
        return min(self.marks) if len(self.marks) == 1 else ""


def read_columns(
    sheet: Sheet, types: Mapping[str, type], takes_text: bool = False
) -> tuple[dict[str, list[Any]], list[str]]:
    """Return the values of each option, with None for unset, and warnings for the user.

    `types` has the types of the options that declare one.
    """
    columns = [_Column(sheet, key, types.get(key)) for key in sheet.columns]
    locale = _locale(columns, sheet.separator, takes_text)
    found, notes = {}, list[str]()
    numeric = []
    for column in columns:
        values = _values(column, locale, takes_text, notes)
        found[column.key] = list(map(values.get, sheet.columns[column.key]))
        if not (takes_text and any(isinstance(value, str) for value in values.values())):
            numeric += [(column, c) for c in column.marks.values() if values[c] != c]
    if len(locale.marks) > 1:
        for column, cell in numeric:
            if column.declared is None:
                cause = "is in a file with both decimal points and decimal commas. Keep to one."
                raise column.doubt(cell, cause)
    return found, notes


def _locale(columns: list[_Column], separator: str, takes_text: bool) -> _Locale:
    """Work out the habits of the file's writer from all its columns."""
    # A column of lists, versions or pairs in brackets says nothing about the decimal mark.
    numeric = [
        column
        for column in columns
        if not (column.is_all_in_brackets or any(map(_HOLDS_A_NUMBER.fullmatch, column.words)))
    ]
    marks = {mark for column in numeric for mark in column.marks}
    commas = _commas_in_doubt(numeric)
    if len(marks) > 1 and separator == "," and commas:
        marks = {"."}
    elif len(marks) > 1 and takes_text:  # A program gets columns with text as typed.
        without_text = (column for column in numeric if column.words.keys() <= {_UNSET})
        marks = {mark for column in without_text for mark in column.marks} or marks

    numerals = (cell for column in numeric for cell in column.numerals)
    has_minus = any(cell.startswith(("-", "−")) for cell in numerals)
    words = (map(_word, column.words) for column in columns if column.declared is not str)
    booleans = set[str]().union(*map(_whole_languages, words))
    return _Locale(separator, marks, commas, has_minus, booleans)


def _commas_in_doubt(columns: list[_Column]) -> list[str]:
    """Return the numbers with a decimal comma, or none if any of them can only be a number."""
    commas = []
    for column in columns:
        for cell in column.numerals if "," in column.marks else ():
            if cells.decimal_mark(cell) == ",":
                if column.declared or not _LIST.fullmatch(cell.strip("()")):
                    return []
                commas.append(cell)
    return commas


def _word(cell: str) -> str:
    return cells.in_ascii(cell).lower()


def _whole_languages(words: Iterable[str]) -> set[str]:
    """Return those of `words` that are translated booleans and have their opposite among them."""
    present = set(words)
    return {word for pair in cells.LANGUAGES if present.issuperset(pair) for word in pair}


def _values(column: _Column, locale: _Locale, takes_text: bool, notes: list[str]) -> dict[str, Any]:
    """Return the value of each cell that is not empty. Warnings are appended to `notes`."""
    if column.declared is str:
        return {cell: cell for cell in column.cells}
    values: dict[str, Any] = _booleans(column, locale, takes_text)
    text = [cell for cell in column.words if cell not in values]
    if text == [_UNSET] and (column.declared or len(column.cells) > 1):
        values[text.pop()] = None

    if column.declared is None:
        if text and not takes_text and _has_codes(column):
            return {cell: cell for cell in column.cells}
        if refuted := _refuted_numerals(column, locale, bool(text)):
            notes.append(
                f"{column.place(refuted[0])} is read as text, because the rest of the file does "
                f"not write numbers so. If that is right, write {column.as_text()}."
            )
            text += refuted
        if text and takes_text:
            _refuse_among_numbers(column, text, [_MISSING])
            if locale.decimal == "," and "," in column.marks:
                notes.append(
                    f"{column.place(column.marks[','])} reaches the program with its comma, "
                    f"because its column has text. If that is right, write {column.as_text()}."
                )
            return {cell: _as_typed(cell) for cell in column.cells}
    elif column.declared in (int, float):
        for cell in text:
            if any(map(str.isdigit, cell)):
                raise InputError(f"{column.place(cell)} should be a number.")

    values |= {cell: cell for cell in text}
    numerals = [cell for cell in column.numerals if cell not in values]
    if numerals:
        _refuse_among_numbers(column, text, [_MISSING, _HOLDS_A_NUMBER])
    values |= {cell: _number(column, cell, locale) for cell in numerals}
    if column.declared is None and (cell := _possible_list(column, locale, set(text))):
        notes.append(
            f"{column.place(cell)} is read as the number {values[cell]}. If it is a list, write "
            f"{column.as_text()}."
        )
    return values


def _booleans(column: _Column, locale: _Locale, takes_text: bool) -> dict[str, Any]:
    """Return the cells that are booleans, with their values."""
    if column.declared is bool:
        known = cells.BOOLEANS | _ANSWERS
        return {cell: known[_word(cell)] for cell in column.cells if _word(cell) in known}
    words = {cell: _word(cell) for cell in column.words if cell != _UNSET}
    found = {cell: cells.BOOLEANS[word] for cell, word in words.items() if word in cells.BOOLEANS}
    english = {cell: value for cell, value in found.items() if words[cell] in cells.ENGLISH}
    translated = [cell for cell in found if cell not in english]
    if not translated:
        return english

    cell = translated[0]
    doubt = column.doubt(
        cell, f"could be text or a boolean. For a boolean, write {spell(found[cell])}."
    )
    foreign = {words[cell] for cell in translated}
    if len(found) < len(words) or not any(map(foreign.issubset, cells.LANGUAGES)):
        # The column has other text too, or words of several languages.
        if not takes_text and _whole_languages(words.values()):
            raise doubt
        return english
    if len(set(found.values())) == 2 or words[cell] in locale.booleans:
        return found
    # The column has only true, or only false. A spreadsheet would have written it in capitals.
    fits_the_mark = locale.decimal == "," or words[cell] in _WITH_A_POINT
    is_plausible = fits_the_mark or not cell.isascii()  # No English word has such letters.
    if cell.isupper() != is_plausible:
        raise doubt
    return found if is_plausible else english


def _has_codes(column: _Column) -> bool:
    """True if the column holds identifiers such as hashes, some of which look like numbers."""
    if any(map(_CODE.fullmatch, column.numerals)):
        return True
    mixes_digits_and_letters = any(not (w.isalpha() or w.isdecimal()) for w in column.words)
    return mixes_digits_and_letters and all(map(_HEXADECIMAL.fullmatch, column.cells))


def _refuted_numerals(column: _Column, locale: _Locale, has_text: bool) -> list[str]:
    """Return the cells that are numbers in some locale, but not in this column of this file."""
    if len(column.marks) > 1 and locale.decimal and not has_text:
        cause = f"has another decimal mark than {spell(column.marks['.'])} in its column."
        raise column.doubt(column.marks[","], f"{cause} Keep to one.")
    refuted = set()
    is_mark_settled = len(locale.marks) == 1 or (not locale.marks and locale.separator == ",")
    if is_mark_settled and (wrong := column.marks.keys() - {locale.decimal}):
        refuted |= {cell for cell in column.numerals if cells.decimal_mark(cell) in wrong}
    bracketed = list(filter(cells.has_accountants_minus, column.local))
    if has_text or refuted:
        refuted.update(bracketed)
    elif bracketed and (locale.has_minus or column.is_all_in_brackets):
        cause = "could be text or a negative number. For the number, put a minus in front."
        raise column.doubt(bracketed[0], cause)

    grouped = _groups_in_doubt(column, locale, refuted)
    has_ungrouped = bool(grouped) and any(c.isdecimal() and len(c) > 3 for c in column.numerals)
    # Spaces between thousands go with a decimal comma.
    are_spaced_lists = all(" " in cell and _LIKELY_LIST.fullmatch(cell) for cell in grouped)
    if has_text or refuted or has_ungrouped or (are_spaced_lists and locale.decimal != ","):
        refuted |= set(grouped)
    return [cell for cell in column.numerals if cell in refuted]


def _groups_in_doubt(column: _Column, locale: _Locale, text: Collection[str]) -> list[str]:
    """Return the cells with marks between thousands, or none if the column proves them numbers.

    The proof is a number with a mark in it that cannot be a list, such as 1,000 or 0.5.
    """
    lists = [cell for cell in column.local if cell not in text and _LIST.fullmatch(cell)]
    grouped = [cell for cell in lists if cells.grouping_mark(cell, locale.decimal)]
    if grouped:
        others = set(column.numerals).difference(grouped, text)
        if any(re.search(r"[.,' ]", cells.in_ascii(cell)) for cell in others):
            return []
    return grouped


def _possible_list(column: _Column, locale: _Locale, text: Collection[str]) -> str:
    """Return a number that might be meant as a list, if there is one. Refuse a likely list."""
    if grouped := _groups_in_doubt(column, locale, text):
        cell = grouped[0]
        is_spaced_oddly = " " in cell and locale.decimal != ","
        is_likely = is_spaced_oddly or all(map(_LIKELY_LIST.fullmatch, grouped))
    elif locale.commas and "," in column.marks and locale.separator != ";":
        cell = column.marks[","]
        if cell in text:
            return ""
        has_fraction = any(comma.startswith("0,") for comma in locale.commas)
        is_likely = locale.separator == "," and not has_fraction
    else:
        return ""
    if is_likely:
        value = cells.number(cell, locale.decimal)
        raise column.doubt(cell, f"could be a list or one number. For the number, write {value}.")
    return cell


def _refuse_among_numbers(column: _Column, text: list[str], forms: list[re.Pattern[str]]) -> None:
    """Refuse text of these `forms` beside numbers, where it is more likely a slip than a word."""
    for cell in text if column.numerals else ():
        if any(form.fullmatch(cell) for form in forms):
            raise column.doubt(
                cell, "should be a number, as others in its column are, or be empty for unset."
            )


def _number(column: _Column, cell: str, locale: _Locale) -> int | float:
    decimal = locale.decimal
    if locale.marks == {"."} and (plain := cells.PLAIN.fullmatch(cell)):  # This is the quick way.
        return float(cell) if plain[2] or plain[3] else int(cell)
    if len(locale.marks) != 1 and (mark := cells.ambiguous_mark(cell)):
        # The file does not show its mark. The separator suggests one, but that is too little
        # to make a fraction of an option that is declared an integer.
        is_fraction_of_int = column.declared is int and not cell.endswith("000")
        if mark != decimal or is_fraction_of_int:
            whole, fraction = cell.replace(mark, ""), cell.replace(",", ".")
            cause = f"could be {whole} or {fraction}. Write {whole} or {fraction}0."
            raise column.doubt(cell, cause)
    try:
        return cells.number(cell, decimal)
    except ValueError:
        raise column.doubt(cell, "has too many digits for a number.") from None


def _as_typed(cell: str) -> Any:
    """Return a value that a program's template writes as exactly `cell`.

    It is a number or a boolean where that will do, so that ``where`` can compare it as one.
    """
    if cell in cells.ENGLISH:
        return cells.ENGLISH[cell]
    if cells.PLAIN.fullmatch(cell) or cell in ("inf", "-inf"):
        value = cells.number(cell, ".")
        if str(value) == cell and not cell.endswith(".0"):  # A template writes 5.0 as 5.
            return value
    return cell
