"""What travels between the driver and the workers is made small, and loses nothing by it."""

import numpy as np
import pytest

from wolfepack.base.status import Status
from wolfepack.sweeps.runs.optimisation.history import History
from wolfepack.sweeps.runs.outbox import Delivery
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.worker.messages import Stretches
from wolfepack.sweeps.worker.supervisor import joined


def delivery(first, **columns):
    scalars = {name: np.array(values) for name, values in columns.items()}
    return Delivery(first, Results(2, scalars | {"status": np.full(2, Status.stalled)}))


@pytest.mark.parametrize("runs", [[0], [5, 6, 7], [9, 3, 4, 10**12, 10**12 + 1, 0, 2]])
def test_stretches_give_back_their_runs(runs):
    stretches = Stretches(np.array(runs))
    assert len(stretches) == len(runs) and np.asarray(stretches).tolist() == runs


@pytest.mark.parametrize("most", [127, 128, 2**15 - 1, 2**15, 2**31, 2**63 - 1])
def test_a_narrowed_column_keeps_its_numbers(most):
    (found,) = joined([delivery(3, evaluations=[-1, most], f=[0.0, -0.0])])
    assert found.results.column("evaluations").tolist() == [-1, most]
    assert np.signbit(found.results.column("f")).tolist() == [False, True]
    assert found.results.scalars["status"].shape == (1,)


def test_a_run_that_crashed_is_blank_beside_those_that_did_not():
    crash = Delivery(0, Results.of_lost_run(Status.crashed, "It died."))
    (found,) = joined([crash, delivery(1, evaluations=[5, 6], f=[1.0, 2.0])])
    assert found.results.column("status").tolist() == [Status.crashed, *[Status.stalled] * 2]
    assert found.results.column("evaluations").tolist() == [-1, 5, 6]
    np.testing.assert_array_equal(found.results.column("f"), [np.nan, 1, 2])
    assert [*found.results.tracebacks.values()] == ["It died."]


def test_records_keep_their_runs_and_a_gap_or_a_new_file_begins_a_delivery():
    sent = [delivery(first, f=[1, 2]) for first in (0, 2, 4, 7, 9)]
    sent[0].results.records = {"v": (np.array([1]), np.array([[1.0]]))}
    sent[2].results.records = {"v": (np.array([0]), np.array([[2.0, 3.0]]))}
    sent[4].files = {("problem", "p"): {"data.txt": "hash"}}
    found = joined(sent)
    assert [(each.first, each.last) for each in found] == [(0, 6), (7, 9), (9, 11)]
    having, values = found[0].results.records["v"]
    assert having.tolist() == [1, 4] and found[2].files == sent[4].files
    np.testing.assert_array_equal(values, [[1, np.nan], [2, 3]])


@pytest.mark.parametrize("marks", [1, 9, 30])
@pytest.mark.parametrize("ended", [0, 1, 40])
def test_the_histories_of_a_group_are_those_of_its_runs(marks, ended):
    random = np.random.default_rng(0)
    runs = [random.normal(size=count) for count in random.integers(1, 45, ended + 1)]
    expected, history = [], History(marks)
    for values in runs:
        values[random.random(values.size) < 0.3] = np.nan
        history.clear()
        history.extend(values)
        expected.append(history.result())
    history.clear(is_group=True)
    for piece in np.array_split(np.concatenate(runs), 3):
        history.extend(piece)
    found = history.of_group(np.array([values.size for values in runs[:-1]], int))
    np.testing.assert_array_equal(np.vstack([found, history.result()]), expected)
