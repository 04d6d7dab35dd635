"""Putting a report together."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...base.status import Status
from ...sweeps import failure_groups, live_owner, locate, open_results, read_manifest
from ...sweeps.wording import duration, plural
from ..cells import FAULTS, Dims, coded, sides, values
from ..criterion import TOLERANCE
from ..output import render, spare_other_page, writing
from ..plots.distributions import STATUS_LOOKS
from . import figures, text
from .comparison import comparison
from .histories import histories
from .parts import Part
from .runs import Runs
from .sample import caveat
from .subject import subject

_FAILURES_SHOWN = 10


def report(
    store: str | os.PathLike[str],
    file: str | os.PathLike[str] | None = None,
    *,
    metric: str | None = None,
    maximize: bool = False,
    pool: Dims = (),
    tolerance: float = TOLERANCE,
) -> Path:
    """Write one HTML page about a sweep, finished or not, and return its path.

    The page needs no other file and no network. By default it goes in the current folder, under
    the store's name, where it replaces an earlier report but no other file.

    A `metric` becomes its subject, with the settings ranked as by `best`. The dimensions in `pool`
    are averaged over, as the starts are. Solvers are compared by the test of `solved`, with this
    `tolerance`.
    """
    folder = locate(os.fspath(store))
    read_manifest(folder)
    path = Path(f"{folder.name.removesuffix('.zarr')}.html" if file is None else file).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name of a report should end in .html.")
    if file is None:
        spare_other_page(path)
    with writing(path) as opened:
        running = live_owner(folder) is not None
        runs = Runs(coded(open_results(folder)), metric, maximize, pool, tolerance)
        opened.write(render("reporting/page.html", _contents(folder, runs, running)))
    return path


def _answers(runs: Runs) -> Iterator[tuple[str, Iterator[Part]]]:
    """What comes before the account of how the runs ended."""
    if runs.metric is not None:
        yield f"Best settings by {runs.metric}", subject(runs)
    side = sides(runs.part)[-1]
    heading = f"{side.capitalize() if runs.part.sizes[side] > 1 else 'Setting'}s compared"
    yield heading if len(runs.contenders) > 1 else "Results", comparison(runs)
    yield "Convergence", histories(runs)


def _filled(runs: Runs, sections: Iterator[tuple[str, Iterator[Part]]]) -> list[Any]:
    listed = [(heading, list(parts)) for heading, parts in sections] if runs.contenders else []
    return [(heading, parts) for heading, parts in listed if parts]


def _contents(folder: Path, runs: Runs, running: bool) -> dict[str, Any]:
    ds, part, manifest = runs.whole, runs.part, read_manifest(folder)
    rows = text.outcome_rows(ds, part, runs.records)
    counts = sum((Counter(row["counts"]) for row in rows), Counter[str]())
    failures = failure_groups(folder) if any(counts[name] for name in FAULTS) else []
    seconds = float(values(ds, "seconds", ...).sum())
    return {
        "name": manifest.name,
        "state": ("running" if running else "unfinished") if counts["pending"] else "finished",
        "written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "counts": counts,
        "total": counts.total(),
        "time": duration(seconds) if seconds >= 1 else "less than a second",
        "statuses": [status for status in (*STATUS_LOOKS, Status.pending) if counts[status.name]],
        "colours": {status.name: _swatch(*look) for status, look in STATUS_LOOKS.items()},
        "sides": sides(ds),
        "tables": text.tables_run(manifest),
        "outdated": manifest.outdated(),
        "mixed": ds.attrs["mixed"],
        "refused": manifest.refused,
        "rows": rows,
        "caveat": caveat(part, ds),
        "answers": _filled(runs, _answers(runs)),
        "endings": list(figures.endings(part, runs.pooled)),
        "sections": _filled(runs, figures.sections(runs)),
        "runs": runs,
        "failures": failures[:_FAILURES_SHOWN],
        "unshown": len(failures[_FAILURES_SHOWN:]),
        "recipe": text.recipe(manifest, folder),
        "plural": plural,
        **{key: json.loads(ds.attrs[key]) for key in ("versions", "hashes", "kept")},
    }


def _swatch(colour: str, hatch: str) -> str:
    """A CSS background like the status's bar."""
    return f"repeating-linear-gradient(135deg, {colour} 0 2px, #fff 0 3px)" if hatch else colour
