import json
import re
import shutil
import signal
import socket
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest

import wolfepack as wp

LABEL = "<script>document.title='hacked'</script><b>$$é$$</b>"

# f is a(|x1| + |x2|), and the solver scales x by `factor`. a = 2 pauses after two values.
CODE = """
import os, time
import numpy as np
import wolfepack

def cone(a):
    calls = []

    def fun(x):
        calls.append(x)
        while a == 2 and len(calls) == 3 and not os.path.exists("go"):
            time.sleep(0.05)
        assert a < 4, "<i>steep</i>"
        return a * np.abs(x).sum()

    return wolfepack.Problem(fun, [3.0, -1.0], jac=None, record={"first": lambda x: x[0]})

def shrink(fun, x0, factor):
    for x in (x0, x0 * 0.75, x0 * factor):
        fun(x)
    return {"x": x}
"""
SWEEP = f"""
[[problem]]
name = "code.py:cone"
label = {json.dumps(LABEL)}
a = [1, 2, 4]

[[solver]]
name = "code.py:shrink"
label = "shrink"
factor = [0.5, 0.25]

[record]
first = true
"""
HIGHEST_DOT = """(() => {
    const { plot, source: { data } } = panels[0];
    const view = Bokeh.index.find_one(plot), box = view.el.getBoundingClientRect();
    const i = data.y.indexOf(Math.max(...data.y));
    const { x_scale: x, y_scale: y } = view.frame;
    return [box.x + x.compute(data.x[i]), box.y + y.compute(data.y[i])];
})()"""


def address_from(process):
    return re.search(r"http://127.0.0.1:\d+/sweep", process.stdout.readline())[0]


@pytest.mark.cluster
def test_the_page_fills_in_from_the_driver_and_from_the_store_alone(project, browser):
    def text(name):
        return f"document.getElementById({name!r}).textContent"

    def dots():
        drawn = "panels[0].source.data"
        return sorted(browser.until(f"{drawn}.x.map((x, i) => [x, {drawn}.y[i]])"))

    project.write("code.py", CODE)
    project.write("sweep.toml", SWEEP)
    page = address_from(driver := project.start("run", "sweep.toml", "--workers", 3))
    server = project.start("dashboard", "sweep.zarr", "--serve", "--port", 0)
    browser.open(page.replace("/sweep", "/status"))
    browser.until("document.querySelector('a[href=sweep]') !== null")
    bar = "Bokeh.documents[0].get_model_by_name('task_progress').text"
    browser.until(f"{bar}.includes('4 of 6 runs done')")
    browser.photograph("dask.png")

    for address in (page, apart := address_from(server)):
        browser.open("about:blank")
        browser.until("location.href === 'about:blank'")
        browser.events.clear()
        browser.open(address)
        browser.until(
            f"{text('failed')} === '2' && results.counted === sweep.done - 2 && sweep.done > 3"
        )
        browser.until("sweep.under_way.length && sweep.under_way.every((run) => run.f)")
        run, node, f, age, _ = browser.rows("under-way")[0]
        assert "a=2 solver=shrink" in run and LABEL.partition("'")[0] in run
        assert (node, f) == (socket.gethostname(), "6") and re.fullmatch(r"\d+ (s|min)", age)
        assert browser.rows("best")[:2] == [
            [f"{LABEL}, a = 1", "1", "shrink, factor = 0.25", "1"],
            ["", "2", "shrink, factor = 0.5", "2"],
        ]
        assert dots()[:2] == [[1, 1], [1, 2]] and len(dots()) < 4
        assert browser.text("causes").startswith("2 runs, error: AssertionError: <i>steep</i>")
        assert browser.rows("pairs")[0][:2] == [LABEL, "shrink"]
        assert browser.until("document.title") == "sweep · wolfepack"
        browser.until("Math.abs(Math.max(...timePlots.slots.data.slots) - 3) < 1e-3")
        assert browser.until(
            f"document.getElementById('dask').hidden === {int(address == apart)} > 0"
        )
        browser.photograph(f"running-{address == apart}.png")
        assert all(url.startswith((address, "data:")) for url in browser.requests())
        assert browser.complaints() == []

    project.write("go", "")
    assert driver.wait() == 1
    browser.until(f"{text('state')} === 'finished' && results.counted === 4")
    assert dots() == [[1, 1], [1, 2], [2, 2], [2, 4]]
    assert browser.until("timePlots.done.data.done.at(-1)") == 6
    assert "Left out: 2 runs" in browser.until(text("caption"))
    browser.until("document.getElementById('excess').click() || true")
    browser.until(f"{text('caption')}.includes('minus the lowest')")
    assert dots() == [[1, 0], [1, 1], [2, 0], [2, 2]]
    browser.choose("metric", "first")
    browser.until("results.metric === 'first'")
    browser.choose("direction", "highest")
    browser.until("results.highest")
    assert browser.rows("best")[0] == [LABEL, "1", "shrink, a = 1, factor = 0.5", "1.5"]
    browser.photograph("finished.png")
    for metric, direction in (("f", None), ("first", True)):
        browser.choose("metric", metric)
        browser.until(
            f"results.metric === {metric!r} && results.highest === {json.dumps(direction)}"
        )

    browser.until("document.querySelector('#causes [data-place]').click() || true")
    assert "assert a < 4" in browser.text("run-parts")
    assert browser.text("run-name") == f"{LABEL}, shrink, a = 4, factor = 0.5"
    browser.until("document.getElementById('run').close() || true")
    browser.click(*browser.until(HIGHEST_DOT))
    browser.until(
        f"{text('run-name')}.endsWith('factor = 0.5') && !{text('run-name')}.includes('a = 4')"
    )
    assert "first1.5" in browser.text("run-parts")
    browser.photograph("run.png")
    browser.until("document.getElementById('run').close() || true")
    browser.resize(390)
    name = "document.querySelector('#best td[data-heading=Setting]')"
    assert browser.until(f"innerWidth === 390 && {name}.offsetWidth") > 250
    assert browser.complaints() == []

    server.send_signal(signal.SIGINT)
    assert server.wait() == 0
    assert "out of date" in browser.until(text("notices"))


