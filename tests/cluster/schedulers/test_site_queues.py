"""The profile that `cluster init` makes of a site's queues."""

import tomllib

import pytest

from wolfepack.cluster import Profile, site_accounts, site_queues, starter_profile

PBS_QUEUES = """\
Queue: off
    queue_type = Execution
    enabled = False

Queue: in
    queue_type = Route
    route_destinations = short,off
    enabled = True
    started = True

Queue: short
    queue_type = Execution
    from_route_only = True
    resources_max.walltime = 01:30:00
    resources_min.ncpus = 16
"""
PBS_SERVER = "Server: head\n    default_queue = in\n    resources_max.mem = 20gb"
PBS_NODE = "n\n     resources_available.mem = 134217728kb\n     resources_available.ncpus = 32\n"
TORQUE_NODE = "n\n     np = 32\n     status = rectime=1,physmem=16777216kb,ncpus=32\n"


def written(scheduler):
    profile = Profile(**tomllib.loads(starter_profile(scheduler, site_queues(scheduler))))
    return profile.queue, profile.cores, profile.memory, profile.walltime


@pytest.mark.parametrize(
    ("default", "expected"),
    [
        ("9|a*|up|2-00:00:00|64|256000|UNLIMITED|NO", ("a", 8, "28GiB", "04:00:00")),
        ("9|a*|up|30:00|4|2000|UNLIMITED|NO", ("a", 4, "1800MiB", "00:30:00")),
        ("9|a*|up|infinite|64|1|2|NO", ("a", 2, "4GiB", "04:00:00")),
        ("9|a*|up|1:00:00|48|102400|UNLIMITED|EXCLUSIVE", ("a", 48, "90GiB", "01:00:00")),
        ("9|a*|down|1:00:00|48|102400|UNLIMITED|NO", ("b", 1, "900MiB", "04:00:00")),
    ],
)
def test_slurms_default_partition_and_its_commonest_node_decide(default, expected, program):
    rare = "|".join(["1", *default.split("|")[1:4], "1|500|UNLIMITED|NO"])
    program("sinfo", f"echo '{rare}\n20|b|up|infinite|1|1000|UNLIMITED|NO\n{default}'")
    assert written("slurm") == expected


@pytest.mark.parametrize(("node", "memory"), [(PBS_NODE, "20GiB"), (TORQUE_NODE, "7GiB")])
def test_a_pbs_job_fits_the_server_and_the_queue_that_it_is_routed_to(node, memory, program):
    program("qstat", f"[ $1 = -Q ] && echo '{PBS_QUEUES}' || echo '{PBS_SERVER}'")
    program("pbsnodes", f"echo '{node}'")
    assert written("pbs") == ("in", 16, memory, "01:30:00")
    assert [queue.name for queue in site_queues("pbs")] == ["in"]


def test_without_an_answer_the_sizes_are_called_guesses(program):
    program("sinfo", "exit 1")
    assert written("slurm") == (None, 8, "16GiB", "04:00:00")
    assert "sizes are guesses" in starter_profile("slurm", site_queues("slurm"))


@pytest.mark.parametrize(("exclusive", "cores"), [("NODE", 128), ("USER", 8), ("NO", 8)])
def test_whole_nodes_are_found_in_slurm_26_05(exclusive, cores, program):
    program("sinfo", "echo '9|a*|up|1:00:00|128|256000|UNLIMITED|NO'")
    partitions = (
        f"PartitionName=b Exclusive=NODE\nPartitionName=a Default=YES Exclusive={exclusive}"
    )
    program("scontrol", f"echo '{partitions} OverSubscribe=NO'")
    assert written("slurm")[1] == cores


@pytest.mark.parametrize(
    ("of_queue", "of_node"),
    [("resources_default.place = scatter:exclhost", ""), ("", "sharing = force_exclhost")],
)
def test_whole_nodes_are_found_in_pbs(of_queue, of_node, program):
    program("qstat", f"[ $1 = -Q ] && echo 'Queue: main\n    {of_queue}'")
    program("pbsnodes", f"echo '{PBS_NODE}     {of_node}'")
    assert written("pbs")[:3] == ("main", 32, "115GiB")


@pytest.mark.parametrize(
    ("associations", "chosen", "listed"),
    [
        ("default|normal|0\ne1|short,long|\ne1|long|20", "e1", ["e1: short, long"]),
        ("e1|short|\ne2||", None, ["e1: short", "e2: none"]),
    ],
)
def test_accounts_are_listed_and_only_a_sole_one_is_chosen(associations, chosen, listed, program):
    program("sacctmgr", f"echo '{associations}'")
    text = starter_profile("slurm", [], site_accounts("slurm"))
    assert tomllib.loads(text).get("account") == chosen
    assert [line[4:] for line in text.splitlines() if line.startswith("#   ")] == listed
    assert '# directives = ["--qos=short"]' in text


def test_a_slurm_without_accounting_has_no_accounts(program):
    program("sacctmgr", "echo 'You are not running a supported accounting_storage plugin'; exit 1")
    assert site_accounts("slurm") == {}
