"""Reading a TOML file: a sweep or a cluster profile."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...base.text import read_text

MAX_BYTES = 4 << 20
MAX_DEPTH = 16

# Each pattern is a common mistake, and comes with the advice that mends it.
_HINTS = (
    (r"[“”‘’]", 'Use straight quotes, ", in place of curly ones.'),
    (r"[\u00a0\u2000-\u200b\u202f\u3000]", "It has a special space; type a plain one."),
    (r"[−–]\d", "Use a plain hyphen, -, for a minus sign."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point, and a list in square brackets."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "Write a digit on both sides of a decimal point, as in 0.5."),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", "Put text in quotes."),
)


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """Return the text of a TOML file, and its content."""
    text = read_text(path, MAX_BYTES)
    return text, parse_toml(text, str(path))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Return the content of `text`. An error message names it as `origin`."""
    try:
        content = tomllib.loads(text)
        check_depth(content)
    except RecursionError:
        raise InputError(f"{origin}: nested more than {MAX_DEPTH} levels deep.") from None
    except ValueError as error:
        raise InputError(_explain(str(error), text, origin)) from None
    return content


def check_depth(value: object, depth: int = 0) -> None:
    """Raise `RecursionError` if lists and tables are nested too deeply."""
    if isinstance(value, dict | list | tuple):
        if depth > MAX_DEPTH:
            raise RecursionError
        for member in value.values() if isinstance(value, dict) else value:
            check_depth(member, depth + 1)


def _explain(complaint: str, text: str, origin: str) -> str:
    """Turn tomllib's `complaint` into a message that quotes the line, and may give advice."""
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", complaint, re.S)
    if not found:
        return f"{origin}: not valid TOML: {complaint}"
    lines = text.split("\n") if found[2] else text.rstrip().split("\n")
    number = int(found[2] or len(lines))
    line = lines[number - 1].strip()
    hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if found[1].startswith(("Cannot declare", "Cannot overwrite")):
        hint = (
            " It is given twice. For several problems or solvers, write [[problem]] or [[solver]]."
        )
    shown = "".join(c if c.isprintable() else " " for c in line[:80])
    return f"{origin}, line {number}: not valid TOML ({found[1]}) in `{shown}`.{hint}"
