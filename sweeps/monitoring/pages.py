"""The sweep's page, which its driver serves, and so can any process that sees its store.

The page is fixed text, and draws with the BokehJS that is installed. So no server imports bokeh,
or does anything for the page while nobody looks at it.
"""

import html
import json
import shlex
import uuid
from collections.abc import Callable, Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from time import process_time

from ...base.errors import InputError
from ...cluster import PROGRESS_ROUTE, Pages
from ..store.manifest import read_manifest
from ..store.swap import is_vacant
from ..wording import progress_line
from .follower import Follower
from .one_run import describe_run
from .progress import IDLE, Progress, Snapshot
from .results import LiveResults

_LARGE = 100_000  # A sweep of this many runs is large. page.js has the same limit.
_SCRIPTS = ("plots.js", "elements.js", "runs.js", "page.js")
_HTML, _JSON = "text/html; charset=utf-8", "application/json"
_SCRIPT = "text/javascript; charset=utf-8"


class DriverPages:
    """The pages that a driver serves.

    Reading the results may take 1% of a core, or for a large sweep 1.5% of the driver's CPU time.
    An open page keeps a request for last.json waiting, which the pool answers as it closes.
    """

    def __init__(self, store: Path, progress: Progress) -> None:
        is_large = progress.total >= _LARGE
        results = LiveResults(store, 0.015, process_time) if is_large else LiveResults(store, 0.01)
        self._progress, self._results = progress, results
        self._about = {"driver": uuid.uuid4().hex, "store": shlex.quote(str(store))}
        self.ending = "interrupted"
        """How the driver's work ended: "finished", "handed over", or why it stopped."""
        self.routes: Pages = {
            **_pages(store, self._snapshot, results),
            "/sweep/last.json": self._last,
            PROGRESS_ROUTE: self._bar,
        }

    def note_error(self, _: object, error: BaseException | None, __: object) -> None:
        """As an exit callback, make any `error` the `ending`."""
        if error:
            self.ending = str(error) or "interrupted"

    def _snapshot(self) -> Snapshot:
        return self._progress.snapshot() | self._about

    def _last(self, query: Mapping[str, str]) -> tuple[str, str]:
        state = self.ending if self.ending in ("finished", "handed over") else "stopped"
        sweep = self._snapshot() | IDLE | {"state": state, "reason": self.ending}
        return _JSON, json.dumps({"sweep": sweep, "results": json.loads(self._results.last(query))})

    def _bar(self, _: Mapping[str, str]) -> tuple[str, str]:
        now = self._progress.snapshot()
        bar = f'<progress value="{now["done"]}" max="{now["total"]}" style="width: 100%">'
        words = html.escape(f"{now['name']}: {progress_line(now)}")
        return _HTML, f'<p><a href="sweep">{words}</a></p>{bar}</progress>'


def store_pages(store: Path) -> Pages:
    """Return the pages for `wolfepack dashboard --serve`, which has only the store to go by.

    The store need not exist yet, as long as its folder does.
    """
    if not (store.parent.is_dir() and is_vacant(store)):
        read_manifest(store)
    follower = cache(lambda: Follower(store))

    def snapshot() -> Snapshot:
        if is_vacant(store):
            raise InputError(f"{store}: there is no such store yet. The page will wait for it.")
        return follower().snapshot() | {"store": shlex.quote(str(store))}

    return _pages(store, snapshot, LiveResults(store, 0.25))


def _pages(store: Path, snapshot: Callable[[], Snapshot], results: LiveResults) -> Pages:
    here = Path(__file__).parent
    return {
        "/sweep": lambda _: (_HTML, _text(here, "page.html")),
        "/sweep.json": lambda _: (_JSON, json.dumps(snapshot())),
        "/sweep/results.json": lambda query: (_JSON, results.answer(query)),
        "/sweep/run.json": lambda query: (_JSON, json.dumps(describe_run(store, query))),
        "/sweep/page.js": lambda _: (_SCRIPT, _text(here, *_SCRIPTS)),
        "/sweep/bokeh.js": lambda _: (_SCRIPT, _text(_bokeh(), "bokeh.min.js", "bokeh-api.min.js")),
    }


def _text(folder: Path, *names: str) -> str:
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in names)


def _bokeh() -> Path:
    spec = find_spec("bokeh")
    assert spec and spec.origin
    return Path(spec.origin).parent / "server/static/js"
