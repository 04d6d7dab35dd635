import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import ValidationError

from wolfepack.cluster import ClusterError
from wolfepack.cluster.profile import Profile, profile_path, starter_profile
from wolfepack.cluster.schedulers import SchedulerName


def read(line):
    """Read a minimal profile with one line of TOML added or changed."""
    keys = {"scheduler": "slurm", "cores": 8, "memory": "16GiB", "walltime": "48:00:00"}
    return Profile(**keys | tomllib.loads(line))


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        ('"48:00:00"', 172800),
        ('"2-00:00:30"', 172830),
        ('" 0:30:00 "', 1800),
        ("02:00:00", 7200),
        ('"1h 30min"', 5400),
        ('"1.5 Hours"', 5400),
        ('"2d"', 172800),
    ],
)
def test_walltimes(written, seconds):
    assert read(f"walltime = {written}").shape().seconds == seconds


@pytest.mark.parametrize(
    ("written", "size"),
    [("16GiB", 2**34), ("16G", 2**34), ("16 gb", 16 * 10**9), ("1.5GiB", 3 * 2**29)],
)
def test_memory_sizes(written, size):
    assert read(f'memory = "{written}"').shape().memory == size


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("walltime = 30", "minutes and PBS as seconds"),
        ('walltime = "30"', "minutes and PBS as seconds"),
        ('walltime = "12:00"', "ambiguous"),
        ('walltime = "1h30"', "not a walltime"),
        ('walltime = "1:99:00"', "not a walltime"),
        ('walltime = "2 weeks"', "not a walltime"),
        ('walltime = "0h"', "longer than zero"),
        ("memory = 16", "no unit"),
        ('memory = "16 gigs"', '"16GiB"'),
        ('memory = "1,5GB"', "not an amount"),
        ('memory = "16MB"', "too little"),
        ("cores = 0", "greater than or equal to 1"),
        ("cores = true", "valid integer"),
        ('scheduler = "slurn"', 'Did you mean "slurm"'),
        ('scheduler = "OpenPBS"', 'Did you mean "pbs"'),
        ('setup = "module load gcc"', "setup = ['module load gcc']"),
        ('directives = "--qos=long"', "A list is due"),
        ('directives = ["--qos=a\\necho b"]', "line break"),
        ('directives = ["module load gcc"]', "belong in setup"),
        ('queue = "a\\nb"', "character '\\n'"),
        ('account = "$(id)"', "character '$'"),
        ('mail = "me@example.org\\r"', "character '\\r'"),
        ('mail = "me"', "not a mail address"),
        ('host = "0.0.0.0"', "cannot connect"),
        ('host = "tcp://login1:8786"', "without a protocol"),
        ('host = "login1"\ninterface = "ib0"', "Keep one"),
        ("partition = 'a'", "Extra inputs"),
    ],
)
def test_bad_input_is_refused_with_its_cause(line, message):
    with pytest.raises(ValidationError, match=re.escape(message)):
        read(line)


@pytest.mark.parametrize(
    ("scheduler", "directive", "mend"),
    [
        ("slurm", "#SBATCH --time=2:00:00", "Set walltime"),
        ("slurm", "--qos long -t 30", "Set walltime"),
        ("slurm", "--time-min 10", "Set walltime"),
        ("slurm", "--array=1-20", "Set max_jobs"),
        ("slurm", "-a1-20", "Set max_jobs"),
        ("slurm", "--wait", "Remove it"),
        ("pbs", "-l walltime=1:00:00", "Set walltime"),
        ("pbs", "-J 1-20", "Set max_jobs"),
        ("pbs", "-W block=true", "Remove it"),
        ("torque", "#PBS -l nodes=1:ppn=8,walltime=48:00:00", "Set walltime"),
        ("torque", "-t 1-20", "Set max_jobs"),
        ("sge", "-l h_vmem=2G,h_rt=1:00:00", "Set walltime"),
        ("lsf", '-J "name[1-20]"', "Set max_jobs"),
    ],
)
def test_a_directive_that_would_hide_a_job_or_its_time_limit_is_refused(scheduler, directive, mend):
    with pytest.raises(ValidationError, match=mend):
        read(f"scheduler = {scheduler!r}\ndirectives = [{directive!r}]")


@pytest.mark.parametrize(
    ("scheduler", "directive"),
    [
        ("slurm", "--comment='no -t here' --tmp=5G  # nor --array"),
        ("slurm", "--wait-all-nodes=1 -A abc --comment=it's"),
        ("pbs", "-l soft_walltime=1:00:00 -W group_list=abc"),
        ("lsf", "-R span[hosts=1]"),
    ],
)
def test_directives_that_only_resemble_those_are_kept(scheduler, directive):
    asked = read(f'scheduler = "{scheduler}"\ndirectives = ["{directive}"]')
    assert asked.directives == (directive,)


def test_what_people_really_type_is_understood():
    typed = read(
        'scheduler = "SLURM"\naccount = 12345\nqueue = ""\ndirectives = ["#SBATCH --qos=long", ""]'
    )
    assert typed == read('account = "12345"\ndirectives = ["--qos=long"]')
    assert Profile.model_validate_json(typed.model_dump_json()) == typed


def test_a_profile_is_a_path_or_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "/home/ada")
    monkeypatch.setenv("XDG_CONFIG_HOME", "/settings")
    Path("hpc").mkdir()
    assert profile_path("hpc") == Path("/settings/wolfepack/hpc.toml")
    assert profile_path("hpc.toml") == Path("hpc.toml")
    assert profile_path("~/hpc") == Path("/home/ada/hpc")
    monkeypatch.setenv("XDG_CONFIG_HOME", "")
    assert profile_path("hpc") == Path("/home/ada/.config/wolfepack/hpc.toml")


@pytest.mark.parametrize("scheduler", get_args(SchedulerName))
def test_the_starter_is_valid_and_so_is_each_line_that_it_suggests(scheduler):
    text = starter_profile(scheduler)
    keys = tomllib.loads(text)
    assert Profile(**keys).scheduler == scheduler
    suggestions = [tomllib.loads(line) for line in re.findall(r"(?m)^# (\w+ = .*)", text)]
    for suggestion in suggestions:
        Profile(**keys | suggestion)
    left_out = set(Profile.model_fields) - set(keys).union(*suggestions)
    assert left_out == (set() if scheduler == "pbs" else {"select"})


@pytest.mark.parametrize(
    ("commands", "scheduler"),
    [
        ("qsub pbsnodes sbatch", "slurm"),
        ("qsub pbsnodes pbs_rstat", "pbs"),
        ("qsub pbsnodes", "torque"),
        ("qsub qconf", "sge"),
    ],
)
def test_the_starter_detects_the_scheduler(commands, scheduler, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "is a guess" in starter_profile()
    for command in commands.split():
        (tmp_path / command).touch(0o755)
    assert tomllib.loads(starter_profile())["scheduler"] == scheduler


def test_a_starter_for_an_unknown_scheduler_is_refused():
    with pytest.raises(ClusterError, match="Choose from slurm"):
        starter_profile("kubernetes")


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs/cluster.md").read_text()
    assert [key for key in Profile.model_fields if f"| `{key}` |" not in manual] == []
