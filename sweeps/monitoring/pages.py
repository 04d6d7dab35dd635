"""The sweep's page, which its driver serves, and so can any process that sees its store.

The page is fixed text, and draws with the BokehJS that is installed. So no server imports bokeh,
or does anything for the page while nobody looks at it.
"""

import json
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from ...cluster import Pages
from .follower import Follower
from .progress import Progress, Snapshot
from .results import LiveResults

_DRIVERS_SHARE, _SERVERS_SHARE = 0.005, 0.25  # of a core, for reading results
_SCRIPT = "text/javascript; charset=utf-8"


def driver_pages(store: Path, progress: Progress) -> Pages:
    return _pages(store, progress.snapshot, _DRIVERS_SHARE)


def store_pages(store: Path) -> Pages:
    return _pages(store, Follower(store).snapshot, _SERVERS_SHARE)


def _pages(store: Path, snapshot: Callable[[], Snapshot], share: float) -> Pages:
    results, here = LiveResults(store, share), Path(__file__).parent
    return {
        "/sweep": lambda _: ("text/html; charset=utf-8", _text(here, "page.html")),
        "/sweep.json": lambda _: ("application/json", json.dumps(snapshot())),
        "/sweep/results.json": lambda query: ("application/json", results.answer(query)),
        "/sweep/page.js": lambda _: (_SCRIPT, _text(here, "plots.js", "page.js")),
        "/sweep/bokeh.js": lambda _: (_SCRIPT, _text(_bokeh(), "bokeh.min.js", "bokeh-api.min.js")),
    }


def _text(folder: Path, *names: str) -> str:
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in names)


def _bokeh() -> Path:
    spec = find_spec("bokeh")
    assert spec and spec.origin
    return Path(spec.origin).parent / "server/static/js"