WAITING = """
import os, time

def score(a):
    while a == 5 and not os.path.exists("go"):
        time.sleep(0.05)
    return {"accuracy": a}
"""
SCORES = 'task = { name = "code.py:score", label = "score", a = [0, 1, 2, 3, 4, 5] }'


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("ending", "done"), [("finished", 6), pytest.param("stopped", 5, marks=pytest.mark.slow)]
)
def test_the_drivers_page_ends_on_the_truth_even_if_it_never_asks_again(
    project, browser, ending, done
):
    project.write("code.py", WAITING)
    project.write("sweep.toml", SCORES)
    browser.open(address_from(driver := project.start("run", "sweep.toml", "--workers", 2)))
    browser.until("sweep.done === 5 && results.metric === 'accuracy'")
    browser.choose("direction", "highest")
    browser.until("results.highest")
    # A browser holds back the timers of a hidden tab.
    browser.until("window.setTimeout = () => (window.held = true); 1")
    browser.until("window.held")
    if ending == "finished":
        project.write("go", "")
    else:
        driver.send_signal(signal.SIGINT)
    driver.wait()
    browser.until("hasLeft()")
    reply = browser.call("Runtime.evaluate", expression="refresh()", awaitPromise=True)
    assert "exceptionDetails" not in reply
    assert (browser.text("state"), browser.text("done")) == (ending, f"{done} of 6")
    assert browser.rows("best")[0] == ["1", f"score, a = {done - 1}", str(done - 1)]
    assert browser.text("best-title") == ("Best" if ending == "finished" else "Best so far")
    assert f"dashboard {project.folder}/sweep.zarr --serve" in browser.text("farewell")


@pytest.mark.cluster
@pytest.mark.slow
def test_a_served_page_waits_for_the_sweep_and_follows_it_through_a_hand_over(
    project, browser, slurm
):
    code = WAITING.replace("    while", "    time.sleep(1)\n    while")
    project.write("code.py", code.replace('"go"', repr(str(project.folder / "go"))))
    # Without restart files, a run that outlasts its job would be stored as crashed.
    project.write("sweep.toml", SCORES.replace(" }", ', files = { restart = ["state"] } }'))
    site = {"scheduler": "slurm", "cores": 2, "memory": "1GiB", "walltime": "60s", "max_jobs": 1}
    site["host"] = "127.0.0.1"
    project.write("site.toml", "\n".join(f"{k} = {json.dumps(v)}" for k, v in site.items()))
    server = project.start("dashboard", "sweep.zarr", "--serve", "--port", 0)
    browser.open(address_from(server) + "#best=highest")
    assert browser.text("state") == "waiting"
    browser.until(
        "window.states = new Set(); const state = document.getElementById('state');"
        "new MutationObserver(() => states.add(state.textContent))"
        ".observe(state, { childList: true }) || true"
    )
    project("submit", "sweep.toml", "--cluster", "site.toml")
    first = browser.until("sweep.done === 5 && sweep.pid")
    browser.until(f"sweep.state === 'running' && sweep.pid && sweep.pid !== {first}")
    project.write("go", "")
    browser.until("sweep.has_ended && results.done === 6")
    assert (browser.text("state"), browser.text("done")) == ("finished", "6 of 6")
    assert browser.rows("best")[0] == ["1", "score, a = 5", "5"]
    assert set(browser.until("[...states]")) <= {"queued", "running", "finished"}
    assert "Handing over to the next driver" in project("logs", "sweep.zarr", "--all").out
    slurm.clear()


def test_serving_refuses_what_is_no_store_and_a_port_in_use(project):
    assert "no such store" in project("dashboard", "no/such.zarr", "--serve", expect=2).err
    project.write("sweep.toml", "")
    assert "not a wolfepack store" in project("dashboard", "sweep.toml", "--serve", expect=2).err
    assert "goes with --serve" in project("dashboard", "none.zarr", "--port", 1, expect=2).err
    (store,) = (Path(__file__).parents[1] / "store/format-1").glob("*.zarr")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refusal = project("dashboard", store, "--serve", "--port", port, expect=2).err
    assert f"Port {port} cannot be used" in refusal


@pytest.mark.slow
def test_a_sweep_on_the_users_own_client_has_a_page_on_loopback_only(mine):
    from distributed import Client

    def fetch(route):
        with urllib.request.urlopen(page + route) as reply:
            return json.load(reply)

    mine.sweep("a = [1, 2]")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    options |= {"protocol": "tcp://"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **options) as client:
        ds = wp.run("sweep.toml", client=client, progress=False)
    page = address_from(server := mine.start("dashboard", "sweep.zarr", "--serve", "--port", 0))
    assert {c.laddr.ip for c in psutil.Process(server.pid).net_connections()} == {"127.0.0.1"}
    assert fetch("/results.json")["points"]["mean"] == ds.f.values.ravel().tolist()
    timeline = fetch(".json")["timeline"]
    assert timeline[-1][1] == 2 and 0 < timeline[-1][3] <= timeline[-1][2]

    mine("run", "sweep.toml")  # with nothing to do
    assert fetch(".json")["timeline"] == timeline
    shutil.rmtree("sweep.zarr")
    with pytest.raises(urllib.error.HTTPError) as refusal:
        fetch(".json")
    assert b"no such store" in refusal.value.read()
