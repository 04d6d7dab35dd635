"""Whose fault a failure is taken to be: the run's, or its node's."""

from types import SimpleNamespace

import numpy as np
import pytest

from wolfepack.base.status import Status
from wolfepack.sweeps.driving import bad_nodes
from wolfepack.sweeps.driving.bad_nodes import BadNodes
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.schema import BEGAN
from wolfepack.sweeps.store.writable import Finished

SCATTERED = np.flatnonzero(np.random.default_rng(0).random(300) < 0.3).tolist()


class Cluster:
    """Makes runs on its nodes in turn, as a driver would. `fails(run, node)` gives a failure."""

    def __init__(self, nodes, fails, runs=300):
        self.nodes, self.fails, self.waiting = nodes, fails, list(range(runs))
        self.errors, self.good, self.named, self.attempts = [], [], [], 0
        self.clock, self.expects_more, self.succeeded = 0, False, set()
        self.rules = BadNodes(self.accept, self.succeeded, 3600, lambda n, _: self.named.append(n))

    def accept(self, finished, checkpoints):
        is_good = finished.results.column("status")[0] == Status.finished
        self.succeeded.update("c" if is_good else "")
        (self.good if is_good else self.errors).append(int(finished.runs[0]))

    def make(self, run, node, trial=None, seconds=0.1):
        self.attempts += 1
        text = self.fails(run, node)
        results = Results.of_lost_run(Status.error if text else Status.finished, text or "")
        self.rules.take_in(Finished("c", np.array([run]), results), [], seconds, None, node, trial)

    def review(self):
        busy = set(self.nodes) - self.rules.paused() if self.waiting else ()
        return self.rules.review(lambda _: self.nodes, busy, self.expects_more)

    def finish(self):
        for _ in range(5000):
            self.clock += 1
            for node in self.nodes:
                for doubt in self.review():
                    self.waiting += doubt.finished.runs.tolist()
                if trial := next((d for d in self.rules.held() if self.rules.judges(d, [node])), 0):
                    self.rules.release(trial)
                    self.make(int(trial.finished.runs[0]), node, trial)
                elif self.waiting and node not in self.rules.paused():
                    self.make(self.waiting.pop(0), node)
            if not (self.waiting or self.rules):
                return self
        pytest.fail("The sweep never ends.")


@pytest.mark.parametrize("bad", ["a", "c", "ab"])
def test_only_the_runs_own_failures_are_stored_beside_bad_nodes(bad):
    def fails(run, node):
        return "OSError: no library" if node in bad else run % 100 == 7 and "ValueError: own"

    cluster = Cluster("abc", fails).finish()
    assert sorted(cluster.errors) == [7, 107, 207]
    assert len(set(cluster.good)) == len(cluster.good) == 297
    assert sorted(cluster.named) == list(bad)
    assert cluster.attempts < 330


def test_a_node_that_goes_bad_in_the_middle_is_caught_too():
    cluster = Cluster("ab", lambda run, node: node == "a" and run > 100 and "OSError").finish()
    assert (cluster.errors, cluster.named) == ([], ["a"])


@pytest.mark.parametrize(("nodes", "extra"), [("a", 0), ("abcd", 30)])
@pytest.mark.parametrize("own", [range(300), SCATTERED, range(100), range(200, 300)])
def test_runs_that_fail_everywhere_cost_little_and_blame_no_node(nodes, extra, own):
    cluster = Cluster(nodes, lambda run, node: run in own and f"ValueError: {run}").finish()
    assert (sorted(cluster.errors), cluster.named) == (list(own), [])
    assert cluster.attempts <= 300 + extra


def test_a_slow_failure_is_not_made_twice_and_a_quick_one_awaits_a_second_node():
    cluster = Cluster("a", lambda run, node: "ValueError")
    cluster.make(0, "a", seconds=500)
    cluster.make(1, "a")
    cluster.rules.review(lambda _: "a", (), expects_more=True)
    assert cluster.errors == [0]


@pytest.mark.parametrize("nodes", ["a", "ab", "abc"])
@pytest.mark.parametrize("seconds", [2, 10, 100])
def test_nodes_that_go_bad_in_turn_spoil_nothing_though_no_other_comes(nodes, seconds, monkeypatch):
    def fails(run, node):
        turn, time = divmod(cluster.clock, 200)
        is_bad = node == nodes[turn % len(nodes)] and 20 < time <= 20 + seconds
        return "OSError: no library" if is_bad else run % 500 == 7 and "ValueError: own"

    cluster = Cluster(nodes, fails, 1500)
    cluster.expects_more = True
    monkeypatch.setattr(bad_nodes, "time", SimpleNamespace(monotonic=lambda: 10.0 * cluster.clock))
    assert sorted(cluster.finish().errors) == [7, 507, 1007]


def test_a_run_that_was_begun_before_a_node_went_bad_does_not_speak_for_it():
    def deliver(run, began, text=""):
        results = Results.of_lost_run(Status.error if text else Status.finished, text)
        results.scalars[BEGAN] = np.array([began])
        cluster.rules.take_in(Finished("c", np.array([run]), results), [], 1, None, "a", None)

    cluster = Cluster("a", None)
    deliver(0, 0.0)
    for run in range(2, 22):
        deliver(run, 5.0 + run, "OSError")
    deliver(1, 1.0)
    assert cluster.rules.paused() == {"a"}
