"""Serves the caller's web pages on loopback, beside dask's dashboard or by themselves."""

import asyncio
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from tornado import httpserver, httputil, ioloop, iostream, netutil, web

from ..errors import ClusterError
from .pool import PROGRESS_ROUTE, Page, Pages

if TYPE_CHECKING:
    from distributed import Scheduler

_USUAL_PORT = 8790  # This avoids dask's 8787, which a driver on this host may want.
_LAST_SECONDS = 30.0  # A closing pool waits this long at most for its last answers to be sent.


class Waiting:
    """The requests that are to be answered as the server closes.

    So a page learns how things ended, even in a hidden tab, where a browser slows its timers.
    """

    def __init__(self) -> None:
        self.requests: dict[_PageHandler, Any] = {}
        """The asyncio task of each request."""

    async def answer(self) -> None:
        """Answer them, and return once the answers are sent."""
        for request in self.requests:
            request.woken.set()
        if self.requests:
            await asyncio.wait(list(self.requests.values()), timeout=_LAST_SECONDS)


class _PageHandler(web.RequestHandler):
    def initialize(self, page: Page, waiting: Waiting) -> None:
        self._page, self._waiting, self.woken = page, waiting.requests, asyncio.Event()

    def on_connection_close(self) -> None:
        self._waiting.pop(self, None)
        self.woken.set()

    async def get(self) -> None:
        query = {key: self.get_query_argument(key) for key in self.request.query_arguments}
        if "at_end" in query:
            self._waiting[self] = asyncio.current_task()
            await self.woken.wait()
            if self not in self._waiting:  # The browser has left.
                return
        try:
            # This event loop is the scheduler's too, so a slow page must not hold it.
            content_type, body = await asyncio.to_thread(self._page, query)
        except ValueError as error:  # A page raises this with a message for the user.
            self.set_status(503)
            content_type, body = "text/plain; charset=utf-8", str(error)
        self.set_header("Content-Type", content_type)
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")
        with suppress(iostream.StreamClosedError):
            await self.finish(body.encode(errors="replace"))

    def compute_etag(self) -> None:
        """Send no ETag. The pages are never cached, so hashing them would be wasted."""


def _routes(pages: Pages, waiting: Waiting) -> list[Any]:
    return [
        (re.escape(route), _PageHandler, {"page": page, "waiting": waiting})
        for route, page in pages.items()
    ]


def _status_page(progress: Page, scheduler: "Scheduler", extra: Any, document: Any) -> None:
    """Fill in dask's status page, with `progress` in place of its bars.

    Those count the dask tasks that are out at the moment, which says nothing of the whole work.
    """
    from bokeh.models.widgets.markups import Div
    from distributed.dashboard.components.scheduler import status_doc

    status_doc(scheduler, extra, document)
    document.remove_root(document.get_model_by_name("task_progress"))
    bar = Div(text=progress({})[1], name="task_progress", sizing_mode="stretch_width")
    bar.update(disable_math=True, stylesheets=[".bk-clearfix { width: 100%; font-size: 15px; }"])
    document.add_root(bar)
    document.add_periodic_callback(lambda: bar.update(text=progress({})[1]), 1000)


class _PlotsOnDemand(web.Application):
    """Stands in for dask's plots until they are first asked for.

    Importing bokeh takes longer than starting a pool, and most pools are never looked at.
    """

    def __init__(self, scheduler: "Scheduler", pages: Pages) -> None:
        super().__init__()
        self._scheduler = scheduler
        self._pages = pages

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        from distributed.dashboard.core import BokehApplication
        from distributed.dashboard.scheduler import applications, template_variables

        scheduler = self._scheduler
        site = scheduler.http_application
        variables, plots = template_variables(scheduler), dict(applications)
        variables["pages"][:0] = [route.lstrip("/") for route in self._pages][:1]
        if progress := self._pages.get(PROGRESS_ROUTE):
            plots["/status"] = partial(_status_page, progress)
        server = BokehApplication(plots, scheduler, template_variables=variables)
        server.add_handlers(".*", [("/", web.RedirectHandler, {"url": "status"})])
        server.initialize(ioloop.IOLoop.current())
        server.start()
        # The list is replaced, not changed, because the router is iterating over it.
        site.applications = [other for other in site.applications if other is not self]
        site.add_application(server)
        return site.find_handler(request, **options)


def serve(scheduler: "Scheduler", pages: Pages, waiting: Waiting) -> str:
    """Add `pages` and dask's plots to the scheduler's web server; return the status page's URL."""
    site = scheduler.http_application
    site.add_application(web.Application(_routes(pages, waiting)))
    site.add_application(_PlotsOnDemand(scheduler, pages))
    # Dask's own dashboard_link names the scheduler's host, where the dashboard does not listen.
    return f"http://127.0.0.1:{scheduler.service_ports['dashboard']}/status"


async def serve_alone(pages: Pages, port: int | None, ready: Callable[[str], None]) -> None:
    """Serve `pages` for ever, with no dask scheduler. `ready` gets the first page's address.

    If `port` is None, the server takes the usual port, or any free one if that is in use.
    """
    for choice in [_USUAL_PORT, 0] if port is None else [port]:
        try:
            sockets = netutil.bind_sockets(choice, "127.0.0.1")
            break
        except OSError as error:
            trouble = f"Port {choice} cannot be used ({error.strerror}). Choose another."
    else:
        raise ClusterError(trouble)
    logging.getLogger("tornado.access").disabled = True
    first = next(iter(pages))
    home = "/", web.RedirectHandler, {"url": first[1:], "permanent": False}
    site = web.Application([*_routes(pages, Waiting()), home])
    httpserver.HTTPServer(site).add_sockets(sockets)
    ready(f"http://127.0.0.1:{sockets[0].getsockname()[1]}{first}")
    await asyncio.Event().wait()
