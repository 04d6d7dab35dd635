"""Our own failure to set a run up is never its result."""

import subprocess
import sys

import pytest

import wolfepack as wp
from wolfepack.sweeps.driving import rests

SWEEP = """
[[task]]
command = ["sh", "-c", "if [ {i} = 5 ]; then $FILL; fi; cp in.txt out.txt; cat out.txt"]
i = { from = 0, to = 29, count = 30 }
files = { fill = { "in.txt" = "template" } }
"""
# Something else fills the disk for two seconds.
FILL = """#!/bin/sh
cd "$(dirname "$0")"
mkdir once || exit
cat /dev/zero > disk/other
setsid sh -c 'sleep 2; rm disk/other' >/dev/null 2>&1 &
sleep 0.2
"""


@pytest.mark.lengthy
def test_a_temporary_folder_that_is_full_for_a_moment_costs_no_run(project):
    if subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("a small disk needs a mount namespace")
    project.write("template", "f = {i}\n")
    project.write("fill", FILL).chmod(0o755)
    project.write("sweep.toml", SWEEP)
    script = (
        "mkdir disk && mount -t tmpfs -o size=4m none disk && "
        f"FILL=$PWD/fill TMPDIR=$PWD/disk {sys.executable} -m wolfepack run sweep.toml --workers 2"
    )
    ended = subprocess.run(["unshare", "-rm", "sh", "-c", script], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert "will be tried again" in ended.stdout + ended.stderr
    assert wp.open_results("sweep.zarr").f.values.ravel().tolist() == list(range(30))


def test_a_failure_that_lasts_stops_the_sweep_and_leaves_its_runs_pending(project, monkeypatch):
    monkeypatch.setattr(rests, "LOCAL_PATIENCE", 0.5)
    project.write("template", "f = 1\n")
    files = {"fill": {"x" * 300: "template"}}  # No file system takes so long a name.
    with pytest.raises(wp.SweepError, match=r"cannot be set up.*Every stored result is safe"):
        wp.run({"task": {"command": ["true"], "files": files}}, "a.zarr", progress=False)
    assert wp.open_results("a.zarr").status.values.item() == "pending"
