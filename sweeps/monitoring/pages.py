"""The sweep's page, which its driver serves, and so can any process that sees its store.

The page is fixed text, and draws with the BokehJS that is installed. So no server imports bokeh,
or does anything for the page while nobody looks at it.
"""

import json
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from time import process_time

from ...cluster import Pages
from .follower import Follower
from .progress import Progress, Snapshot
from .results import LiveResults

_LARGE = 100_000  # A sweep of this many runs is large. page.js has the same limit.
_SCRIPT = "text/javascript; charset=utf-8"


def driver_pages(store: Path, progress: Progress) -> Pages:
    """Return the pages for a driver to serve.

    Reading the results may take 1% of a core, or for a large sweep 1.5% of the driver's CPU time.
    """
    is_large = progress.total >= _LARGE
    results = LiveResults(store, 0.015, process_time) if is_large else LiveResults(store, 0.01)
    return _pages(progress.snapshot, results)


def store_pages(store: Path) -> Pages:
    """Return the pages for `wolfepack dashboard --serve`, which has only the store to go by."""
    return _pages(Follower(store).snapshot, LiveResults(store, 0.25))


def _pages(snapshot: Callable[[], Snapshot], results: LiveResults) -> Pages:
    here = Path(__file__).parent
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
