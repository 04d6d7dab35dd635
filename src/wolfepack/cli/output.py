"""Printing. Whatever a user wrote is shown as it is, and never read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..sweeps.wording import printable


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def complain(text: str) -> None:
    print(printable(text), file=sys.stderr)


def say_answers(snapshot: Mapping[str, Any]) -> None:
    """State and sketch the answers of a sweep, if it has [refine]."""
    for answer in snapshot.get("answers", ()):
        say("\n".join(filter(None, [answer["words"], answer["sketch"]])))


def say_table(rows: Iterable[Sequence[str]], right: Iterable[int] = ()) -> None:
    """Print aligned columns, never wrapped or cut. Those numbered in `right` are flush right."""
    from rich.cells import cell_len

    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    numbers = {column % len(widths) for column in right}
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = (gaps[i] + cell if i in numbers else cell + gaps[i] for i, cell in enumerate(row))
        say(("  " + "  ".join(padded)).rstrip())
