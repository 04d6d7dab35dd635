"""One page for every study that has been run into a folder."""

import base64
from datetime import UTC, datetime
from pathlib import Path

from ..output import render, writing
from . import STUDIES
from .outcome import Outcome

INDEX = "index.html"


def write_index(out: Path) -> Path:
    """It holds its figures, so that it can be sent alone."""
    found = [(study, Outcome.load(out / study.name)) for study in STUDIES.values()]
    entries = [
        (s, outcome, _image(out / s.name / outcome.figure)) for s, outcome in found if outcome
    ]
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    with writing(path := out / INDEX) as file:
        file.write(render("studies/index.html", {"entries": entries, "written": written}))
    return path


def _image(path: Path) -> str:
    if not path.is_file():
        return ""
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
