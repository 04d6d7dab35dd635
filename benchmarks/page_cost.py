"""What an open page costs the driver of a million runs, as a share of its CPU time.

Two runs of a sweep differ by more than the page costs, so both sides come from one run. Threads
that the page shares with the driver cannot be timed apart. So a second process serves the driver's
pages from the same store, under the driver's limit, and all its CPU time counts. So does all that
the driver spends on the timeline, on listing long runs, and on saving its account of progress.
A third process asks what the page asks, as often. Imports are left out of both sides.
"""

import json
import multiprocessing
import tempfile
import threading
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from unittest import mock
from urllib.request import urlopen

import psutil

import wolfepack as wp
from wolfepack.cluster import serve_pages
from wolfepack.cluster.pools import dashboard  # noqa: F401, so that importing it is not timed
from wolfepack.sweeps.driving import driver
from wolfepack.sweeps.monitoring import pages
from wolfepack.sweeps.monitoring.progress import published
from wolfepack.sweeps.monitoring.timeline import Timeline

from .measure import DEMO, print_table

STARTS = 23_810  # of 42 settings


def serve(store: Path, addresses, ended, figures) -> None:
    while not published(store).get("page"):
        time.sleep(0.2)
    began, parent = time.process_time(), psutil.Process().parent()
    progress = SimpleNamespace(snapshot=lambda: published(store), total=published(store)["total"])
    with mock.patch.object(pages, "process_time", lambda: sum(parent.cpu_times()[:2])):
        routes = pages.DriverPages(store, progress).routes
    threading.Thread(target=serve_pages, args=(routes, 0, addresses.put), daemon=True).start()
    ended.wait()
    figures.put(time.process_time() - began)


def read(addresses, updates) -> None:
    page, routes, done = addresses.get(), ["", "/bokeh.js", "/page.js"], 0
    while True:
        for route in (*routes, ".json", "/results.json"):
            with urlopen(page + route) as reply:
                content = reply.read()
        routes, before, done = [], done, json.loads(content)["done"]
        updates.value += done > before
        time.sleep(5)


def timed(owner: object, name: str, times: list[float]):
    function = getattr(owner, name)

    def timing(*arguments):
        began = time.thread_time()
        found = function(*arguments)
        times.append(time.thread_time() - began)
        return found

    return mock.patch.object(owner, name, timing)


def main() -> None:
    sweep, context = tomllib.loads(DEMO.read_text()), multiprocessing.get_context("spawn")
    addresses, figures, ended = context.Queue(), context.Queue(), context.Event()
    updates, times = context.Value("i"), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = folder / "sweep.zarr"
        server = context.Process(target=serve, args=(store, addresses, ended, figures), daemon=True)
        reader = context.Process(target=read, args=(addresses, updates), daemon=True)
        server.start()
        reader.start()
        stack.enter_context(mock.patch("wolfepack.sweeps.api.results_of"))
        wp.run(sweep | {"start": {"count": 1}}, folder / "first.zarr", workers=1, progress=False)
        for owner, name in ((driver, "long_runs"), (driver, "publish"), (Timeline, "note")):
            stack.enter_context(timed(owner, name, times))

        began, began_cpu = time.monotonic(), time.process_time()
        wp.run(sweep | {"start": {"count": STARTS}}, store, workers=2, progress=False)
        elapsed, total = time.monotonic() - began, time.process_time() - began_cpu
        reader.terminate()
        ended.set()
        serving, account = figures.get(), sum(times)
    rest = total - account
    seconds = [f"{figure:.2f} s" for figure in (elapsed, rest, account, serving)]
    print_table(
        ["Elapsed", "The driver's other work", "Its account", "Serving", "Ratio", "Updates"],
        [[*seconds, f"{(account + serving) / rest:.1%}", updates.value]],
    )


if __name__ == "__main__":
    main()
