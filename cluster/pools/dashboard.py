"""Serves the caller's web pages on loopback, beside dask's dashboard or by themselves."""

import asyncio
import logging
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tornado import httpserver, httputil, netutil, web

from ..errors import ClusterError
from .pool import Page, Pages

if TYPE_CHECKING:
    from distributed import Scheduler

_USUAL_PORT = 8790  # This avoids dask's 8787, which a driver on this host may want.


class _PageHandler(web.RequestHandler):
    def initialize(self, page: Page) -> None:
        self._page = page

    async def get(self) -> None:
        query = {key: self.get_query_argument(key) for key in self.request.query_arguments}
        try:
            # This event loop is the scheduler's too, so a slow page must not hold it.
            content_type, body = await asyncio.to_thread(self._page, query)
        except ValueError as error:  # A page raises this with a message for the user.
            self.set_status(503)
            content_type, body = "text/plain; charset=utf-8", str(error)
        self.set_header("Content-Type", content_type)
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.write(body.encode(errors="replace"))

    def compute_etag(self) -> None:
        """Send no ETag. The pages are never cached, so hashing them would be wasted."""


def _routes(pages: Pages) -> list[Any]:
    return [(re.escape(route), _PageHandler, {"page": page}) for route, page in pages.items()]


class _PlotsOnDemand(web.Application):
    """Stands in for dask's plots until they are first asked for.

    Importing bokeh takes longer than starting a pool, and most pools are never looked at.
    """

    def __init__(self, scheduler: "Scheduler", links: list[str]) -> None:
        super().__init__()
        self._scheduler = scheduler
        self._links = links

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        from distributed.dashboard.scheduler import connect, template_variables

        scheduler = self._scheduler
        site = scheduler.http_application
        template_variables(scheduler)["pages"][:0] = self._links
        # The list is replaced, not changed, because the router is iterating over it.
        site.applications = [other for other in site.applications if other is not self]
        connect(site, scheduler.http_server, scheduler, prefix="/")
        return site.find_handler(request, **options)


def serve(scheduler: "Scheduler", pages: Pages) -> str:
    """Add `pages` and dask's plots to the scheduler's web server; return the status page's URL."""
    site = scheduler.http_application
    site.add_application(web.Application(_routes(pages)))
    site.add_application(_PlotsOnDemand(scheduler, [route.lstrip("/") for route in pages][:1]))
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
    site = web.Application(
        [*_routes(pages), ("/", web.RedirectHandler, {"url": first[1:], "permanent": False})]
    )
    httpserver.HTTPServer(site).add_sockets(sockets)
    ready(f"http://127.0.0.1:{sockets[0].getsockname()[1]}{first}")
    await asyncio.Event().wait()
