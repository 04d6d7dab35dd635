"""What the page is told of failures and of single runs, from a sweep that was really run."""

import json
import shlex
import socket
from pathlib import Path

import pytest

import wolfepack as wp
from wolfepack.sweeps import store_pages
from wolfepack.sweeps.store import failures

CODE = """
import time

def trial(a, b, scale=3):
    print(*range(30), sep="\\n")
    assert a != 0
    if a > 2:
        raise ValueError(f"{a} is too large")
    time.sleep(300 * (a == 2 and b == "y"))
    return {"f": a * scale, "path": [0.5] * a, "word": "<b>"}
"""
SWEEP = """
[[task]]
name = "code.py:trial"
label = "trial"
cases = [{ b = "x" }, { b = "y" }]
a = [0, 1, 2, 3, 4, 5, 6, 7, 8]
max_seconds = 2
files = { keep = ["*.txt"] }
"""


@pytest.mark.lengthy
def test_failures_are_grouped_by_cause_after_a_later_run_and_each_run_can_be_shown(project):
    def ask(route, **query):
        return json.loads(pages[f"/sweep{route}.json"]({k: str(v) for k, v in query.items()})[1])

    pages = store_pages(project.folder / "sweep.zarr")
    with pytest.raises(wp.InputError, match="will wait for it"):
        ask("")
    project.write("code.py", CODE)
    project.write("sweep.toml", SWEEP)
    for _ in range(2):
        project("run", "sweep.toml", expect=1)
    assert ask("")["failed"] == 14 and "Latest failure" in project("status", "sweep.zarr").out

    results = ask("/results")
    large, zero, slow = causes = results["causes"]
    assert [(c["status"], c["runs"], c["common"]) for c in causes] == [
        ("error", 12, "trial"),
        ("error", 2, "trial, a = 0"),
        ("time_limit", 1, "trial, b = y, a = 2"),
    ]
    assert zero["message"] == "AssertionError: assert a != 0" and "line 6" in zero["traceback"]
    assert large["settings"][-1]["message"] == "ValueError: 8 is too large"
    row, start = slow["settings"][0]["run"]
    assert dict(ask("/run", row=row, start=start)["parts"])["Outputs"][0][1] == "time_limit"

    parts = dict(ask("/run", row=results["best"][0]["places"][0]["row"], start=0)["parts"])
    outputs = {"status": "finished", "f": "3.0", "path": "[0.5]", "word": '"<b>"'}
    assert outputs.items() <= dict(parts["Outputs"]).items()
    assert {"a": "1", "b": '"x"'}.items() <= dict(parts["Options of trial"]).items()
    assert dict(parts["Usage"])["host"] == socket.gethostname()
    assert parts["The end of its stdout"].split() == [str(n) for n in range(10, 30)]
    assert Path(parts["Its files"]) == wp.run_folder("sweep.zarr", a=1, b="x")
    assert "identical" in project(*shlex.split(parts["To replay it"])[1:]).out
    for row in (-1, 18, "x", 10**30):
        with pytest.raises(wp.InputError, match="no such run"):
            ask("/run", row=row, start=0)


def test_a_run_of_a_released_store_is_shown_without_usage():
    (store,) = (Path(__file__).parents[1] / "store/format-1").glob("*.zarr")
    pages = store_pages(store)
    best = json.loads(pages["/sweep/results.json"]({})[1])["best"][0]["places"][0]
    run = json.loads(pages["/sweep/run.json"]({"row": str(best["row"]), "start": "0"})[1])
    parts = dict(run["parts"])
    assert (
        "Usage" not in parts
        and float(dict(parts["Outputs"])["f"]) in wp.open_results(store).f.values
    )


def test_programs_fail_for_one_cause_if_only_the_numbers_that_they_print_differ():
    def cause(code, said):
        ending = f"The program exited with status {code}."
        return failures.cause(f"{ending}\nThe end of its standard error:\n    {said}")

    assert cause(1, "dt = 0.5 is unstable") == cause(1, "dt = 1.25e-3 is unstable")
    assert len({cause(1, "no mesh"), cause(2, "no mesh"), cause(1, "no licence")}) == 3
