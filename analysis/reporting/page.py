"""Putting a report together."""

import base64
import io
import json
import os
import warnings
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ...problems.interface.errors import InputError
from ...solvers.status import Status
from ...sweeps import failure_groups, live_owner, locate, open_results, read_manifest
from ...sweeps.wording import duration, plural
from ..cells import FAULTS, coded, sides, values
from ..output import render, spare_other_page, writing
from ..plots.distributions import STATUS_LOOKS
from . import figures, text
from .sample import MOST_NUMBERS, caveat, sample

_FAILURES_SHOWN = 10


def report(store: str | os.PathLike[str], file: str | os.PathLike[str] | None = None) -> Path:
    """Write one HTML page about a sweep, finished or not, and return its path.

    The page needs no other file and no network. By default it goes in the current folder, under
    the store's name, where it replaces an earlier report but no other file.
    """
    folder = locate(os.fspath(store))
    read_manifest(folder)
    path = Path(f"{folder.name.removesuffix('.zarr')}.html" if file is None else file).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name of a report should end in .html.")
    if file is None:
        spare_other_page(path)
    with writing(path) as opened:
        opened.write(render("reporting/page.html", _contents(folder)))
    return path


def _contents(folder: Path) -> dict[str, Any]:
    running, manifest = live_owner(folder) is not None, read_manifest(folder)
    ds = coded(open_results(folder))
    part = sample(ds[["status", *figures.shown_numbers(ds)]], MOST_NUMBERS).compute()
    rows = text.outcome_rows(ds, part)
    counts = sum((Counter(row["counts"]) for row in rows), Counter[str]())
    failures = failure_groups(folder) if any(counts[name] for name in FAULTS) else []
    seconds = float(values(ds, "seconds", ...).sum())
    sections = [
        (heading, [(_image(picture), picture.caption) for picture in pictures])
        for heading, pictures in figures.sections(part, ds)
    ]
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
        "sections": [(heading, images) for heading, images in sections if images],
        "failures": failures[:_FAILURES_SHOWN],
        "unshown": len(failures[_FAILURES_SHOWN:]),
        "recipe": text.recipe(manifest, folder),
        "plural": plural,
        **{key: json.loads(ds.attrs[key]) for key in ("versions", "hashes", "kept")},
    }


def _swatch(colour: str, hatch: str) -> str:
    """A CSS background like the status's bar."""
    return f"repeating-linear-gradient(135deg, {colour} 0 2px, #fff 0 3px)" if hatch else colour


def _image(picture: figures.Picture) -> str:
    """As a data address. In an image, an SVG can run no script and shares no ids with others."""
    # The browser sets the text, so that a label may be in any script.
    looks: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "wolfepack"}]
    with matplotlib.style.context(looks), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        layout = ConstrainedLayoutEngine()
        figure = Figure(figsize=(picture.width, picture.height), layout=layout)
        ax = picture.draw(ax=figure.subplots())
        if legend := ax.get_legend():  # which widens the image, and never squeezes the axes
            legend.set_in_layout(False)
        layout.execute(figure)
        figure.set_layout_engine("none")
        if legend:
            legend.set_in_layout(True)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", bbox_inches="tight", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
