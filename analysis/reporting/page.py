"""Putting a report together."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from ...base.errors import InputError
from ...base.status import Status
from ...sweeps import Store, live_owner, spending, stated
from ...sweeps.comparing import FAULTS
from ...sweeps.wording import duration
from ..cells import Dims, coded, sides, values
from ..criterion import TOLERANCE
from ..output import render, spare_other_page, writing
from ..plots.distributions import STATUS_LOOKS
from . import figures, text
from .comparison import comparison
from .contents import Content
from .histories import histories
from .metric import metric_section
from .runs import Runs
from .sample import caveat
from .source import Source, source_of

_FAILURES_SHOWN = 10


def report(
    store: str | os.PathLike[str] | xr.Dataset,
    file: str | os.PathLike[str] | None = None,
    *,
    metric: str | None = None,
    maximize: bool = False,
    pool: Dims = (),
    tolerance: float = TOLERANCE,
) -> Path:
    """Write one HTML page about a sweep, finished or not. It needs no other file and no network.

    Parameters
    ----------
    store : path or xarray.Dataset
        Whatever `open_results` takes; or a Dataset from it, which may be a selection.
    file : path, optional
        The page to write. By default it goes in the current folder under the store's name, where
        it replaces an earlier report but no other file.
    metric : str, optional
        A result to open the page with. The settings are ranked by it, as by `best`.
    maximize : bool
        Whether a higher metric is better.
    pool : str or sequence of str
        The dimensions to average over, beside ``start``.
    tolerance : float
        The tolerance of the test by which solvers are compared, which is that of `solved`.

    Returns
    -------
    pathlib.Path
        The path of the page.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def parabola(a):
    ...     return (a - 2) ** 2
    >>> ds = wp.run({"task": {"name": parabola, "a": [0, 1, 2, 3]}}, "a.zarr", progress=False)
    >>> print(wp.analysis.report("a.zarr", metric="f"))
    a.html
    """
    source = source_of(store)
    path = Path(f"{source.name.removesuffix('.zarr')}.html" if file is None else file).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name of a report should end in .html.")
    if file is None:
        spare_other_page(path)
    with writing(path) as opened:
        running = bool(source.folder and live_owner(source.folder))
        runs = Runs(coded(source.ds), metric, maximize, pool, tolerance)
        opened.write(render("reporting/page.html", _contents(source, runs, running)))
    return path


def _opening_sections(runs: Runs) -> Iterator[tuple[str, Iterator[Content]]]:
    """Yield the heading and the contents of each section that comes before "Outcomes"."""
    if runs.metric is not None:
        yield f"Best settings by {runs.metric}", metric_section(runs, runs.metric)
    side = sides(runs.sampled)[-1]
    heading = f"{side.capitalize() if runs.sampled.sizes[side] > 1 else 'Setting'}s compared"
    yield heading if len(runs.contenders) > 1 else "Results", comparison(runs)
    yield "Convergence", histories(runs)


def _nonempty(runs: Runs, sections: Iterator[tuple[str, Iterator[Content]]]) -> list[Any]:
    """List the sections that have something to show. Before any run has finished, none has."""
    listed = [(heading, list(items)) for heading, items in sections] if runs.contenders else []
    return [(heading, items) for heading, items in listed if items]


def _contents(source: Source, runs: Runs, running: bool) -> dict[str, Any]:
    """Gather the variables of the template ``page.html``."""
    ds, sampled, manifest = runs.whole, runs.sampled, source.manifest
    tables = [(side, entry) for side in manifest.sides for entry in manifest.sides[side]]
    rows = text.outcome_rows(ds, sampled, runs.records)
    counts = sum((Counter(row["counts"]) for row in rows), Counter[str]())
    failures = source.failures() if any(counts[name] for name in FAULTS) else []
    seconds = float(values(ds, "seconds", ...).sum())
    return {
        "name": manifest.name,
        "outdated": manifest.outdated(),
        "refused": manifest.refused,
        "state": ("running" if running else "unfinished") if counts["pending"] else "finished",
        "counts": counts,
        "total": counts.total(),
        "time": duration(seconds) if seconds >= 1 else "less than a second",
        "statuses": [status for status in (*STATUS_LOOKS, Status.pending) if counts[status.name]],
        "colours": {status.name: _swatch(*look) for status, look in STATUS_LOOKS.items()},
        "sides": sides(ds),
        "tables": [text.table_row(manifest, side, entry) for side, entry in tables],
        "mixed": ds.attrs["mixed"],
        "rows": rows,
        "caveat": caveat(sampled, ds),
        "answers": _nonempty(runs, _opening_sections(runs)),
        "stated": stated(json.loads(ds.attrs.get("answers", "{}"))),
        "endings": list(figures.endings(sampled, runs.pooled)),
        "sections": _nonempty(runs, figures.sections(runs)),
        "runs": runs,
        "failures": failures[:_FAILURES_SHOWN],
        "unshown": len(failures[_FAILURES_SHOWN:]),
        "spending": spending(Store(source.folder)) if source.folder else [],
        "recipe": text.recipe(manifest, Path(source.name)),
        **{key: json.loads(ds.attrs[key]) for key in ("versions", "hashes", "kept")},
    }


def _swatch(colour: str, hatch: str) -> str:
    """Return a CSS background that looks like a status's bar in `plot_outcomes`."""
    return f"repeating-linear-gradient(135deg, {colour} 0 2px, #fff 0 3px)" if hatch else colour
