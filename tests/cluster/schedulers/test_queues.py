"""What is made of the queues' answers."""

import pytest

from wolfepack.cluster import ClusterError, Job
from wolfepack.cluster.schedulers import can_never_run, failed_to_launch
from wolfepack.cluster.schedulers.pbs import Pbs
from wolfepack.cluster.schedulers.sge import Sge
from wolfepack.cluster.schedulers.slurm import Slurm


@pytest.mark.parametrize(("partitions", "never"), [("short", True), ("long,short", False)])
def test_one_partitions_limit_does_not_speak_for_the_others(partitions, never, program):
    program("squeue", f"echo '7|PD|x|PartitionTimeLimit|{partitions}'")
    job = Slurm().find({"x": "7"})["x"]
    assert (can_never_run(job), "PartitionTimeLimit" in job.reason) == (never, True)


def test_a_job_that_runs_elsewhere_in_a_federation_is_running(program):
    program("squeue", "echo '67108871|RV|x|None|main'")
    assert Slurm().find({"x": "67108871"}) == {"x": Job("67108871", "running")}


@pytest.mark.parametrize(
    ("substate", "expected"), [(42, {"x": Job("7.a", "unknown", "moved to long@b")}), (92, {})]
)
def test_a_moved_pbs_job_is_followed_until_it_has_finished(substate, expected, program):
    fields = ["Job_Name = x", "job_state = M", "queue = long@b", f"substate = {substate}"]
    listing = "\n    ".join(["Job Id: 7.a", *fields])
    program("qstat", f"[ $1 != -x ] || echo '{listing}'")
    assert Pbs().find({"x": "7.a"}) == expected


@pytest.mark.parametrize(
    ("code", "state"),
    [
        *{"qw": "queued", "hqw": "held", "Eqw": "held", "Rq": "queued", "t": "running"}.items(),
        *{"r": "running", "hr": "running", "S": "suspended", "dr": "ending"}.items(),
    ],
)
def test_grid_engines_states(code, state, program):
    entry = f"<JB_job_number>7</JB_job_number><JB_name>x</JB_name><state>{code}</state>"
    listing = f"<job_info><queue_info><job_list>{entry}</job_list></queue_info></job_info>"
    program("qstat", f"echo Welcome; echo '<?xml version=\"1.0\"?>{listing}'")
    job = Sge().find({"x": "7", "gone": "8"})["x"]
    assert (job.state, failed_to_launch(job)) == (state, code == "Eqw")
    assert Sge().find({"x": "6"}) == {}


@pytest.mark.parametrize("said", ["", '<?xml version="1.0"?><comunication_error/>'])
def test_no_list_from_grid_engine_is_not_an_empty_one(said, program):
    program("qstat", f"echo '{said}'")
    with pytest.raises(ClusterError, match="no list of jobs"):
        Sge().find({"x": "7"})


@pytest.mark.parametrize(
    ("reason", "failed"),
    [
        ("launch failed requeued held", True),
        ("launch failure limit exceeded requeued held", True),  # from SLURM 23.11
        ("user env retrieval failed requeued held", True),  # from SLURM 25.05
        ("JobHeldUser", False),
    ],
)
def test_slurms_holds_after_a_failed_launch_are_told_from_the_users(reason, failed, program):
    program("squeue", f"echo '7|PD|x|{reason}|main'")
    job = Slurm().find({"x": "7"})["x"]
    assert (job.state, failed_to_launch(job)) == ("held", failed)


@pytest.mark.parametrize(("state", "cores"), [("job-exclusive", 128), ("job-busy", 8)])
def test_a_pbs_job_that_has_its_node_to_itself_holds_all_its_cores(
    state, cores, program, monkeypatch
):
    monkeypatch.setenv("NCPUS", "8")
    program("pbsnodes", f"echo 'n\n     state = {state}\n     resources_available.ncpus = 128'")
    assert Pbs().granted() == (cores, 0)
