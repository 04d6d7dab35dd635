"""The jobs that `ranks` lead to, and what is refused."""

import os
import zlib
from pathlib import Path

import pytest

import wolfepack as wp
from wolfepack.cluster import ClusterError, Shape, job_script
from wolfepack.sweeps import Backend, load_sweep, make_plan
from wolfepack.sweeps.driving import costs

MiB, GiB, HOUR = 2**20, 2**30, 3600
PROFILE = {"scheduler": "slurm", "cores": 8, "memory": "16GiB", "walltime": "1h"}
BESIDE = (512 + 192) * MiB  # a driver and a worker


def planned(resources, starts=1, **table):
    task = {"command": ["true"], "resources": resources, **table}
    return make_plan(load_sweep({"task": task, "start": {"count": starts}}))


def shapes(plan, **profile):
    backend = Backend.of(None, PROFILE | profile)
    backend.check_jobs(plan)
    return list(dict.fromkeys(backend.shapes(plan).values()))


@pytest.mark.parametrize(
    ("resources", "starts", "expected"),
    [
        ({"ranks": 2}, 100, (1, 8, 4, 16 * GiB, 0)),
        ({"ranks": 3}, 100, (1, 6, 2, 12 * GiB + BESIDE, 0)),
        ({"ranks": 2}, 1, (1, 2, 1, 4 * GiB + BESIDE, 0)),
        ({"ranks": 2, "memory": "6GiB"}, 100, (1, 4, 2, 12 * GiB + BESIDE, 0)),
        ({"ranks": 10}, 100, (2, 5, 1, 10 * GiB + BESIDE, 0)),
        ({"ranks": 6, "threads": 3}, 1, (3, 6, 1, 12 * GiB + BESIDE, 0)),
        ({"ranks": 2, "threads": 12}, 1, (2, 12, 1, 16 * GiB, 0)),
        ({"ranks": 16, "memory": "64GiB"}, 1, (2, 8, 1, 32 * GiB + BESIDE, 0)),
        ({"ranks": 8, "threads": 2, "gpus": 8}, 1, (2, 8, 1, 16 * GiB, 4)),
        ({"ranks": 2, "gpus": 2}, 100, (1, 2, 1, 4 * GiB + BESIDE, 2)),
    ],
)
def test_a_job_has_the_nodes_and_cores_that_its_runs_use(resources, starts, expected):
    (shape,) = shapes(planned(resources, starts))
    assert (shape.nodes, shape.cores, shape.slots, shape.memory, shape.gpus) == expected


def test_a_scaling_study_holds_only_what_each_point_needs(tmp_path, monkeypatch):
    def an_hour_each(plan, loads, keeps_files):
        for load in loads:
            load.each = HOUR
        return 0.0

    monkeypatch.setattr(costs, "_time", an_hour_each)
    plan = planned({"ranks": "p"}, p=[1, 2, 3, 4, 8, 32], where="p != 3")
    estimate = costs.estimate(plan, tmp_path, Backend.of(None, PROFILE))
    assert [estimate.core_hours(shape) for shape in shapes(plan)] == [1, 2, 4, 8, 32]


def test_no_trial_swamps_a_login_node(tmp_path, monkeypatch):
    monkeypatch.setattr(costs, "cores_for_ranks", lambda: 128)
    (load,) = costs.estimate(planned({"ranks": 8}), tmp_path, Backend.of(None, PROFILE)).loads
    assert (load.trials, load.each, load.is_floor) == ([], 0, True)


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("slurm", ["--nodes=3", "--ntasks-per-node=4", "--cpus-per-task=2", "--mem=16384M"]),
        ("pbs", ["-l select=3:ncpus=8:mpiprocs=4:ompthreads=2:mem=16384mb", "-l place=scatter"]),
        ("torque", ["-l nodes=3:ppn=8,mem=49152mb"]),
    ],
)
def test_each_scheduler_is_asked_for_nodes_in_its_own_dialect(scheduler, expected):
    (shape,) = shapes(planned({"ranks": 12, "threads": 2}), scheduler=scheduler)
    profile = Backend.of(None, PROFILE | {"scheduler": scheduler}).profile
    lines = job_script(profile, name="a", folder=Path("/shared"), shape=shape).splitlines()
    header = {line.partition(" ")[2] for line in lines if line.startswith("#")}
    assert set(expected) <= header
    assert "-n 1" not in header


@pytest.mark.parametrize(
    ("ranks", "profile", "words"),
    [
        (9, {"scheduler": "lsf"}, "cannot ask lsf for several nodes"),
        (9, {"scheduler": "moab"}, "cannot ask moab for several nodes"),
        (9, {"directives": ["-N 1"]}, "would override the nodes"),
        (2, {"directives": ["--ntasks=1"]}, "would override the ranks"),
        (9, {"scheduler": "pbs", "directives": ["-l select=1"]}, "would override the nodes"),
        (2, {"launcher": "mpirun -n {ranks}"}, "A list of words"),
        (2, {"launcher": ["mpirun"]}, "must give the number of ranks"),
        (2, {"launcher": ["mpirun", "-n", "{rank}"]}, "may have only {ranks}"),
    ],
)
def test_a_profile_that_cannot_give_the_ranks_is_refused(ranks, profile, words):
    with pytest.raises((ClusterError, wp.InputError), match=words):
        shapes(planned({"ranks": ranks}), **profile)


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"task": {"name": "math:gcd"}}, "with a command can have ranks"),
        ({"solver": {"name": "bfgs"}, "problem": {"name": "norm"}}, "a command can have ranks"),
        ({"task": {"command": ["./mpirun", "true"]}}, "every rank would start mpirun again"),
        ({"task": {"command": ["./solve"]}}, "need mpirun, which is not on PATH"),
    ],
)
def test_ranks_that_cannot_be_started_are_refused_before_any_run(
    sweep, words, project, monkeypatch
):
    monkeypatch.setenv("PATH", os.devnull)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    for name in ("mpirun", "solve"):
        project.write(name, "#!/bin/sh\n").chmod(0o755)
    first = next(iter(sweep))
    with pytest.raises(wp.InputError, match=words):
        wp.run(sweep | {first: sweep[first] | {"resources": {"ranks": 2}}}, "sweep.zarr")
    assert not Path("sweep.zarr").exists()


def test_a_shape_without_ranks_keeps_the_name_that_released_jobs_know():
    released = b"Shape(cores=8, memory=1024, seconds=60, queue=None, gpus=0, threads=1)"
    assert Shape(8, 1024, 60).name == f"shape-{zlib.crc32(released):08x}"
    assert len({Shape(8, 1024, 60, ranks=ranks).name for ranks in (0, 1, 2)}) == 3
