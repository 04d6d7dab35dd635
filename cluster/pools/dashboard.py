"""Dask's dashboard on loopback, with the caller's own pages beside dask's."""

import asyncio
import re
from typing import Any

from distributed import Scheduler
from tornado import httputil, web

from .pool import Page, Pages


class _PageHandler(web.RequestHandler):
    def initialize(self, page: Page) -> None:
        self._page = page

    async def get(self) -> None:
        # This event loop is the scheduler's too, so a slow page must not hold it.
        content_type, body = await asyncio.to_thread(self._page)
        self.set_header("Content-Type", content_type)
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.write(body.encode(errors="replace"))


class _PlotsOnDemand(web.Application):
    """Stands in for dask's plots until they are first asked for.

    Importing bokeh takes longer than starting a pool, and most pools are never looked at.
    """

    def __init__(self, scheduler: Scheduler, links: list[str]) -> None:
        super().__init__()
        self._scheduler = scheduler
        self._links = links

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        from distributed.dashboard.scheduler import connect, template_variables

        scheduler = self._scheduler
        site = scheduler.http_application
        template_variables(scheduler)["pages"][:0] = self._links
        # A new list, because the router is walking the old one.
        site.applications = [other for other in site.applications if other is not self]
        connect(site, scheduler.http_server, scheduler, prefix="/")
        return site.find_handler(request, **options)


def serve(scheduler: Scheduler, pages: Pages) -> str:
    """Add `pages` and dask's plots to the scheduler's web server; return the status page's URL."""
    site = scheduler.http_application
    routes = [(re.escape(route), _PageHandler, {"page": page}) for route, page in pages.items()]
    site.add_application(web.Application(list(routes)))
    site.add_application(_PlotsOnDemand(scheduler, [route.lstrip("/") for route in pages][:1]))
    # Dask's own dashboard_link names the scheduler's host, where the dashboard does not listen.
    return f"http://127.0.0.1:{scheduler.service_ports['dashboard']}/status"
