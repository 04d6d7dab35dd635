"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Sweep = Annotated[Path, Argument(metavar="SWEEP", help="A sweep file.")]
Store = Annotated[Path, Argument(metavar="STORE", help="A sweep's store.")]
StoreOption = Annotated[
    Path | None, Option("--store", metavar="PATH", help="The store; NAME.zarr by default.")
]
Workers = Annotated[
    int | None,
    Option(metavar="N", min=1, help="Runs at a time on this machine; by default, one a core."),
]
Cluster = Annotated[
    str | None,
    Option(
        metavar="PROFILE",
        help="Run in jobs: a profile's path or name, or `here` for the job that you are in.",
    ),
]
Threads = Annotated[int, Option(metavar="N", min=1, help="Threads for each run, BLAS included.")]
Retry = Annotated[bool, Option("--retry", help="Make the failed runs again.")]
Only = Annotated[
    str | None,
    Option(metavar="CONDITION", help='Make only the runs that meet it, as in "start < 2".'),
]
Redo = Annotated[
    str | None,
    Option(metavar="CONDITION", help='Make again the finished runs that meet it, as in "f > 1".'),
]
Recompute = Annotated[
    bool,
    Option("--recompute", help="Replace results from before a change of option, code or data."),
]
Keep = Annotated[bool, Option("--keep", help="Keep results from before such a change.")]
