"""The page that shows every study that has been run into a folder."""

import base64
from pathlib import Path

from ..output import render, writing
from . import STUDIES
from .outcome import Outcome

INDEX = "index.html"


def write_index(out: Path) -> Path:
    """Write the page and return its path. The figures are embedded, so it can be sent alone."""
    found = [(study, Outcome.load(out / study.name)) for study in STUDIES.values()]
    entries = [
        (s, outcome, _image(out / s.name / outcome.figure)) for s, outcome in found if outcome
    ]
    with writing(path := out / INDEX) as file:
        file.write(render("studies/index.html", {"entries": entries}))
    return path


def _image(path: Path) -> str:
    if not path.is_file():
        return ""
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
