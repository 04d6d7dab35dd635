"""The example in Fortran, with real MPI: on this machine, and through many jobs and faults."""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from tests.cluster.sites import Site
from wolfepack.cluster.jobs.terms import latest_term

pytestmark = pytest.mark.skipif(not shutil.which("mpifort"), reason="needs MPI and Fortran")
EXAMPLE = Path(__file__).parents[3] / "examples/heat"


def build(folder, *changes):
    for file in ("heat.f90", "input.nml.in", "sweep.toml"):
        text = (EXAMPLE / file).read_text()
        for old, new in changes:
            text = text.replace(old, new)
        (folder / file).write_text(text)
    subprocess.run(["mpifort", "-O2", "-o", "heat", "heat.f90"], cwd=folder, check=True)


@pytest.mark.lengthy
def test_the_example_gives_the_exact_solution_and_a_figure(project, local_mpi):
    build(project.folder, ("[32, 64, 128]", "[32, 64]"))
    project("run", "sweep.toml")
    ds = project.results("heat.zarr").squeeze(drop=True)
    for n, nu in [(32, 0.1), (64, 0.9)]:
        run = ds.sel(n=n, nu=nu)
        np.testing.assert_allclose(run.t, np.linspace(0, 0.5, 51))
        np.testing.assert_allclose(run.energy, np.exp(-2 * nu * np.pi**2 * run.t) / 2, rtol=0.01)
        u = run.u.dropna("u_index")
        np.testing.assert_allclose(u, np.exp(-nu * np.pi**2 / 2) * np.sin(np.pi * u.x), rtol=0.01)
        assert u.size == n and (wp.run_folder("heat.zarr", n=n, nu=nu) / "final.dat").is_file()
    project("report", "heat.zarr")
    assert "energy" in Path("heat.html").read_text()


@pytest.mark.slow
@pytest.mark.cluster
@pytest.mark.timeout(3600)
def test_a_run_of_ten_walltimes_survives_a_killed_driver_and_a_lost_node(several_hosts):
    slurm, site, walltime = several_hosts, Site(several_hosts.hosts), 90
    # Each step waits for its share of ten walltimes, until the gate opens. The sums are the same.
    pause = f'if (access("{site.folder}/gate", " ") /= 0 .and. mod(step, 10_8) == 0) call sleep(2)'
    build(
        site.folder,
        ("    step = step + 1\n", f"    step = step + 1\n{pause}\n".replace(" .and.", " &\n.and.")),
        ("1000_8", "10_8"),
        ("[32, 64, 128]", "64"),
        ("[0.1, 0.9]", "0.9"),
        ('"1 if n < 64 else 2"', "4"),
        ('"heat"', '"sweep"'),
        ('keep = ["final.dat"]', 'keep = ["final.dat", "series.csv"]'),
    )
    began, private = time.monotonic(), site.store / "wolfepack"
    site.submit(max_jobs=1, walltime=f"{walltime}s", host="login")

    def saves():
        return max((int(p.name[:9]) for p in private.glob("checkpoints/*/*")), default=0)

    def working_after(term):
        site.until(lambda: latest_term(private).number > term)
        before = saves()
        site.until(lambda: saves() > before)
        return site.told()["host"]

    site.processes(working_after(1), "driver")[0].kill()
    host = working_after(latest_term(private).number + 1)
    slurm.hosts.cut_power(host)
    slurm.boot(host)
    site.until(lambda: not slurm.queue() or time.sleep(2), 3000)
    assert site.status()["state"] == "finished", site.logs()
    print(f"{latest_term(private).number} drivers in {time.monotonic() - began:.0f} s")

    (site.folder / "gate").touch()
    site("run", "sweep.toml", "--store", "local.zarr")
    there, here = (wp.open_results(site.folder / s).load() for s in ("sweep.zarr", "local.zarr"))
    assert there.seconds.item() > 10 * walltime
    xr.testing.assert_identical(*(ds.drop_vars("seconds").drop_attrs() for ds in (there, here)))
    for name in ("final.dat", "series.csv"):
        kept = {
            (wp.run_folder(site.folder / s) / name).read_text()
            for s in ("sweep.zarr", "local.zarr")
        }
        assert len(kept) == 1
