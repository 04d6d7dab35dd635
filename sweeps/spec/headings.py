"""Turning the headings of cases into the names of options: ``opt.lr`` becomes ``opt_lr``."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...base.errors import InputError
from ...base.options import spell


def option_name(heading: str) -> str:
    """Return `heading` with an underscore for each run of spaces and signs inside it."""
    if heading.isidentifier():
        return heading
    return "_".join(re.findall(r"\w+", heading))


def option_names(headings: Iterable[Any], declared: Iterable[str] = ()) -> dict[str, str]:
    """Return the name of the option for each heading, and refuse two headings with one name.

    A heading in capitals stands for a `declared` option in lower case.
    """
    declared = set(declared)
    heading_of: dict[str, str] = {}
    for heading in headings:
        name = option_name(heading) if isinstance(heading, str) else ""
        if not name.isidentifier():
            raise InputError(
                f"{spell(heading)} should be the name of an option, and begin with a letter."
            )
        if name not in declared and name.lower() in declared:
            name = name.lower()
        if heading_of.get(name) == heading:
            raise InputError(f"two columns are headed {spell(heading)}.")
        if name in heading_of:
            raise InputError(
                f"{spell(heading_of[name])} and {spell(heading)} would both be the option {name}. "
                "Rename one."
            )
        heading_of[name] = heading
    return {heading: name for name, heading in heading_of.items()}


def refuse_headings(condition: str, renamed: Mapping[str, str]) -> None:
    """Refuse a condition that has a heading in place of the name of its option.

    Otherwise ``learning-rate`` would be read as a subtraction.
    """
    unquoted = re.sub(r""""[^"]*"|'[^']*'""", " ", condition)
    for heading, name in renamed.items():
        if re.search(rf"(?<!\w){re.escape(heading)}(?!\w)", unquoted):
            raise InputError(f"the column {spell(heading)} is the option {name}. Write {name}.")
