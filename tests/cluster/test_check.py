import json
import shutil
import socket
import sys

import pytest

from wolfepack.cluster import probe


def run(asked, folder, **options):
    folder = folder / "stores"
    findings = list(probe(asked, folder, **options))
    assert list(folder.glob("*")) == []
    return {f.name: f.ok for f in findings}, " ".join(f.detail for f in findings if not f.ok)


def failed(verdicts):
    return [name for name, ok in verdicts.items() if not ok]


@pytest.fixture
def site_setting(tmp_path, monkeypatch):
    """Configure dask-jobqueue for the probe's jobs, as a site does."""

    def write(key, value):
        (tmp_path / "site.json").write_text(json.dumps({"jobqueue": {"slurm": {key: value}}}))
        monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "site.json"))

    return write


def test_a_folder_that_cannot_be_made_is_named_before_any_job(profile, program, tmp_path):
    for name in ("qsub", "qstat", "qdel"):
        program(name, "exit 1")
    (tmp_path / "file").touch()
    verdicts, detail = run(profile("pbs"), tmp_path / "file")
    assert verdicts == {"store": False}
    assert "Not a directory" in detail


@pytest.mark.cluster
@pytest.mark.usefixtures("queue")
class TestOnSlurm:
    @pytest.mark.parametrize(("scheduler", "driver"), [("pbs", "job"), ("slurm", "login")])
    def test_a_healthy_cluster_passes(self, scheduler, driver, profile, tmp_path):
        steps = ["submission", "start", "store", "python", "driver", "connection"]
        steps += ["size"] if scheduler == "slurm" else []  # Its qsub sets no PBS variables.
        assert run(profile(scheduler, driver=driver), tmp_path) == (dict.fromkeys(steps, True), "")

    @pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
    def test_a_refusal_is_quoted(self, scheduler, profile, tmp_path):
        verdicts, detail = run(profile(scheduler, queue="nowhere"), tmp_path)
        assert verdicts == {"submission": False}
        assert "Invalid partition" in detail

    def test_a_job_that_keeps_waiting_is_withdrawn(self, profile, tmp_path):
        verdicts, detail = run(profile("pbs", queue="closed"), tmp_path, timeout=0)
        assert verdicts == {"submission": True, "start": False}
        assert "still waits" in detail

    def test_a_node_without_the_package_is_a_python_fault(self, profile, site_setting, tmp_path):
        site_setting("python", f"{sys.executable} -I -S")
        verdicts, detail = run(profile(driver="login"), tmp_path)
        assert failed(verdicts) == ["python"]
        assert "No module named 'wolfepack'" in detail

    def test_another_version_of_a_package_is_named(self, profile, tmp_path):
        (tmp_path / "zarr-2.0.dist-info").mkdir()
        (tmp_path / "zarr-2.0.dist-info/METADATA").write_text("Name: zarr\nVersion: 2.0\n")
        verdicts, detail = run(profile(setup=[f"export PYTHONPATH+=:{tmp_path}"]), tmp_path)
        assert (verdicts["python"], verdicts["connection"]) == (False, True)
        assert "here and 2.0 there" in detail

    def test_another_wolfepack_on_the_node_is_named(self, profile, other_wolfepack, tmp_path):
        (other_wolfepack / "new.py").touch()
        asked = profile(setup=[f"export PYTHONPATH={other_wolfepack.parent}"])
        verdicts, detail = run(asked, tmp_path)
        assert failed(verdicts) == ["python"]
        assert "The node differs: wolfepack's source is" in detail

    def test_the_first_release_on_the_node_is_named(self, profile, other_wolfepack, tmp_path):
        shutil.rmtree(other_wolfepack / "cluster/jobs")
        (other_wolfepack / "cluster/__init__.py").write_text("")
        asked = profile(setup=[f"export PYTHONPATH={other_wolfepack.parent}"])
        verdicts, detail = run(asked, tmp_path)
        assert verdicts == {"submission": True, "start": True, "store": True, "python": False}
        assert "The node has an older wolfepack" in detail

    def test_a_worker_that_cannot_reach_the_driver_is_named(self, profile, site_setting, tmp_path):
        with socket.socket() as not_listening:
            not_listening.bind(("127.0.0.1", 0))
            address = f"tls://127.0.0.1:{not_listening.getsockname()[1]}"
            site = {"host": "127.0.0.1", "contact_address": address}
            site_setting("scheduler-options", site)
            verdicts, detail = run(profile(host=None, driver="login"), tmp_path)
        assert (verdicts["python"], verdicts["connection"]) == (True, False)
        assert f"Cannot reach the driver at {address}" in detail

    def test_an_interface_that_the_drivers_node_lacks_is_named(self, profile, tmp_path):
        verdicts, detail = run(profile(host=None, interface="ib9"), tmp_path)
        assert failed(verdicts) == ["driver"]
        assert 'no network interface "ib9"' in detail

    def test_a_folder_that_the_node_cannot_write_is_named(self, profile, program, tmp_path):
        # With one machine and root, the nearest thing is a script that looks elsewhere.
        hide = f"sed -i 's|{tmp_path}|{tmp_path}/unmounted|g' \"${{@: -1}}\""
        program("sbatch", f'{hide}; exec /usr/bin/sbatch "$@"')
        verdicts, detail = run(profile(), tmp_path)
        assert verdicts == {"submission": True, "start": True, "store": False}
        assert "shared file system" in detail

    @pytest.mark.slow
    def test_two_jobs_are_enough(self, profile, program, tmp_path):
        refuse = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
        program("sbatch", f'(($(squeue -h | wc -l) < 2)) || {{ {refuse}; }}; /usr/bin/sbatch "$@"')
        findings = list(probe(profile(setup=[f"PATH={tmp_path}/bin:$PATH"]), tmp_path / "stores"))
        assert all(finding.ok for finding in findings), findings
        assert "you may submit no more" in findings[-2].detail

    def test_a_job_that_fills_the_only_node_passes_but_for_its_idle_cores(self, profile, tmp_path):
        verdicts, detail = run(profile(cores=1, directives=["--exclusive"]), tmp_path)
        assert (verdicts["connection"], failed(verdicts)) == (True, ["size"])
        assert "asked for 1 core and holds 8" in detail
        assert "Set cores = 8." in detail

    @pytest.mark.slow
    def test_the_profiles_python_starts_every_job(self, profile, program, tmp_path):
        # With the PYTHONHOME of the setup, Python can start only inside this container.
        inside = f'unset PYTHONHOME; exec {sys.executable} "${{@:2}}"'
        program("box", f"echo $1 >> {tmp_path}/entered; {inside}")
        asked = profile(python="box $IMAGE", setup=["IMAGE=env.sif", "export PYTHONHOME=/nowhere"])
        assert failed(run(asked, tmp_path)[0]) == []
        assert (tmp_path / "entered").read_text().split() == ["env.sif"] * 2
