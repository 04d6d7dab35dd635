from pathlib import Path

import dask
import pytest

from wolfepack.cluster import Shape, job_script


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


@pytest.mark.parametrize(
    ("scheduler", "expected"),
    [
        ("slurm", ["--cpus-per-task=4", "--mem=65536M", "--gres=gpu:2", "-p big", "-t 24:00:00"]),
        ("pbs", ["-l select=1:ncpus=4:mem=65536mb:ngpus=2", "-q big", "-l walltime=24:00:00"]),
        ("torque", ["-l nodes=1:ppn=4:gpus=2,mem=65536mb"]),
        ("lsf", ["-n 4", '-gpu "num=2"', "-q big"]),
        ("htcondor", ["request_gpus = 2"]),
    ],
)
def test_a_shape_takes_the_place_of_the_profiles_sizes(scheduler, expected, profile):
    shape = Shape(4, 2**36, 86400, "big", gpus=2)
    script = job_script(profile(scheduler, queue="usual"), name="x", folder=Path("/a"), shape=shape)
    assert [line for line in expected if f"{line}\n" not in script] == []


def test_htcondor_gets_its_directives_as_settings_and_no_macro_of_ours(profile):
    script = job_script(profile("htcondor", directives=["priority=5"]), name="x", folder=Path("/a"))
    assert "\npriority = 5\n" in script
    assert "$(DOLLAR)(date +%s)" in script


def test_a_site_may_skip_any_setting_of_htcondor(profile):
    skip = ["Stream_Output", "RequestDisk", "Unwritten"]
    with dask.config.set({"jobqueue.htcondor.job-directives-skip": skip}):
        script = job_script(profile("htcondor"), name="x", folder=Path("/a"))
    assert "RequestCpus" in script and not any(key in script for key in skip)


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


@pytest.mark.parametrize("own", ["--exclude=n[1-2]", "-x n[1-2]", "--qos=a --exclude n[1-2]"])
def test_avoiding_nodes_keeps_those_that_the_user_excludes(own, profile):
    avoiding = profile().batch_scheduler.avoiding({"n7", "n5"})
    assert header(profile(directives=[own, *avoiding]))[-1] == "--exclude=n[1-2],n5,n7"
    assert profile().batch_scheduler.avoiding([]) == []
    assert profile("pbs").batch_scheduler.avoiding(["n7"]) == []


def test_without_select_pbs_is_asked_for_the_plain_sizes_of_all_nodes(profile):
    shape = Shape(4, 2**30, 60, gpus=1, ranks=8, nodes=2)
    script = job_script(profile("pbs", select=False), name="x", folder=Path("/a"), shape=shape)
    assert "#PBS -l ncpus=8,mem=2048mb,ngpus=2\n" in script
    assert "select" not in script and "place" not in script


@pytest.mark.parametrize(("directives", "said"), [([], True), (["--nodes=1"], False)])
def test_slurm_is_told_of_one_node_unless_a_directive_counts_them(directives, said, profile):
    assert ("-N 1" in header(profile(directives=directives))) == said


@pytest.mark.parametrize("own", [[], ["--gpus-per-node={gpus}", "-C gpu"]])
def test_a_sites_own_request_for_gpus_is_made_only_by_jobs_that_need_them(own, profile):
    asked, shape = profile(gpu_directives=own), Shape(1, 2**30, 60, gpus=2)
    lines = job_script(asked, name="x", folder=Path("/a"), shape=shape).splitlines()
    expected = ["#SBATCH --gpus-per-node=2", "#SBATCH -C gpu"][: len(own)]
    assert [line for line in lines if line.startswith("#") and "gpu" in line] == expected
    assert not any("gpu" in line for line in header(asked))


def test_the_profiles_python_wins_over_the_sites(profile):
    with dask.config.set({"jobqueue.slurm.python": "site-python"}):
        script = job_script(profile(python="box exec $IMAGE python"), name="x", folder=Path("/a"))
    assert "\nexec box exec $IMAGE python -P -m wolfepack.cluster.node " in script
