"""The profiles of docs/centres.md, against stand-ins for the centres' submit filters.

The rules are from the centres' documents and their users' reports. So are the refusals, where one
is quoted there. The others are the scheduler's own words, or are made up.
"""

import re
import shlex
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest

from wolfepack.cluster import Profile, probe
from wolfepack.cluster.jobs.job_records import JobRecord, read_records
from wolfepack.cluster.jobs.scripts import job_request
from wolfepack.cluster.jobs.submission import Refusal, preflight, submit

PAGE = (Path(__file__).parents[2] / "docs/centres.md").read_text()
PROFILES = {
    centre: tomllib.loads(text)
    for centre, text in re.findall(r"(?ms)^## (.*?)$.*?^```toml\n(.*?)^```", PAGE)
}


class Rule(NamedTuple):
    """A header must have a line that matches `pattern`, or have none if that begins with "!".

    The profile's keys in `change` break the rule, and `mend` is what the user must then be told.
    """

    pattern: str
    refusal: str
    change: dict | None = None
    mend: str = ""


def failed(reason):
    return f"sbatch: error: Batch job submission failed: {reason}"


def account(refusal):
    return Rule("-A .+", refusal, {"account": None}, "Set account")


def hours(most):
    return Rule(f"(-t |-l walltime=)({'|'.join(f'{h:02}' for h in range(most + 1))}):.*", "Long")


SLURM_ACCOUNT = account(failed("Invalid account or account/partition combination specified"))
CSC_ACCOUNT = account(
    "sbatch: error: AssocMaxSubmitJobLimit\n"
    + failed(
        "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
    )
)
POLICY = "sbatch: error: Job request does not match any supported policy.\n"
POLICY += failed("Unspecified error")
NO_PARTITION = failed("No partition specified or system default partition")
RULES = {
    "NCAR Derecho": [
        account("qsub: Invalid account for CPU usage"),
        Rule("-q main", "qsub: Unknown queue"),
        hours(12),
    ],
    "NCAR Casper": [
        account("qsub: Invalid account for CPU usage"),
        Rule("-q casper", "qsub: Unknown queue"),
        hours(24),
    ],
    "ALCF Polaris": [
        account("qsub: Account_Name is required to be set."),
        Rule(
            "-l filesystems=.+",
            "qsub: Resource: filesystems is required to be set.",
            {"directives": []},
            '"-l filesystems=',
        ),
        Rule("-q (debug|preemptable|capacity)", "qsub: Job rejected by all possible destinations"),
        hours(72),
    ],
    "NCI Gadi": [
        Rule(
            "!.*select=.*",
            'qsub: Error: The system doesn\'t support the use of "-l select". Please use '
            '"-l ncpus" and "-l mem" instead.',
            {"select": True},
            "select = false",
        ),
        Rule("-l ncpus=[0-9]+,mem=[0-9]+mb.*", "qsub: Error: No ncpus and mem"),
        Rule("-l storage=.+", "qsub: Error: No storage"),
    ],
    "TACC Stampede3": [
        Rule(
            "-p .+",
            '--> Submission error: all jobs must have a queue name specified with "-p"',
            {"queue": None},
            "Set queue",
        ),
        Rule(
            "(-N |--nodes=).+",
            '--> Submission error: please define total node count with the "-N" option',
        ),
        Rule(
            "!--mem.*",
            "sbatch: error: Memory specification can not be satisfied\n"
            + failed("Requested node configuration is not available"),
            {"request_memory": True},
            "request_memory = false",
        ),
        Rule("!--gres.*", failed("Invalid generic resource (gres) specification")),
        Rule("!--dependency.*", "[TACC]: Job submission is not allowed from this host."),
    ],
    "NERSC Perlmutter": [
        SLURM_ACCOUNT,
        Rule("-C cpu", POLICY, {"directives": []}, '"-C cpu"'),
        Rule("--qos=regular", POLICY),
        Rule("!-p .*", POLICY, {"queue": "regular_milan_ss11"}, "leave queue out"),
    ],
    "OLCF Andes": [SLURM_ACCOUNT, Rule("(-N |--nodes=).+", failed("Unspecified error")), hours(48)],
    "ARCHER2": [
        SLURM_ACCOUNT,
        Rule("-p standard", NO_PARTITION, {"queue": None}, "Set queue"),
        Rule("--qos=standard", failed("Invalid qos specification"), {"directives": []}, "--qos="),
        hours(24),
    ],
    "LUMI": [CSC_ACCOUNT, Rule("-p small", NO_PARTITION), hours(72)],
    "CSC Puhti": [CSC_ACCOUNT, Rule("!--gres=gpu:[0-9]+", failed("Unspecified error")), hours(72)],
}
WHOLE_NODES = {
    "NCAR Derecho": 128,
    "ALCF Polaris": 32,
    "TACC Stampede3": 48,
    "NERSC Perlmutter": 128,
    "OLCF Andes": 32,
    "ARCHER2": 128,
}


