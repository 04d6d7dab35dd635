import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_a_sweep_outside_the_checkout(tmp_path, source):
    def run(*command, **environment):
        options = {"cwd": tmp_path, "env": os.environ | environment, "check": True, "text": True}
        return subprocess.run(command, stdout=subprocess.PIPE, **options).stdout

    pip, requirement = (sys.executable, "-m", "pip"), f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("git", "clone", "--quiet", ROOT, "clone")
        run(*pip, "wheel", "--no-deps", "./clone")
        (requirement,) = tmp_path.glob("*.whl")
    run(*pip, "install", "--no-deps", "--target", "site", requirement)
    site = str(tmp_path / "site")
    found = run(
        sys.executable, "-c", "import wolfepack.solvers as s; print(s.__file__)", PYTHONPATH=site
    )
    assert found.startswith(site)
    for name in ("page.html", "page.js", "plots.js", "elements.js", "runs.js"):
        assert (tmp_path / "site/wolfepack/sweeps/monitoring" / name).is_file()
    said = run(
        "site/bin/wolfepack", "run", ROOT / "examples/regression/sweep.toml", PYTHONPATH=site
    )
    assert "9 of 9 runs done" in said
