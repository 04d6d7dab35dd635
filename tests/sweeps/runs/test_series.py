"""Tiny runs are made with less work than others, and must give just the same."""

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps.runs import outputs
from wolfepack.sweeps.runs.task import seed_of

TASK = """
import numpy as np

BUFFER = np.zeros(3)

def draw(a, word, seed, rng):
    BUFFER[:] = a, len(word), seed
    if a == 150 and word == "two":
        return {"f": "no number"}
    extra = {"rare": [1, 2], "said": word} if a % 50 == 7 else {}
    return {"u": rng.random(), "count": seed, "row": BUFFER, **extra}
"""


def test_seeds_texts_and_an_array_that_is_used_again_reach_the_store(project):
    project.write("task.py", TASK)
    task = {"name": "task.py:draw", "a": range(200), "word": ["two", "three"]}
    with pytest.warns(UserWarning, match="10 of 4,000 runs failed"):
        ds = wp.run({"task": task, "start": {"count": 10}}, progress=False, workers=1).squeeze()
    assert (ds.status.sel(a=150, word="two") == "error").all()
    ds, seeds = ds.drop_sel(a=150), [seed_of(0, start) for start in range(10)]
    assert (ds["count"] == seeds).all()
    assert (ds.u == [np.random.default_rng(seed).random() for seed in seeds]).all()
    for place, expected in enumerate([ds.a, ds.word.str.len(), ds["count"]]):
        assert (ds.row[..., place] == expected).all()
    assert (ds.rare.sum(ds.rare.dims[-1]) == 3 * (ds.a % 50 == 7)).all()
    assert (ds.said.sel(a=107) == ds.word).all()


@pytest.mark.parametrize(
    "value",
    [1.5, np.float64(2), True, 2**53, np.int32(-4), [], [[1, 2.5]], np.eye(2).T, np.array(3.0)],
    ids=repr,
)
def test_the_quick_way_to_records_agrees_with_the_general_one(value, monkeypatch):
    quick = outputs._usual(given := {"a": value, 7: 1.0})
    monkeypatch.setattr(outputs, "_usual", lambda _: {})
    general = outputs.as_records(given)
    assert list(quick) == list(general)
    for key, array in general.items():
        np.testing.assert_array_equal(quick[key], array, strict=True)


def test_each_program_begins_in_an_empty_folder_with_a_name_of_its_own(project):
    script = 'echo "found = $(ls -A | wc -l)"; echo "place = $PWD"; [ "$0" != 2 ] || touch .left'
    task = {"command": ["sh", "-c", script, "{k}"], "k": range(6)}
    ds = wp.run({"task": task}, progress=False, workers=1).squeeze()
    assert (ds.found == 0).all()
    assert len(set(ds.place.values.tolist())) == 6
