"""The sweep's page on the dask dashboard."""

import json
from collections.abc import Callable
from importlib import resources

from .progress import Snapshot


def pages(snapshot: Callable[[], Snapshot]) -> dict[str, Callable[[], tuple[str, str]]]:
    """The page is fixed text. It fetches the figures as JSON, and shows all text as text."""

    def html() -> tuple[str, str]:
        page = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        return "text/html; charset=utf-8", page

    return {"/sweep": html, "/sweep.json": lambda: ("application/json", json.dumps(snapshot()))}
