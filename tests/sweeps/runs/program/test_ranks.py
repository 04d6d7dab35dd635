"""Starting and ending programs, under shell scripts that stand in for launchers."""

import os
import signal
from queue import SimpleQueue

import pytest

from wolfepack.base import notices
from wolfepack.sweeps.runs.launcher import Launcher
from wolfepack.sweeps.runs.program import child, ranks

# This passes on no variable of its own, as mpirun does not to other nodes.
BARE = 'n=$1; shift; for k in $(seq "$n"); do env -i PMI_RANK=$((k - 1)) "$@" || exit; done'


@pytest.fixture
def run(tmp_path):
    def run(script, launcher=BARE, name="launch", seconds=30, **variables):
        (tmp_path / name).write_text(f"#!/bin/sh\n{launcher}\n")
        (tmp_path / name).chmod(0o755)
        command = child.Command(["/bin/sh", "-c", script], b"", tmp_path, variables)
        how = Launcher(2, 1, 1, (str(tmp_path / name), "{ranks}")) if launcher else Launcher()
        return child.run(command, how, seconds, SimpleQueue())

    return run


def test_every_rank_gets_its_threads_and_the_users_variables(run, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    ending = run('echo "$PMI_RANK $OMP_NUM_THREADS $MINE"', MINE="a 'b' $c")
    assert ending.out.decode().splitlines() == ["0 3 a 'b' $c", "1 3 a 'b' $c"]


@pytest.mark.parametrize(("script", "count"), [("echo f = 1", 1), ("echo $PMI_RANK", 0)])
def test_ranks_that_look_like_separate_copies_are_reported(script, count, run, monkeypatch):
    told = []
    monkeypatch.setattr(notices, "announce", told.append)
    run(script)
    assert sum("separate copies" in text for text in told) == count


def test_an_mpirun_of_another_mpi_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(ranks, "_mpirun_kind", lambda: "Open MPI")
    monkeypatch.setattr(ranks, "_output", lambda *_: "libmpich.so.12 => /lib/libmpich.so.12")
    with pytest.raises(ValueError, match="built with MPICH"):
        ranks._mpirun(Launcher(2), os.fspath(tmp_path))


@pytest.mark.parametrize(
    ("said", "status", "expected"),
    [
        ("n1: task 1: Exited with exit code 4\nsrun: error: n1: task 0: Terminated", 143, 4),
        ("n1: tasks 0-1: Segmentation fault (core dumped)", 143, -signal.SIGSEGV),
        ("Node failure on n2", 137, -signal.SIGKILL),
        ("*** STEP 4.0 ON n1 CANCELLED AT 2026-01-01T00:00:00 ***", 0, -signal.SIGTERM),
    ],
)
def test_a_run_ends_as_the_first_rank_to_fail_did(said, status, expected, run):
    assert run("", f"echo 'srun: error: {said}' >&2; exit {status}", "srun").code == expected


def test_srun_is_tried_again_while_slurm_is_down(run, monkeypatch):
    monkeypatch.setattr(child, "_OUTAGE_PAUSE", 0.01)
    said = "Unable to confirm allocation for job 7: Unable to contact slurm controller"
    srun = f"[ -e tried ] && exit; touch tried; echo 'srun: error: {said}' >&2; exit 1"
    assert run("", srun, "srun").code == 0


def test_a_program_that_runs_out_of_time_gets_sigterm_first(run, tmp_path):
    ending = run("trap 'touch told; exit' TERM; while :; do sleep 1; done", "", seconds=0.5)
    assert ending.code is None
    assert (tmp_path / "told").exists()
