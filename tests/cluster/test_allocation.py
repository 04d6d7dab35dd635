"""`--cluster here` in a PBS job of stand-in commands, and what it reads from each scheduler."""

import json
import math
import os
import time

import dask
import pytest

import wolfepack as wp
from wolfepack.base.errors import InputError
from wolfepack.cluster import ClusterError, current_allocation
from wolfepack.cluster.allocation import reading

# OpenPBS folds long lines. The first node has two chunks, and one of those spans two vnodes.
QSTAT = """\
Job Id: 7.server
    job_state = R
    exec_host = a/0*2+b/0+a/1
    exec_vnode = (a[0]:ncpus=1:mem=1048576kb+a[1]:ncpus=1)+(b:ncpus=1:mem=524
\t288kb)+(a[1]:mem=1gb:ncpus=1)
    Resource_List.walltime = 01:00:00
"""
# As in OpenPBS's source, a task starts at home with none of the caller's variables, its output goes
# elsewhere, and its exit status is not passed on.
PBSDSH = """
[ "$1 $3" = "-n --" ] || exit 1
node=$(sed -n "$(($2 + 1))p" "$PBS_NODEFILE"); shift 3
cd /; umask 077
env -i PATH=/usr/bin:/bin PBS_NODE="$node" "$@" >/dev/null 2>&1 &
trap 'kill $!; exit 1' TERM
wait
"""
SCONTROL = """\
JobId=8 ArrayJobId=7 ArrayTaskId=1 JobName=other
   JobState=RUNNING Reason=None Dependency=(null)
   RunTime=00:00:01 TimeLimit=00:01:00 TimeMin=N/A
     Nodes=z CPU_IDs=0 Mem=1 GRES=

JobId=7 ArrayJobId=7 ArrayTaskId=2 JobName=ours
   JobState=RUNNING Reason=None Dependency=(null)
   RunTime=01:00:00 TimeLimit=1-00:00:00 TimeMin=N/A
     Nodes=a,b CPU_IDs=0-3 Mem=2000 GRES=
     Nodes=c CPU_IDs=1,3 Mem=1000 GRES=
"""
TASK = """
import json, os, time
from pathlib import Path

def where(k):
    Path(f"{k}.began").write_text(json.dumps([os.environ["PBS_NODE"], os.environ["LOADED"]]))
    while len(list(Path().glob("*.began"))) < 3:
        time.sleep(0.05)
    return k
"""
SWEEP = 'task = {{ name = "task.py:where", k = [1, 2, 3], resources = {{ {} }} }}'


@pytest.fixture(autouse=True)
def no_profiles(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture
def sweep(project):
    project.write("task.py", TASK)
    return project.write("sweep.toml", SWEEP.format('threads = "2 if k == 1 else 1"'))


@pytest.fixture
def pbs_job(tmp_path, program, monkeypatch):
    """Be in a PBS job whose nodes are all this machine. Give its node file."""
    (nodes := tmp_path / "nodes").write_text("a.site\na.site\nb.site\na.site\n")
    monkeypatch.setenv("PBS_NODEFILE", str(nodes))
    monkeypatch.setenv("PBS_JOBID", "7.server")
    program("qstat", f"cat <<'END'\n{QSTAT}END")
    program("pbsdsh", PBSDSH)
    with dask.config.set({"jobqueue.pbs.scheduler-options": {"host": "127.0.0.1"}}):
        yield nodes


def sizes():
    return [(node.name, node.cores, node.memory >> 20) for node in current_allocation().nodes]


def test_pbs_gives_each_node_the_sum_of_its_chunks(pbs_job):
    os.utime(pbs_job, (1000, 1000))
    assert sizes() == [("a.site", 3, 2048), ("b.site", 1, 512)]
    assert current_allocation().until == 1000 + 3600 - 120


def test_torque_gives_a_core_for_each_line_and_shares_its_memory_out(pbs_job, program):
    fields = "    exec_host = a/0-2+b/0\n    Resource_List.mem = 4gb"
    program("qstat", f"echo 'Job Id: 7.server\n{fields}'")
    assert sizes() == [("a.site", 3, 2048), ("b.site", 1, 2048)]
    assert current_allocation().until == math.inf


def test_a_qstat_that_does_not_know_the_job_yet_is_asked_again(pbs_job, program, monkeypatch):
    program("qstat", "exit 153")
    monkeypatch.setattr(reading.time, "sleep", lambda _: program("qstat", f"echo '{QSTAT}'"))
    assert len(sizes()) == 2


def test_slurm_gives_the_nodes_of_this_job_of_an_array(program, monkeypatch):
    script = f"[ $2 = hostnames ] && tr , '\\n' <<<$3 || echo '{SCONTROL}'"
    program("scontrol", script)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "4(x2),2")
    assert sizes() == [("a", 4, 2000), ("b", 4, 2000), ("c", 2, 1000)]
    assert current_allocation().end == pytest.approx(time.time() + 23 * 3600, abs=600)
    program("scontrol", script.replace("RUNNING", "TIMEOUT"))
    with pytest.raises(ClusterError, match="Job 7 is not running"):
        current_allocation()


