"""`submit` and `attach`, from Python and from a real kernel."""

import os
import signal

import psutil
import pytest
import xarray as xr
from jupyter_client import KernelManager

import wolfepack as wp
from wolfepack.sweeps.monitoring.progress import published

NAME = "<img src=x onerror=alert(1)> $a$"
DEFINITIONS = f"""
import os, time
import numpy as np
import wolfepack as wp

weights = np.arange(3.0)

def total(n):
    while n == 2 and not os.path.exists("go"):
        time.sleep(0.05)
    return float(n * weights.sum())

def sweep(*n):
    return {{"name": {NAME!r}, "task": {{"name": total, "n": n}}}}
"""


@pytest.fixture
def stopping(project):
    """Leaves no driver behind."""
    yield project
    for store in project.folder.glob("*.zarr"):
        wp.attach(store).cancel()


class Kernel:
    def __init__(self):
        self.manager = KernelManager(ip="127.0.0.1")
        self.manager.start_kernel()
        self.client = self.manager.blocking_client()
        self.client.start_channels()
        self.restarted()

    def restarted(self):
        self.client.wait_for_ready(600)
        self.run("import sys; sys.modules['ipywidgets'] = None")

    def run(self, code):
        """The kind and the content of each output."""
        heard = []
        reply = self.client.execute_interactive(code, output_hook=heard.append, timeout=600)
        assert reply["content"]["status"] == "ok", reply["content"]
        kinds = ("stream", "display_data", "update_display_data", "execute_result")
        outputs = [(m["msg_type"], m["content"]) for m in heard if m["msg_type"] in kinds]
        assert not [content for _, content in outputs if content.get("name") == "stderr"]
        return outputs

    def cards(self, code):
        """Each form of the one display that `code` makes."""
        shown = [(kind, content) for kind, content in self.run(code) if "transient" in content]
        (made,) = (content for kind, content in shown if kind == "display_data")
        # An earlier cell's card may be updated meanwhile.
        return [content for _, content in shown if content["transient"] == made["transient"]]

    def update(self, card, words):
        """Wait, with no cell running, for `card` to show `words`."""
        while True:
            content = self.client.get_iopub_msg(timeout=600)["content"]
            if content.get("transient") == card["transient"] and words in text(content):
                return content


def text(card):
    return card["data"]["text/plain"]


@pytest.fixture
def kernel(stopping, tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that the kernel is this Python
        monkeypatch.setenv(name, str(tmp_path / name))
    yield (started := Kernel())
    started.client.stop_channels()
    started.manager.shutdown_kernel(now=True)


@pytest.mark.lengthy
def test_a_notebook_shows_progress_and_its_sweep_outlives_the_kernel(kernel, project):
    kernel.run(DEFINITIONS)
    first, *_, last = kernel.cards("ds = wp.run(sweep(1), 's.zarr', workers=1)")
    assert text(first) == f"{NAME}: running, 0 of 1 run done"
    assert text(last) == f"{NAME}: finished, 1 of 1 run done"
    assert "&lt;img src=x" in last["data"]["text/html"] and "<img" not in last["data"]["text/html"]
    assert 'max="1" value="1"' in last["data"]["text/html"]

    (card,) = kernel.cards("wp.submit(sweep(1, 2, 3), 's.zarr', workers=2)")
    kernel.update(card, "running, 2 of 3 runs done")
    kernel.manager.restart_kernel()
    kernel.restarted()
    (card,) = kernel.cards("import wolfepack as wp; handle = wp.attach('s.zarr'); handle")
    assert "running, 2 of 3" in text(card)
    kernel.run("assert handle.results().status.values.ravel()[1] == 'pending'")
    project.write("go", "")
    kernel.update(card, "finished, 3 of 3")
    assert "finished, 3 of 3" in text(kernel.cards("ds = handle.wait()")[-1])
    kernel.run("assert ds.f.values.ravel().tolist() == [3, 6, 9]")

    # The driver had a copy of the function, and must have known it for the same.
    kernel.run(DEFINITIONS + "assert wp.run(sweep(1, 2, 3), 's.zarr', progress=False).equals(ds)")
    (log,) = project.folder.glob("s.zarr/wolfepack/logs/*")
    assert "Finished: 3 of 3 runs done" in log.read_text() and "━" not in log.read_text()


@pytest.mark.slow
def test_a_sweep_on_this_machine_is_cancelled_killed_and_resumed(stopping, mine):
    mine.edit(
        "code.py", "time.sleep(pause)", "while a > 1 and os.path.exists('hold'): time.sleep(0.1)"
    )
    mine.edit("code.py", "import time", "import os, time")
    mine.sweep("a = [1, 2]")
    mine.write("hold", "")
    handle = wp.submit("sweep.toml", workers=2)
    with pytest.raises(wp.InputError, match="already has a driver"):
        wp.submit("sweep.toml")
    handle.cancel()  # perhaps before the driver has taken the store
    assert (handle.status()["state"], handle.status()["jobs"]) == ("stopped", [])

    for stop, reason in ((wp.attach("sweep.zarr").cancel, "cancelled"), (None, "without a word")):
        handle = wp.submit("sweep.toml", workers=2)
        mine.wait_for(lambda h=handle: (s := h.status())["done"] and s["dashboard"])
        with pytest.raises(TimeoutError, match="1 of 2 runs done"):
            handle.wait(0.1)
        driver = psutil.Process(published(mine.folder / "sweep.zarr")["pid"])
        family = [driver, *driver.children(recursive=True)]
        stop() if stop else os.kill(driver.pid, signal.SIGKILL)
        with pytest.raises(wp.SweepError, match=reason):
            handle.wait()
        mine.wait_for(lambda f=family: not any(map(is_alive, f)))

    (mine.folder / "hold").unlink()
    ds = wp.submit("sweep.toml").wait()
    local = wp.run("sweep.toml", "local.zarr")
    xr.testing.assert_equal(ds.drop_vars("seconds"), local.drop_vars("seconds"))
    assert wp.submit("sweep.toml").status()["state"] == "finished"


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.cluster
@pytest.mark.slow
def test_a_dict_with_functions_is_submitted_to_a_cluster(stopping, slurm, monkeypatch):
    stopping.write("elsewhere/doubling.py", "def double(n): return 2 * n")
    monkeypatch.syspath_prepend(stopping.folder / "elsewhere")
    from doubling import double

    sweep = {"task": {"name": lambda n: double(n) / (n - 1), "label": "ratio", "n": [1, 2, 3]}}
    site = {"scheduler": "slurm", "cores": 1, "memory": "1GiB", "walltime": "10min"}
    handle = wp.submit(sweep, cluster=site | {"max_jobs": 1, "host": "127.0.0.1"})
    assert handle.status()["jobs"][0]["role"] == "driver"
    with pytest.warns(UserWarning, match="1 of 3 runs failed"):
        assert handle.wait().f.fillna(0).values.ravel().tolist() == [0, 4, 3]
    stopping.wait_for(lambda: not slurm.queue(), pause=0.3)


def test_mistakes_are_raised_at_once_and_start_nothing(project):
    sweep = {"problem": {"name": "ridge"}, "solver": {"name": "lbfgs"}}
    with pytest.raises(wp.InputError, match='Did you mean "ridge"'):
        wp.submit(sweep | {"problem": {"name": "ridg"}})
    with pytest.raises(wp.InputError, match="workers = 0"):
        wp.submit(sweep, workers=0)
    with pytest.raises(wp.InputError, match="no such store"):
        wp.attach("sweep.zarr")
    assert list(project.folder.iterdir()) == []
