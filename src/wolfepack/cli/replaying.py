"""The commands that take one run of a store: replay and files."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .arguments import Store
from .output import complain, say, say_table

if TYPE_CHECKING:
    from xarray import Dataset

_ROWS_SHOWN = 15  # A long trace is cut down to this many rows at each end.

Labels = Annotated[
    list[str] | None, typer.Argument(metavar="KEY=VALUE...", help="Which run: a=9.33 start=17.")
]


def _by_key(labels: list[str] | None) -> dict[str, str]:
    if malformed := [label for label in labels or () if "=" not in label]:
        raise typer.BadParameter(f"{malformed[0]} should have the form KEY=VALUE.")
    return dict(label.split("=", 1) for label in labels or ())


def files(store: Store, labels: Labels = None) -> None:
    """Print the folder with the files that one run has kept."""
    from ..sweeps import run_folder

    print(run_folder(store, **_by_key(labels)))


def replay(
    store: Store,
    labels: Labels = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the whole trace as CSV, or all that a program printed."
        ),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Print every evaluation.")] = False,
) -> None:
    """Repeat one run here, bit for bit, and show its trace."""
    from ..sweeps.replay import replay as repeat

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", UserWarning)
        trace = repeat(store, **_by_key(labels))
    result = trace.attrs
    say(result["run"])
    (_say_outputs if "printed" in result else _say_trace)(trace, out, everything)
    if result["earlier_revision"]:
        say(result["earlier_revision"])
    for warning in heard:
        complain(str(warning.message))
    if result["reproduced"]:
        say("This is identical to the stored result.")
    elif result["stored_status"] in ("pending", "skipped"):
        say(f"The store has no result to compare with: the run is {result['stored_status']}.")
    else:
        raise typer.Exit(1)
    if result["traceback"]:
        raise typer.Exit(1)


def _say_trace(trace: "Dataset", out: Path | None, everything: bool) -> None:
    """Print the evaluations of a solver's run, and write them to `out` as CSV."""
    import numpy as np

    names = ("evaluation", "iteration", "accepted", "step", "f")
    rows = [
        list(map(repr, row)) for row in zip(*(trace[n].values.tolist() for n in names), strict=True)
    ]
    points = trace.x.values if "x" in trace else np.empty((len(rows), 0))
    if out:
        header = [*names, *(f"x{i + 1}" for i in range(points.shape[1]))]
        lines = (
            ",".join([*row, *map(repr, x.tolist())]) for row, x in zip(rows, points, strict=True)
        )
        _write(out, "\n".join([",".join(header), *lines, ""]))

    more = " …" if points.shape[1] > 4 else ""
    for row, x in zip(rows, points[:, :4], strict=True):
        row[2] = "yes" if row[2] == "True" else ""
        row.append(" ".join(f"{value:.6g}" for value in x) + more)
    if not everything and len(rows) > 20 * _ROWS_SHOWN:
        rows[_ROWS_SHOWN:-_ROWS_SHOWN] = [["…", "", "", "", "", "--all prints these too"]]
    result = trace.attrs
    say_table([[*names, "x"], *rows], right=[0, 1])
    say(
        result["traceback"]
        or f"{result['status']} after {result['iterations']} iterations and "
        f"{result['evaluations']} evaluations: f = {result['f']!r}, "
        f"stationarity = {result['stationarity']:.3g}"
    )


def _say_outputs(trace: "Dataset", out: Path | None, everything: bool) -> None:
    """Print what a task printed and its outputs, and write the former to `out`."""
    from ..base.options import spell

    lines = trace.attrs["printed"].splitlines()
    if out:
        _write(out, trace.attrs["printed"])
    if not everything and len(lines) > 20 * _ROWS_SHOWN:
        lines[_ROWS_SHOWN:-_ROWS_SHOWN] = ["… --all prints these too"]
    for line in lines:
        say(f"| {line}")
    say(trace.attrs["traceback"] or trace.attrs["status"])
    for name, output in trace.data_vars.items():
        say(f"  {name} = {spell(output.values.tolist(), 10_000 if everything else 200)}")


def _write(file: Path, text: str) -> None:
    try:
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise typer.BadParameter(f"{file} cannot be written ({error.strerror}).") from None