@pytest.mark.lengthy
def test_runs_of_several_sizes_fill_a_pbs_job(project, sweep, pbs_job, monkeypatch):
    monkeypatch.setenv("LOADED", loaded := "a 'module' $(touch oops)\n")
    store = project.folder / "a b'$(touch oops).zarr"
    results = wp.run(sweep, store, cluster="here", progress=False)
    assert results.f.squeeze().values.tolist() == [1, 2, 3]
    began = [json.loads((project.folder / f"{k}.began").read_text()) for k in (1, 2, 3)]
    assert began[0] == ["a.site", loaded]
    assert sorted(node for node, _ in began[1:]) == ["a.site", "b.site"]
    assert not list(store.glob("wolfepack/keys-*"))


@pytest.mark.lengthy
def test_a_job_whose_workers_cannot_start_stops_with_the_log(project, sweep, pbs_job, program):
    program("pbsdsh", "echo 'tm_init failed' >&2; exit 1")
    said = project("run", sweep, "--cluster", "here", expect=2).err
    assert "No node of the job can keep a worker" in said
    assert "tm_init failed" in said


@pytest.mark.lengthy
def test_a_job_at_the_end_of_its_walltime_begins_no_run(project, sweep, pbs_job):
    os.utime(pbs_job, (time.time() - 3500,) * 2)
    assert "walltime is nearly over" in project("run", sweep, "--cluster", "here", expect=75).err
    assert "Stopped: its job's walltime" in project("status", "sweep.zarr").out


@pytest.mark.parametrize("resources", ["threads = 4", 'memory = "1.5GiB"'])
def test_a_run_that_fits_no_node_is_refused(resources, project, sweep, pbs_job):
    sweep.write_text(SWEEP.format(resources))
    said = project("run", sweep, "--cluster", "here", expect=2).err
    assert "does not fit job 7.server, with 4 cores on 2 nodes" in said
    assert not (project.folder / "sweep.zarr").exists()


@pytest.mark.lengthy
def test_plan_counts_the_nodes_or_says_that_they_are_idle(project, pbs_job):
    project.write("task.py", "def where(k): return k")
    sweep = project.write("sweep.toml", SWEEP.format("threads = 1"))
    said = project("plan", sweep, "--cluster", "here").out
    assert "on 3 workers" in said
    assert "idle" not in said
    assert "leaves 1 node of your job idle" in project("run", sweep).out


def test_here_is_refused_outside_a_job_and_by_what_submits(project, sweep):
    assert "is in none" in project("run", sweep, "--cluster", "here", expect=2).err
    for command in (["submit", sweep, "--cluster"], ["cluster", "check"]):
        assert "submits nothing" in project(*command, "here", expect=2).err
    with pytest.raises(InputError, match="submits nothing"):
        wp.submit(sweep, cluster="here")


@pytest.mark.lengthy
def test_a_profile_named_here_is_still_used(project, pbs_job, monkeypatch):
    project.write("task.py", "def where(k): return k")
    sweep = project.write("sweep.toml", SWEEP.format("threads = 1"))
    project("cluster", "init", "here", "--scheduler", "lsf")
    said = project("plan", sweep, "--cluster", "here").out
    assert "#BSUB" in said
    assert '"here" is your profile' in said
    monkeypatch.delenv("PBS_NODEFILE")
    assert "is your profile" not in project("plan", sweep, "--cluster", "here").out
