"""Reading one printed value as a number, a boolean, an array or text."""

import json
import re
from contextlib import suppress
from typing import Any

# Fortran writes 1.5D-03, and leaves out the letter of an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d++(\.\d*+)?|(\.\d++)))"
    r"(?:[eEdDqQ]([-+]?\d++)|(?(2)([-+]\d{3})|(?(3)([-+]\d{3}))))?",
    re.ASCII,
)
_NON_FINITE = re.compile(r"([-+]?(?:nan|inf|infinity))(?:\(\w*\))?", re.IGNORECASE)
_BOOLEANS = {"true": True, ".true.": True, "false": False, ".false.": False}
WORD = re.compile(r"[^\s,]+")

# These are single numbers in some locales: 1,5 and 1,234.5 and 1,000,000.
_COMMA_IN_NUMBER = re.compile(r"[-+]?\d++(,\d++([eE][-+]?\d+)?|(?=.*,0|,\d+\.)(,\d{3})++(\.\d+)?)")
# NumPy, JAX and PyTorch show an array as in array([1., 2.], dtype=float32).
_ARRAY = re.compile(r"(?:[aA]rray|tensor)\((\[[^=]*\])(?:,\s*+\w++=.*)?\)", re.DOTALL)
_NUMPY_SCALAR = re.compile(r"np\.(?:float|u?int)\d+\(([^()]*+)\)")
_ROW = re.compile(
    r"(?:[\s,]*+[-+]?(?:\d++|(?=\.?\d)\d*+\.\d*+(?:[-+]\d{3})?|nan(?:\(\w*\))?|inf(?:inity)?)"
    r"(?:[edq][-+]?\d++)?(?![^\s,]))++[\s,]*+",
    re.IGNORECASE,
)
_STARS = re.compile(r"\*{3,}")
_MOST_REPEATED = 1_000_000


class Unclear(Exception):
    """It cannot be told what a printed value is. The message says why, and what to print."""


def number(word: str) -> int | float | None:
    """Return the number that `word` is, or None."""
    if found := _NUMBER.fullmatch(word):
        if found.lastindex == 1 and word.lstrip("+-").isdigit() and len(word) < 300:
            return int(word)
        return float(f"{found[1]}e{found[4] or found[5] or found[6] or 0}")
    return float(found[1]) if (found := _NON_FINITE.fullmatch(word)) else None


def numbers(text: str) -> list[Any] | None:
    """Return the numbers in `text`, if it has some and nothing else but spaces and commas."""
    found = []
    for word in WORD.finditer(text):
        if (value := number(word[0])) is None:
            return None
        found.append(value)
    return found or None


def is_row(text: str) -> bool:
    """Whether `text` looks like a row of numbers. This is much quicker than reading them."""
    return bool(_ROW.fullmatch(text))


def is_overfull(text: str) -> bool:
    """Whether `text` is a row of numbers of which some were too wide for their Fortran format.

    A number that fills its field touches the one before it, and a wider one is printed as stars.
    """
    if _STARS.search(text):
        text = _STARS.sub(" ", text)
        if is_row(text):
            return True
    decimals = [len(digits) for digits in re.findall(r"\.(\d*)", text[:1000])]
    if len(decimals) < 3 or min(decimals) < 2:
        return False
    field = rf"\s*+-?\d++\.\d{{{min(decimals)}}}(?:[ED][-+]\d\d)?"
    return bool(re.fullmatch(rf"(?:{field})++\s*", text)) and not is_row(text)


def value_of(text: str) -> Any:
    """Return the number, boolean or array that `text` is, or else the text. None if it is empty."""
    bare = _NUMPY_SCALAR.sub(r"\1", text.rstrip(",;").strip())
    if (single := scalar(bare)) is not None:
        return single
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        return bare[1:-1]
    if _COMMA_IN_NUMBER.fullmatch(bare):
        return text
    if array := _ARRAY.fullmatch(bare):
        bare = array[1]
    if vector := numbers(bare.removeprefix("[").removesuffix("]")):
        return vector
    if "..." in bare:
        # NumPy shows three numbers on each side. Without brackets, 1, 2, ..., 10 is mere text.
        shown = numbers(re.sub(r"[][]|\.\.\.", " ", bare)) or []
        if len(shown) >= (2 if bare.startswith("[") else 6):
            raise Unclear("has ... in place of some numbers. Print them all, as with x.tolist().")
    if bare.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(bare)
        with suppress(ValueError, RecursionError):
            return json.loads(_as_json(bare))
    if is_overfull(bare):
        raise Unclear("has numbers that run together or are stars. Print them in wider fields.")
    return text or None


def namelist_value(text: str) -> Any:
    """Return the value of an item of a Fortran namelist, where ``3*1.0`` stands for three ones."""
    members: list[Any] = []
    for word in WORD.findall(text):
        count, _, written = word.rpartition("*")
        if (member := scalar(written)) is None or (count and not count.isdecimal()):
            return value_of(text)
        if count and len(members) + float(count) > _MOST_REPEATED:
            raise Unclear(f"repeats over {_MOST_REPEATED:,} values. Write it to a file instead.")
        members += [member] * int(count or 1)
    return members[0] if len(members) == 1 else members or None


def scalar(word: str) -> int | float | None:
    """Return the number or the boolean that `word` is, or None."""
    if word in ("T", "F"):
        return word == "T"
    return _BOOLEANS.get(word.lower(), number(word))


def _as_json(array: str) -> str:
    """Rewrite nested brackets of numbers, as NumPy prints them, as JSON. Raises for other text."""
    parts: list[str] = []
    for word in re.findall(r"[][]|[^][\s,]+", array):
        if word != "]" and parts and parts[-1] != "[":
            parts.append(",")
        if word in ("[", "]"):
            parts.append(word)
        elif (value := number(word)) is not None:
            parts.append(json.dumps(value))
        else:
            raise ValueError(word)
    return "".join(parts)
