"""What a sweep's command leaves unimported, since each of these takes tenths of a second."""

import subprocess
import sys


def test_a_plain_sweep_is_run_without_xarray(project):
    project.write("sweep.toml", '[[task]]\ncommand = ["echo", "f = {n}"]\nn = [1, 2]\n')
    command = [sys.executable, "-X", "importtime", "-m", "wolfepack", "run", "sweep.toml"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines()}
    assert "zarr" in imported and not {"xarray", "pandas", "optuna", "scipy._lib._util"} & imported
