"""What an open page costs the driver of a million runs, as a share of its CPU time.

The README's sweep is made with and without a reader, in turn. The reader is another process, which
asks for what the page asks for, as often. Without one, the timeline and the list of long runs are
turned off too. Imports are left out of both, and would lower the share.
"""

import contextlib
import json
import multiprocessing
import statistics
import tempfile
import time
import tomllib
from pathlib import Path
from unittest import mock
from urllib.request import urlopen

import wolfepack as wp

from .measure import DEMO, print_table

STARTS = 23_810  # of 42 settings
PAIRS = 7


def read(store: Path, answers) -> None:
    page = None
    while not page:
        time.sleep(0.05)
        with contextlib.suppress(OSError):
            page = json.loads((store / "wolfepack/state.json").read_bytes()).get("page")
    routes = ["", "/bokeh.js", "/page.js"]
    with contextlib.suppress(OSError):  # once the driver has ended
        while True:
            for route in (*routes, ".json", "/results.json"):
                with urlopen(page + route) as reply:
                    content = reply.read()
            answers.put(json.loads(content)["done"])
            routes = []
            time.sleep(2)


def cost(starts: int, is_read: bool) -> tuple[float, int]:
    """The driver's CPU seconds, and how many different sets of results the reader was given."""
    sweep = tomllib.loads(DEMO.read_text()) | {"start": {"count": starts}}
    context, seen = multiprocessing.get_context("spawn"), set()
    with contextlib.ExitStack() as stack:
        store = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "sweep.zarr"
        answers = context.SimpleQueue()
        stack.enter_context(mock.patch("wolfepack.sweeps.api.results_of"))
        if is_read:
            (reader := context.Process(target=read, args=(store, answers))).start()
            stack.callback(reader.terminate)
        else:
            for name in ("driving.driver.long_runs", "monitoring.timeline.Timeline.note"):
                stack.enter_context(mock.patch(f"wolfepack.sweeps.{name}", lambda *_: []))
        began = time.process_time()
        wp.run(sweep, store, workers=2, progress=False)
        seconds = time.process_time() - began
        while not answers.empty():
            seen.add(answers.get())
    return seconds, len(seen)


def main() -> None:
    cost(1, False)
    rows, ratios = [], []
    for pair in range(PAIRS):
        found = {is_read: cost(STARTS, is_read) for is_read in (pair % 2 == 0, pair % 2 == 1)}
        (alone, _), (watched, updates) = found[False], found[True]
        ratios.append(watched / alone)
        rows.append([f"{alone:.2f} s", f"{watched:.2f} s", f"{ratios[-1]:.3f}", updates])
    print_table(["Without the page", "With it open", "Ratio", "Updates of the results"], rows)
    error = statistics.stdev(ratios) / PAIRS**0.5
    print(
        f"\nThe mean ratio is {statistics.mean(ratios):.3f}, with a standard error of {error:.3f}."
    )


if __name__ == "__main__":
    main()
