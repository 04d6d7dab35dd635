"""What travels between the driver and the workers is made small, and loses nothing by it."""

import numpy as np
import pytest

from wolfepack.base.status import Status
from wolfepack.solvers.loop.engine import result
from wolfepack.sweeps.store.history import History
from wolfepack.sweeps.worker.blocks import as_blocks
from wolfepack.sweeps.worker.messages import Rows, Stretches


def rows(first, **columns):
    table = result(Status.stalled).repeat(len(next(iter(columns.values()))))
    for name, values in columns.items():
        table[name] = values
    return Rows(first, table)


@pytest.mark.parametrize("runs", [[0], [5, 6, 7], [9, 3, 4, 10**12, 10**12 + 1, 0, 2]])
def test_stretches_give_back_their_runs(runs):
    stretches = Stretches(np.array(runs))
    assert len(stretches) == len(runs) and np.asarray(stretches).tolist() == runs


@pytest.mark.parametrize("most", [127, 128, 2**15 - 1, 2**15, 2**31, 2**63 - 1])
def test_a_narrowed_column_keeps_its_numbers(most):
    (block,) = as_blocks([rows(3, evaluations=[-1, most], f=[0.0, -0.0])])
    assert block.columns["evaluations"].tolist() == [-1, most]
    assert np.signbit(block.columns["f"]).tolist() == [False, True]
    assert block.columns["violation"].shape == (1,)


def test_records_keep_their_runs_and_a_gap_or_a_new_file_begins_a_block():
    messages = [rows(first, f=[1, 2]) for first in (0, 2, 4, 7, 9)]
    messages[0].records = {"v": (np.array([1]), np.array([[1.0]]))}
    messages[2].records = {"v": (np.array([0]), np.array([[2.0, 3.0]]))}
    messages[4].files = {("problem", "p"): {"data.txt": "hash"}}
    blocks = as_blocks(messages)
    assert [(block.first, block.last) for block in blocks] == [(0, 6), (7, 9), (9, 11)]
    having, values = blocks[0].records["v"]
    assert having.tolist() == [1, 4] and blocks[2].files == messages[4].files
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
