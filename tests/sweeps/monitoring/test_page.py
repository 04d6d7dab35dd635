import json
import os
import re
import shutil
import subprocess

import pytest

pytestmark = pytest.mark.cluster

LABEL = "<script>document.title='hacked'</script><b>é</b>"


def rendered(address, folder):
    """The page's DOM after its scripts have run. A screenshot is left in `folder`."""
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    folder.mkdir(exist_ok=True)
    quiet = ["background-networking", "component-update", "gpu", "quic", "sync"]
    command = [chromium, "--headless", "--no-first-run", *(f"--disable-{what}" for what in quiet)]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    command += [f"--user-data-dir={folder / 'browser'}", f"--screenshot={folder / 'page.png'}"]
    command += ["--window-size=1200,1000", "--virtual-time-budget=3000", "--dump-dom", address]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_page_shows_progress_and_errors_with_labels_as_text(mine, tmp_path):
    mine.edit("code.py", "time.sleep(pause)", "time.sleep(pause); assert x[0] < 1, '<i>far</i>'")
    mine.sweep("a = [1, 2]\npause = 0.02", rest="[start]\ncount = 5000")
    mine.edit("sweep.toml", '"bowl"', json.dumps(LABEL))
    driver = mine.start("run", "sweep.toml")
    page = re.search(r"http://127.0.0.1:\d+/sweep", driver.stdout.readline())[0]
    mine.wait_for(lambda: json.loads(mine("status", "sweep.zarr", "--json").out)["failed"])

    dom = rendered(page, tmp_path)
    assert re.search(r'id="done">[1-9][\d,]* of 10,000<', dom)
    assert (
        "<td>&lt;script&gt;document.title='hacked'&lt;/script&gt;&lt;b&gt;é&lt;/b&gt;</td>" in dom
    )
    assert "<td>AssertionError: &lt;i&gt;far&lt;/i&gt;</td>" in dom
    assert "<title>sweep · wolfepack</title>" in dom
    assert 'href="sweep"' in rendered(page.replace("/sweep", "/status"), tmp_path / "dask")
    mine("cancel", "sweep.zarr")
