import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import pytest

from wolfepack.cluster.jobs import terms
from wolfepack.cluster.jobs.job_records import JobRecord
from wolfepack.cluster.jobs.launch import Launch, lead_file
from wolfepack.cluster.jobs.terms import Term, latest_term, watch, write_json
from wolfepack.cluster.jobs.this_job import ThisJob


@pytest.fixture
def first(tmp_path, monkeypatch):
    monkeypatch.setattr(terms, "RENEWAL", 0.01)
    (tmp_path / "drivers").mkdir()
    term = Term(tmp_path, 1, "a")
    assert term.take()
    return term


def test_one_of_many_jobs_takes_a_term(first, tmp_path):
    assert not first.is_superseded()
    with ThreadPoolExecutor(8) as threads:
        taken = list(threads.map(lambda k: Term(tmp_path, 2, str(k)).take(), range(40)))
    assert sum(taken) == 1
    assert latest_term(tmp_path).tag == str(taken.index(True))
    assert first.is_superseded()


def test_a_holder_whose_clock_is_far_behind_keeps_its_term(first, tmp_path, monkeypatch):
    monkeypatch.setattr(terms, "_LEASE", 1200)
    monkeypatch.setattr(terms, "_SHORTEST_WATCH", 600)
    with ThreadPoolExecutor(1) as thread:
        first.renewed = 1.0
        watching = None
        while not (watching and watching.done()):
            first.renewed += 1
            terms.write_json(first.path / "term.json", vars(first) | {"folder": None})
            watching = watching or thread.submit(watch, tmp_path, threading.Event())
            time.sleep(0.05)
    assert watching.result()[1]


@pytest.mark.parametrize("written", [True, False])
def test_a_silent_holder_loses_its_term(written, first, tmp_path, monkeypatch):
    monkeypatch.setattr(terms, "_LEASE", 0.02)
    monkeypatch.setattr(terms, "_SHORTEST_WATCH", 0.01)
    if not written:  # it died as it took the term
        (first.path / "term.json").unlink()
    term, held = watch(tmp_path, threading.Event())
    assert (term.number, held) == (1, False)


def test_a_job_shorter_than_the_longest_with_work_takes_over_only_after_waiting(profile, tmp_path):
    short = profile().shape()
    long = replace(short, seconds=2 * short.seconds)
    launch = Launch(profile=profile(), name="x", command=[], memory=1, shape=long, shares_job=True)
    launch.save(tmp_path)
    job = ThisJob(launch, JobRecord.new(tmp_path, "x", "worker", "slurm", short))
    assert (job.may_drive(False), job.may_drive(True)) == (False, True)
    write_json(lead_file(tmp_path), asdict(short))
    assert job.may_drive(False)
