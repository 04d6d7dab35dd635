import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from wolfepack.cli import reference
from wolfepack.sweeps.runs.optimisation.names import CATALOGUES

ROOT = Path(__file__).parents[2]
HEAVY = {"numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "matplotlib", "bokeh"}
PROFILE = 'scheduler = "slurm"\ncores = 8\nmemory = "16GiB"\nwalltime = "48:00:00"\n'


@pytest.mark.parametrize("arguments", [["-c", "import wolfepack"], ["-m", "wolfepack", "--help"]])
def test_importing_and_help_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    loaded = re.findall(
        r"\| +(\w+)$",
        subprocess.run(command, capture_output=True, text=True, check=True).stderr,
        re.M,
    )
    assert "wolfepack" in loaded
    assert not HEAVY & set(loaded)


def test_list_shows_every_name_and_its_options(project):
    said = project("list").out
    assert all(f"\n  {name}" in said for catalogue in CATALOGUES.values() for name in catalogue)
    assert "How many steps to remember" in project("list", "lbfgs").out
    assert "max_seconds" in project("list", "stop").out
    assert 'Did you mean "ridge"?' in project("list", "rigde", expect=2).err


@pytest.mark.parametrize("side", CATALOGUES)
def test_the_reference_pages_are_up_to_date(side):
    written = (ROOT / "docs" / f"{side}s.md").read_text(encoding="utf-8")
    assert written == reference.page(CATALOGUES[side]) + "\n", "run `make docs`"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cores", "cpus = 1\ncoers", 'site.toml: unknown key "coers". Did you mean "cores"?'),
        ('"48:00:00"', "30", "site.toml: walltime = 30"),
        ('"16GiB"', '"16 gigs"', 'site.toml: memory = "16 gigs"'),
        ("", "", "sbatch"),
    ],
)
def test_a_bad_profile_is_refused_before_anything_is_written(
    project, monkeypatch, old, new, message
):
    monkeypatch.setenv("PATH", str(project.folder))
    project.write("site.toml", PROFILE.replace(old, new))
    sweep = ROOT / "examples/memoryless-threshold.toml"
    assert message in project("submit", sweep, "--cluster", "site.toml", expect=2).err
    assert [path.name for path in project.folder.iterdir()] == ["site.toml"]


@pytest.mark.lengthy
def test_henaos_experiment_is_planned_for_torque(project):
    examples = ROOT / "examples"
    said = project(
        "plan", examples / "henao-rosenbrock.toml", "--cluster", examples / "henao-pbs.toml"
    ).out
    assert "85, of which 85 to do" in said
    for line in ("nodes=1:ppn=8", "walltime=48:00:00", "module load gcc"):
        assert line in said


def test_cluster_init_overwrites_nothing(project):
    project("cluster", "init", "--scheduler", "pbs")
    project.edit("cluster.toml", "cores = 8", "cores = 3")
    project("cluster", "init", expect=2)
    assert "cores = 3" in (project.folder / "cluster.toml").read_text()


def test_an_ascii_terminal_gets_escapes_and_not_a_crash(project):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    listing = project.start("list", "ridge", env=os.environ | ascii_only)
    assert "a|x\\u2081|" in listing.communicate()[0]
    assert listing.returncode == 0
