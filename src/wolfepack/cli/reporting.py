"""The commands that make something of stores for others: report, export and merge."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import wolfepack

from .. import sweeps
from ..sweeps.wording import plural, progress_line
from .output import complain, say

Results = Annotated[
    str, Argument(metavar="STORE", help="A store, an exported .zip or .nc, or an address of one.")
]


def report(
    store: Results,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page; NAME.html for NAME.zarr by default.")
    ] = None,
    metric: Annotated[
        str | None,
        Option(metavar="NAME", help="Rank the settings by this result, such as one you recorded."),
    ] = None,
    maximize: Annotated[bool, Option("--maximize", help="A higher metric is better.")] = False,
    pool: Annotated[
        list[str] | None,
        Option(metavar="DIM", help="Average over this axis, as over the starts. Can be repeated."),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="T", help="A run has solved its problem if f ≤ f* + T (f₀ − f*).")
    ] = 1e-3,
) -> None:
    """Write one self-contained HTML page about a sweep."""
    page = wolfepack.analysis.report(
        store, out, metric=metric, maximize=maximize, pool=pool or (), tolerance=tolerance
    )
    say(f"Wrote {page}")


def export(
    store: Results,
    file: Annotated[
        Path, Argument(metavar="FILE", help="A name that ends in .csv, .parquet, .nc or .zip.")
    ],
    vector: Annotated[
        str | None,
        Option(metavar="NAME", help="Write a vector or matrix, such as history, an element a row."),
    ] = None,
) -> None:
    """Write a table with a row for each finished run, or one file for an archive."""
    count = wolfepack.analysis.export(store, file, vector=vector)
    unit = "run" if file.suffix.lower() in (".nc", ".zip") else "row"
    say(f"Wrote {plural(count, unit)} to {file}")


def merge(
    stores: Annotated[list[Path], Argument(metavar="STORE...", help="Stores of one sweep.")],
    out: Annotated[Path, Option(metavar="PATH", help="The new store.")],
) -> None:
    """Join the stores of a sweep that was run in several places."""
    for line in sweeps.merge(stores, out):
        complain(line)
    say(f"Wrote {out}: {progress_line(sweeps.status(sweeps.locate(out)))}.")