@pytest.fixture
def at(program):
    """Install a centre's commands, and give its profile with any `changes`."""

    def install(centre, **changes):
        lines = ["header=$(sed -En 's/^#(PBS|SBATCH) //p' \"${@: -1}\")"]
        status = 32 if PROFILES[centre]["scheduler"] == "pbs" else 1
        for pattern, refusal, *_ in RULES[centre]:
            test = f'grep -Eqx -e {shlex.quote(pattern.lstrip("!"))} <<<"$header"'
            refuse = f"{{ echo {shlex.quote(refusal)} >&2; exit {status}; }}"
            lines.append(f"{test} {'&&' if pattern.startswith('!') else '||'} {refuse}")
        lines.append("echo '--> Checking available allocation (2024)...OK'; echo 77")
        for name in ("qsub", "sbatch"):
            program(name, "\n".join(lines))
        for name in ("qstat", "qdel", "pbsnodes", "squeue", "scancel"):
            program(name, "")
        return Profile(**PROFILES[centre] | changes)

    return install


def send(profile, folder, role="worker", after=None, **sizes):
    record = JobRecord.new(folder, "x", role, profile.scheduler, replace(profile.shape(), **sizes))
    submit(record, replace(job_request(profile, record, "true"), after=after))
    return record.id


def test_the_page_has_the_centres_whose_rules_are_here():
    assert list(PROFILES) == list(RULES)
    assert {centre: PROFILES[centre]["cores"] for centre in WHOLE_NODES} == WHOLE_NODES


@pytest.mark.parametrize("centre", RULES)
def test_a_centre_takes_every_kind_of_job_of_its_profile(centre, at, tmp_path):
    preflight(profile := at(centre))
    assert send(profile, tmp_path) == "77"
    assert send(profile, tmp_path, cores=1, gpus=1) == "77"
    assert send(profile, tmp_path, nodes=2, ranks=2 * profile.cores) == "77"
    if profile.driver == "job":
        assert send(profile, tmp_path, "driver", after="76") == "77"


@pytest.mark.parametrize(
    ("centre", "rule"),
    [(centre, rule) for centre, rules in RULES.items() for rule in rules if rule.change],
    ids=lambda value: getattr(value, "pattern", value),
)
def test_check_quotes_a_refusal_and_names_the_key(centre, rule, at, tmp_path):
    profile = at(centre, **rule.change)
    (finding,) = probe(profile, tmp_path / "stores")
    assert (finding.name, finding.ok) == ("submission", False)
    assert rule.refusal in finding.detail
    assert rule.mend in finding.detail.splitlines()[-1]
    with pytest.raises(Refusal) as refusal:
        send(profile, tmp_path)
    assert not refusal.value.temporary
    assert read_records(tmp_path) == []


def test_a_centre_that_refuses_gres_or_jobs_from_jobs_names_those_keys(at, tmp_path):
    with pytest.raises(Refusal, match="Set gpu_directives"):
        send(at("TACC Stampede3", gpu_directives=None), tmp_path, gpus=1)
    with pytest.raises(Refusal, match='Set driver = "login"'):
        send(at("TACC Stampede3"), tmp_path, "driver", after="76")


@pytest.mark.parametrize(("named", "queued"), [("p", ""), (None, "5 R")])
def test_the_same_words_are_a_limit_for_one_with_an_account_or_jobs(
    named, queued, at, program, tmp_path
):
    profile = at("LUMI", account=named)
    program("sbatch", f"echo {shlex.quote(CSC_ACCOUNT.refusal)} >&2; exit 1")
    program("squeue", f"echo {queued}")
    preflight(profile)
    with pytest.raises(Refusal) as refusal:
        send(profile, tmp_path)
    assert refusal.value.temporary
