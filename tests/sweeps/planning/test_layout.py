"""``layout = "cases"``: the same runs as on a grid, in far fewer cells."""

import numpy as np
import pandas as pd
import pytest

import wolfepack as wp


def rivals(project, count, top="", values=(0, 1, 2, 3, 4), more="", starts=3):
    """Write a sweep of `count` tasks. Task k has options ak and bk, and gives 100k + 10a + b."""
    code, tables = [], []
    for k in range(8):
        code.append(f"def t{k}(a{k}, b{k}, n=0): return 1000 * n + {100 * k} + 10 * a{k} + b{k}")
        axes = f"a{k} = {list(values)}\nb{k} = {list(values)}"
        tables.append(f'[[task]]\nname = "code.py:t{k}"\nlabel = "t{k}"\n{axes}\n{more}')
    project.write("code.py", "\n".join(code))
    project.write("sweep.toml", "\n".join([top, *tables[:count], f"[start]\ncount = {starts}"]))


def rows(project, store="sweep.zarr"):
    """Return a row for each run, after checking that its labels give its value."""
    project("export", store, "runs.csv")
    frame = pd.read_csv("runs.csv")
    a, b = (frame.filter(regex=rf"^{letter}\d").sum(axis=1) for letter in "ab")
    expected = 1000 * frame.get("n", 0) + 100 * frame.task.str[1:].astype(int) + 10 * a + b
    assert (frame.f == expected).all()
    return frame


@pytest.mark.slow
def test_six_tables_become_cases_by_themselves_and_stay_so(project):
    rivals(project, 6)
    assert 'gets layout = "cases"' in project("plan", "sweep.toml").out
    assert 'gets layout = "cases"' in project("run", "sweep.toml").out
    assert project.results().status.sizes == {"task": 6, "case": 150, "start": 3}
    assert len(rows(project)) == 450
    assert wp.replay("sweep.zarr", task="t4", a4=2, b4=3, start=1).f.item() == 423

    rivals(project, 7, values=(5, 0))  # As a grid, this alone would fit.
    assert "layout" not in project("run", "sweep.toml").out
    assert project.results().status.sizes == {"task": 7, "case": 150 + 6 * 3 + 4, "start": 3}
    assert len(rows(project)) == 3 * (150 + 6 * 3 + 4)


@pytest.mark.slow
def test_a_wasteful_grid_is_told_of_the_layout_and_keeps_its_own(project):
    rivals(project, 5)
    assert "146,484,375 cells for 375 runs" in project("plan", "sweep.toml").out
    rivals(project, 2)
    assert "layout" not in project("plan", "sweep.toml").out
    rivals(project, 5, 'layout = "cases"')
    assert "layout" not in project("plan", "sweep.toml").out


@pytest.mark.lengthy
def test_a_shared_axis_stays_and_analysis_answers_as_on_a_grid(project):
    more = "n = [1, 2]\nwhere = \"n == 1 or task == 't0'\""
    for store, top in (("grid.zarr", ""), ("cases.zarr", 'layout = "cases"')):
        rivals(project, 2, top, (1, 2), more, starts=1)
        project("run", "sweep.toml", "--store", store)
    grid, cases = project.results("grid.zarr"), project.results("cases.zarr")
    assert cases.status.dims == ("task", "case", "n", "start")
    assert len(rows(project, "cases.zarr")) == len(rows(project, "grid.zarr")) == 12
    for ds in (grid, cases):  # The tasks' settings compete, and each n has a ranking.
        assert wp.analysis.best(ds, "f", top=1).f.tolist() == [1011, 2011]
        assert np.nansum(wp.analysis.solved(ds, 0.0).sel(task="t1")) == 0


@pytest.mark.slow
def test_a_store_keeps_its_dimensions_when_the_file_changes_layout(project):
    rivals(project, 1, values=(1, 2), starts=1)
    project("run", "sweep.toml")
    before = project.results()
    rivals(project, 3, 'layout = "cases"', values=(1, 2), starts=1)
    assert "already has dimensions for a0, b0" in project("run", "sweep.toml").out
    after = project.results()
    assert after.status.dims == ("task", "case", "a0", "b0", "start")
    assert (after.seconds.sel(task="t0") == before.seconds.sel(task="t0")).all()
    assert len(rows(project)) == 12


@pytest.mark.parametrize(
    ("top", "values", "message"),
    [
        ('layout = "case"', [1], 'layout = "case": should be "cases"'),
        ("layout = []", [1], 'should be "cases"'),
        ('layout = "cases"', range(1001), "at most 1,000,000"),
    ],
)
def test_a_layout_that_cannot_be_is_refused(project, top, values, message):
    rivals(project, 1, top, values)
    assert message in project("plan", "sweep.toml", expect=2).err
