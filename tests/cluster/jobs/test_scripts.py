import os
import subprocess
import sys
from pathlib import Path

import pytest

from wolfepack.cluster import ClusterError, job_script, preflight
from wolfepack.cluster.jobs.scripts import quote


def test_a_job_is_told_where_the_compiled_code_is(profile, monkeypatch):
    monkeypatch.setenv("WOLFEPACK_CACHE", "/shared/compiled")
    script = job_script(profile("pbs"), name="x", folder=Path("/shared/out"))
    assert "\nexport WOLFEPACK_CACHE=/shared/compiled\n" in script


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "torque", "lsf"])
def test_a_script_works_from_a_bare_environment_in_another_folder(
    scheduler, profile, program, awkward, tmp_path, monkeypatch
):
    """PBS starts a job in $HOME, passes on no PYTHONPATH and sets OMP_NUM_THREADS to ncpus."""
    (awkward / "logs").mkdir(parents=True)
    monkeypatch.chdir(awkward)
    monkeypatch.setenv("PYTHONPATH", str(awkward))
    program("py thon", 'printf "%s\\0" "$PWD" "$PYTHONPATH" "$OMP_NUM_THREADS" "$@"')
    monkeypatch.setattr(sys, "executable", str(tmp_path / "bin/py thon"))
    asked = profile(scheduler, cores=8)
    script = job_script(asked, name=awkward.name, folder=awkward, shape=asked.shape(3))
    assert "\n#SBATCH --hold" not in script
    bare = {"PATH": os.defpath, "OMP_NUM_THREADS": "8"}
    subprocess.run(["bash", "-c", script], cwd=tmp_path, env=bare, check=True)
    (log,) = awkward.glob("logs/*")
    here, path, threads, *arguments = log.read_text().split("\0")
    assert (here, path, threads) == (str(awkward), str(awkward), "3")
    assert {"--slots=2", f"--key={awkward}/keys-XXXXXXXX/key.pem"} <= set(arguments)
    assert list(tmp_path.rglob("oops")) == []


def test_a_job_gets_the_submitters_path_and_umask(profile, program, tmp_path, monkeypatch):
    program("only_here", "echo found")
    program("python", "only_here; touch result")
    monkeypatch.setattr(sys, "executable", str(tmp_path / "bin/python"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logs").mkdir()
    before = os.umask(0o027)
    try:
        script = job_script(profile("pbs"), name="x", folder=tmp_path)
    finally:
        os.umask(before)
    subprocess.run(["bash", "-c", script], env={"PATH": os.defpath}, umask=0o077, check=True)
    (log,) = tmp_path.glob("logs/*")
    assert log.read_text() == "found\n"
    assert {path.stat().st_mode & 0o777 for path in (log, tmp_path / "result")} == {0o640}


def test_any_bytes_survive_quoting_on_one_line():
    words = [bytes([byte]) + b"a'\\" for byte in range(1, 256)] + ["é\n\u2028".encode(), b""]
    line = "printf '%s\\0' " + " ".join(quote(os.fsdecode(word)) for word in words)
    assert len(line.splitlines()) == 1
    printed = subprocess.run(["bash", "-c", line], capture_output=True, check=True).stdout
    assert printed.split(b"\0")[:-1] == words


def test_tasks_get_the_jobs_memory_less_the_workers(profile):
    assert profile(memory="1GiB").shape().room == (1024 - 192) * 2**20


def test_more_threads_than_cores_are_refused(profile):
    with pytest.raises(ClusterError, match="3 threads does not fit a job of 2 cores"):
        profile().shape(3)


def test_a_missing_command_is_named_with_the_scheduler_that_is_there(
    profile, tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match=r"sbatch is not on PATH.*login node"):
        preflight(profile())
    (tmp_path / "bsub").touch(0o755)
    with pytest.raises(ClusterError, match='set scheduler = "lsf"'):
        preflight(profile())


def test_loading_dask_jobqueue_is_put_off_works_on_a_thread_and_leaves_ctrl_c_alone():
    program = """
import signal, sys
from concurrent.futures import ThreadPoolExecutor
import wolfepack.cluster
from wolfepack.cluster import *
assert not {"dask", "distributed", "dask_jobqueue"} & set(sys.modules)
before = signal.getsignal(signal.SIGINT)
ThreadPoolExecutor().submit(wolfepack.cluster.schedulers.slurm.Slurm().job_class).result()
assert signal.getsignal(signal.SIGINT) is before
"""
    subprocess.run([sys.executable, "-c", program], check=True)
