import os
import subprocess
import sys
from pathlib import Path

import dask
import pytest

from wolfepack.cluster import ClusterError, job_memory, job_script, preflight
from wolfepack.cluster.jobs.scripts import quote


def header(asked, folder=Path("/shared/out")):
    lines = job_script(asked, name="9 lives, $(more)", folder=folder).splitlines()
    return [line.partition(" ")[2] for line in lines[1:] if line.startswith("#")]


@pytest.fixture
def large(profile):
    def make(scheduler, **changes):
        keys = {"cores": 8, "memory": "1.5GiB", "walltime": "1-00:00:00"}
        return profile(scheduler, queue="normal", account="abc123", **keys | changes)

    return make


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("slurm", ["-n 1", "--cpus-per-task=8", "--mem=1536M", "-t 24:00:00", "-p normal"]),
        ("pbs", ["-l select=1:ncpus=8:mem=1536mb", "-l walltime=24:00:00", "-q normal", "-m n"]),
        ("torque", ["-l nodes=1:ppn=8,mem=1536mb", "-l walltime=24:00:00", "-A abc123", "-m n"]),
        ("lsf", ["-n 8", "-W 24:00", '-P "abc123"']),
        ("sge", ["-l h_rt=24:00:00", "-P abc123"]),
        ("moab", ["-l nodes=1:ppn=8,mem=1536mb"]),
        ("oar", ["-l /nodes=1/core=8,walltime=24:00:00"]),
    ],
)
@pytest.mark.filterwarnings("ignore:OAR Job memory")
def test_each_scheduler_is_asked_in_its_own_dialect(scheduler, expected, large):
    lines = header(large(scheduler, mail="me@example.org"))
    assert set(expected) <= set(lines)
    assert sum("mem=" in line for line in lines) <= 1
    assert not any("example.org" in line for line in lines)


def test_htcondor_gets_its_directives_as_settings_and_no_macro_of_ours(profile):
    script = job_script(profile("htcondor", directives=["priority=5"]), name="x", folder=Path("/a"))
    assert "\npriority = 5\n" in script
    assert "$(DOLLAR)(date +%s)" in script


def test_a_pbs_name_is_short_and_starts_with_a_letter(large):
    assert header(large("pbs"))[0] == "-N lives-XXXXXXXX"


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "torque"])
def test_the_request_for_memory_can_be_left_out(scheduler, large):
    assert not any("mem" in line for line in header(large(scheduler, request_memory=False)))


@pytest.mark.parametrize(
    ("scheduler", "directive", "word"),
    [("slurm", "--mem-per-cpu=2G", "--mem"), ("pbs", "-l select=1:ncpus=8:model=bro", "select")],
)
def test_a_directive_replaces_the_request_that_it_would_clash_with(
    scheduler, directive, word, large
):
    lines = header(large(scheduler, directives=[directive]))
    assert [line for line in lines if word in line] == [directive]


def test_the_sites_settings_fill_in_what_the_profile_leaves_out(profile, tmp_path):
    site = {
        "queue": "site-queue",
        "account": "site-account",
        "resource-spec": "select=1:ncpus=36:mem=109GB:model=bro",
        "job-extra-directives": "-l place=excl",
        "job-script-prologue": ["module load site"],
        "log-directory": str(tmp_path / "site-logs"),
    }
    asked = profile("pbs", account="mine", setup=["module load mine"])
    with dask.config.set({f"jobqueue.pbs.{key}": value for key, value in site.items()}):
        lines = set(header(asked))
        script = job_script(asked, name="x", folder=tmp_path / "out")
    assert {"-q site-queue", "-A mine", "-l place=excl"} <= lines
    assert "-l select=1:ncpus=2:mem=1024mb:model=bro" in lines
    assert "module load site\nmodule load mine\n" in script
    assert list(tmp_path.iterdir()) == []


def test_the_profiles_walltime_wins_over_the_sites_directive(profile):
    with dask.config.set({"jobqueue.slurm.job-extra-directives": ["--time=2", "--qos=a"]}):
        lines = header(profile())
    assert {"-t 00:10:00", "--qos=a"} <= set(lines)
    assert "--time=2" not in lines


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
    script = job_script(profile(scheduler, cores=8), name=awkward.name, folder=awkward, threads=3)
    assert "\n#SBATCH --hold" not in script
    bare = {"PATH": os.defpath, "OMP_NUM_THREADS": "8"}
    subprocess.run(["bash", "-c", script], cwd=tmp_path, env=bare, check=True)
    (log,) = awkward.glob("logs/*")
    here, path, threads, *arguments = log.read_text().split("\0")
    assert (here, path, threads) == (str(awkward), str(awkward), "3")
    assert {"--slots=2", f"--key={awkward}/keys-XXXXXXXX/key.pem"} <= set(arguments)
    assert list(tmp_path.rglob("oops")) == []


def test_any_bytes_survive_quoting_on_one_line():
    words = [bytes([byte]) + b"a'\\" for byte in range(1, 256)] + ["é\n\u2028".encode(), b""]
    line = "printf '%s\\0' " + " ".join(quote(os.fsdecode(word)) for word in words)
    assert len(line.splitlines()) == 1
    printed = subprocess.run(["bash", "-c", line], capture_output=True, check=True).stdout
    assert printed.split(b"\0")[:-1] == words


def test_tasks_get_the_jobs_memory_less_the_workers(profile):
    assert job_memory(profile(memory="1GiB")) == (1024 - 192) * 2**20


def test_more_threads_than_cores_are_refused(profile, tmp_path):
    with pytest.raises(ClusterError, match="3 threads does not fit a job of 2 cores"):
        job_script(profile(), name="x", folder=tmp_path, threads=3)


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
assert "dask" not in sys.modules
before = signal.getsignal(signal.SIGINT)
ThreadPoolExecutor().submit(wolfepack.cluster.schedulers.slurm.Slurm().job_class).result()
assert signal.getsignal(signal.SIGINT) is before
"""
    subprocess.run([sys.executable, "-c", program], check=True)
