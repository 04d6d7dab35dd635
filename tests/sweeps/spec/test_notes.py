"""What plan, run and submit tell the user about a table's cases."""

import pytest

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.notes import tell_notes
from wolfepack.sweeps.planning.prepare import prepared
from wolfepack.sweeps.spec.samples import draw

WHOLE, REAL = {"from": 0, "to": 1}, {"from": 0.0, "to": 1.0}


@pytest.mark.parametrize(
    ("ranges", "kinds", "is_warned"),
    [
        ({"p": WHOLE}, {}, True),
        ({"p": WHOLE, "q": REAL}, {}, True),
        ({"p": WHOLE}, {"p": int}, False),
        ({"p": REAL}, {}, False),
        ({"p": {"from": 0, "to": 10**6}}, {}, False),
        ({"p": {"choice": [0, 1]}}, {}, False),
    ],
)
def test_whole_ends_that_shrink_a_sample_are_warned_of(ranges, kinds, is_warned):
    notes = draw({"count": 256}, ranges, kinds, {})[1].notes
    assert len(notes) == int(is_warned)
    assert all("write { from = 0.0, to = 1.0 }" in note for note in notes)


@pytest.mark.lengthy
def test_every_way_in_shows_the_notes(project, capfd):
    project.write("s.csv", "Opt.lr\n3.10\n")
    project.write(
        "sweep.toml",
        """
        [[task]]
        command = ["echo", "f = {p}\\nversion = v{Opt_lr}"]
        cases = { file = "s.csv", text = ["Opt.lr"] }
        sample = { count = 256 }
        p = { from = 0, to = 1 }
        """,
    )
    shown = [project(command, "sweep.toml").out for command in ("plan", "run")]
    wp.submit("sweep.toml")
    for text in (*shown, capfd.readouterr().out):
        assert '"Opt.lr" is Opt_lr' in text and "It takes 2 values in 2 cases" in text
    with pytest.warns(UserWarning, match="to = 1.0"):
        ds = wp.run("sweep.toml", progress=False)
    assert ds.version.values.ravel().tolist() == ["v3.10"] * 2
    assert "the sweep reads a file" in project("export", "sweep.zarr", "s.csv", expect=2).err


def warned(project, **table):
    """Make room in the store for a table of a program, and return the warnings before that."""
    task = {"command": ["echo", "{a}", "{b}"], **table}
    path, notes = project.folder / "sweep.zarr", []
    plan = make_plan(load_sweep({"task": task}), store=path)
    tell_notes(plan, path, print, notes.append)
    with prepared(plan, path, print, print, "refuse", False):
        return "\n".join(notes)


def test_a_store_with_misread_labels_says_what_has_changed(project):
    misread = [{"a": True, "b": 3.1}, {"a": "clay", "b": 0.5}]
    assert not warned(project, cases=misread)
    project.write("s.csv", "a,b\nsand,3.10\nclay,0.5\n")
    cases = {"file": "s.csv", "text": ["b"]}
    note = warned(project, cases=cases)
    assert 'line 2: a was true, and is now "sand"\n  line 2: b was 3.1, and is now "3.10"' in note
    assert project.results().a.values.tolist() == ["true", "clay", "sand", "clay"]
    assert not warned(project, cases=cases)


@pytest.mark.lengthy
def test_an_edited_file_is_not_taken_for_a_misread_one(project):
    for rows in ("auto,1\n0.1,1\n", "auto,1\n0.1,1\n0.10,1\n", "auto,2\n0.2,1\n"):
        project.write("s.csv", f"a,b\n{rows}")
        assert not warned(project, cases="s.csv")


@pytest.mark.lengthy
def test_a_condition_on_a_number_that_is_kept_as_typed_is_warned_of(project):
    project.write("s.csv", "a,b\nauto,1\n1e-3,1\n")
    assert 'it is the text "1e-3"' in warned(project, cases="s.csv", where="a != 0.001")
    assert not warned(project, cases="s.csv", where="a != '1e-3'")
