"""The limits of cgroups, from trees laid out as the kernel's are, and the limit on open files."""

import os
import resource
import subprocess
import sys

import pytest

import wolfepack as wp
from wolfepack.base.errors import InputError
from wolfepack.cluster import machine

MIB = 2**20
VERSION_1 = {
    "cgroup": "5:cpuset:/other\n4:memory:/slurm/job/step\n2:cpu,cpuacct:/slurm/job/step\n0::/\n",
    "mountinfo": "36 32 0:33 / {}/memory rw shared:1 - cgroup cgroup rw,memory\n"
    "37 32 0:34 / {}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "38 32 0:35 / {}/unified rw - cgroup2 cgroup2 rw\n",
    "memory/slurm/job/step/memory.limit_in_bytes": "9223372036854771712",
    "memory/slurm/job/memory.limit_in_bytes": f"{100 * MIB}",
    "memory/slurm/job/memory.stat": f"rss 0\ntotal_cache {60 * MIB}\ntotal_rss {30 * MIB}\n",
    "memory/other/memory.limit_in_bytes": "1",
    "cpu/slurm/job/step/cpu.cfs_quota_us": "-1",
    "cpu/slurm/job/step/cpu.cfs_period_us": "100000",
    "cpu/slurm/cpu.cfs_quota_us": "250000",
    "cpu/slurm/cpu.cfs_period_us": "100000",
}
VERSION_2 = {
    "cgroup": "0::/user/job/step\n",
    "mountinfo": "30 23 0:26 / {}/all rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n",
    "all/user/job/step/memory.max": "max",
    "all/user/job/step/memory.low": "1",
    "all/user/job/step/cpu.max": "max 100000",
    "all/user/job/memory.max": f"{100 * MIB}",
    "all/user/job/memory.high": "max",
    "all/user/job/memory.stat": f"anon {30 * MIB}\nfile {60 * MIB}\nanon_thp {9 * MIB}\n",
    "all/user/cpu.max": "250000 100000",
}
CONTAINER = {
    "cgroup": "0::/pods/one\n",
    "mountinfo": "30 23 0:26 /pods/one {}/all ro - cgroup2 cgroup2 rw\n",
    "all/memory.high": f"{100 * MIB}",
    "all/memory.stat": f"anon {30 * MIB}\n",
    "all/cpu.max": "300000 100000",
}


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.replace("{}", str(tmp_path)))
        monkeypatch.setattr(machine, "_PROCESS", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)

    return lay_out


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2, CONTAINER])
def test_the_tightest_group_counts_and_cached_files_are_free(files, cgroups):
    cgroups(files)
    assert machine.own_cores() == 3
    assert machine.own_memory() == (100 * MIB, 70 * MIB)


def test_without_cgroups_the_machine_counts(cgroups):
    cgroups({})
    assert machine.own_cores() == 64
    assert machine.own_memory()[0] == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def test_a_run_that_its_cgroup_cannot_hold_is_refused(project, cgroups):
    cgroups(VERSION_2)
    with pytest.raises(InputError, match=r"this machine holds 0\.10 GiB"):
        wp.run({"task": {"command": ["true"]}})


@pytest.mark.lengthy
def test_many_slots_get_more_open_files_and_their_runs_do_not(project):
    project.write("sweep.toml", 'task = { command = ["sh", "-c", "echo f = $(ulimit -Sn)"] }')
    line = f"ulimit -Sn 200; {sys.executable} -m wolfepack run sweep.toml"
    subprocess.run(["sh", "-c", line], check=True)
    assert project.results().f.item() == 200


@pytest.mark.lengthy
def test_a_jobs_worker_can_open_the_files_of_all_its_slots(tmp_path):
    from wolfepack.cluster import local_pool
    from wolfepack.source import source_hash

    with local_pool(1) as pool:
        (key := tmp_path / "key").write_text(pool.key)
        words = [pool.scheduler.address, f"--key={key}", f"--source={source_hash()}"]
        command = [sys.executable, "-m", "wolfepack.cluster.node", "--slots=400", "--memory=1"]
        shell = ["sh", "-c", 'ulimit -Sn 1024; exec "$@"', "-"]
        with subprocess.Popen([*shell, *command, *words]) as worker:
            try:
                pool.client.wait_for_workers(2, timeout=60)
                soft, _ = resource.prlimit(worker.pid, resource.RLIMIT_NOFILE)
            finally:
                worker.terminate()
    assert soft > 3 * 400 + 100
