"""Cases, samples and conditions: what they ask for, and that it is run."""

import numpy as np
import pandas as pd
import pytest

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.prepare import prepared

RANGES = {
    "c1": {"from": 1e-6, "to": 1e-2, "log": True},
    "c2": {"from": 0.5, "to": 0.9},
    "memory": {"from": 1, "to": 4},
    "scaling": {"choice": [True, False]},
}


def planned(solver, problem=(), store=None):
    sweep = {"problem": {"name": "ridge", **dict(problem)}, "solver": {"name": "lbfgs", **solver}}
    return make_plan(load_sweep(sweep), store=store)


def laid_out(path, solver, problem=()):
    """The store of a sweep, before any run."""
    with prepared(planned(solver, problem, path), path, print, print, "refuse", False):
        return wp.open_results(path).load().squeeze(drop=True)


@pytest.mark.parametrize("method", ["sobol", "latin", "random"])
def test_a_sample_fills_its_ranges_and_a_larger_one_begins_with_it(tmp_path, method):
    small, large = (
        laid_out(tmp_path / "s.zarr", {"sample": {"count": count, "method": method}, **RANGES})
        for count in (16, 64)
    )
    assert (small.sizes, large.sizes) == ({"case": 16}, {"case": 64})
    assert (large.status == "pending").all()
    assert large.isel(case=slice(16)).equals(small)
    assert set(large.memory.values) == {1, 2, 3, 4} and large.scaling.dtype == bool
    for ds in (small, large):
        for unit in ((np.log10(ds.c1) + 6) / 4, (ds.c2 - 0.5) / 0.4):
            slices = set(np.floor(unit.values * unit.size))
            assert slices <= set(range(unit.size))
            assert (len(slices) == unit.size) == (method != "random")


def test_a_sample_depends_on_its_seed_and_on_declared_types_and_not_on_order():
    def drawn(ranges, **sample):
        return planned({"sample": {"count": 8, **sample}, **ranges}).sides["solver"][0].table.axes

    assert drawn(RANGES) == drawn(dict(reversed(RANGES.items()))) != drawn(RANGES, seed=1)
    ranges = {"sample": {"count": 8}, "a": {"from": 3, "to": 4}, "n": {"from": 1e1, "to": 1e3}}
    axes = planned({}, ranges).sides["problem"][0].table.axes
    assert all(3 < a < 4 for a in axes["a"]) and {*map(type, axes["n"])} == {int}


def test_cases_that_share_a_text_have_it_as_their_label(tmp_path):
    cases = [{"function": "maxl", "n": 3}, {"function": "maxq"}, {"function": "maxl", "n": 4}]
    ds = laid_out(tmp_path / "s.zarr", {}, {"name": "luksan_vlcek", "cases": cases})
    assert ds.function.values.tolist() == ["maxl", "maxq", "maxl"]


def test_a_file_a_list_and_a_dataframe_are_the_same_cases(project):
    rows = [{"memory": 3, "c1": 0.1}, {"memory": 5}]
    project.write("s.csv", "memory;c1\n3;0,1\n5;\n")
    for given in ("s.csv", rows, pd.DataFrame(rows)):
        assert planned({"cases": given}).sides["solver"][0].table.axes == {
            "memory": [3, 5],
            "c1": [0.1, 1e-4],
        }


def test_headings_become_names_in_a_file_a_list_and_a_dataframe(project):
    rows = [{"max.seconds": 3, "max-evaluations": 5}]
    project.write("s.csv", "max.seconds,max-evaluations\n3,5\n")
    for given in ("s.csv", rows, pd.DataFrame(rows)):
        axes = planned({"cases": given, "where": "max_seconds > 1"}).sides["solver"][0].table.axes
        assert axes == {"max_seconds": [3], "max_evaluations": [5]}


def test_both_sides_may_have_cases_and_a_solver_may_name_the_problems_options(tmp_path):
    problem = {"cases": [{"n": 10, "a": 3}, {"n": 10**9, "a": 4}], "where": "a > 0"}
    solver = {"cases": [{"c1": 0.1}, {"c1": 0.6}], "c2": [0.5, 0.9], "where": "c1 < c2 and n < 99"}
    planned(solver, problem).check_memory(1 << 30, "this machine")
    ds = laid_out(tmp_path / "s.zarr", solver, problem)
    assert ds.status.dims == ("problem_case", "solver_case", "c2")
    wanted = ((ds.c1 < ds.c2) & (ds.n < 99)).transpose(*ds.status.dims)
    np.testing.assert_array_equal(ds.status, np.where(wanted, "pending", "skipped"))


def test_a_condition_may_leave_nothing(project):
    solver = 'name = "bfgs"\nc1 = [0.6, 0.7]\nwhere = "c1 < c2"'
    project.write("sweep.toml", f'[[problem]]\nname = "ridge"\n[[solver]]\n{solver}')
    assert "Every run is skipped" in project("run", "sweep.toml").out
    assert project.results().status.values.ravel().tolist() == ["skipped"] * 2


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"cases": "s.csv"}, r"s.csv, line 3: memory = 0: should be greater"),
        ({"cases": "none.csv"}, "none.csv: cannot be read"),
        ({"cases": [{"memory": 1}, {"memory": 1.0}]}, "case 1 and case 2 are the same"),
        ({"cases": [{"memory": 1}], "memory": 2}, "both in the cases and in the table"),
        ({"cases": [{"memroy": 1}]}, 'Did you mean "memory"'),
        ({"cases": []}, "there are none"),
        ({"cases": {"memory": 1}}, "a table here names a file"),
        ({"cases": {"file": "s.csv", "text": "memory"}}, "a table here names a file"),
        ({"cases": {"file": "s.csv", "text": ["memroy"]}}, 'column "memroy". Did you mean'),
        ({"cases": [{"a.b": 1}, {"a b": 2}]}, "would both be the option a_b"),
        ({"cases": [{"max-seconds": 1}], "where": "max-seconds > 1"}, "Write max_seconds"),
        ({"cases": [{"max.seconds": 1}], "where": "max.seconds > 1"}, "Write max_seconds"),
        ({"cases": [{"max seconds": 1}], "where": "max seconds > 1"}, "Write max_seconds"),
        ({"c1": RANGES["c1"]}, "for a table with sample"),
        ({"scaling": RANGES["scaling"]}, "for a table with sample"),
        ({"sample": {"count": 4}}, "nothing to sample"),
        ({"sample": {"count": 4, "method": "halton"}, **RANGES}, "method = .* 'sobol'"),
        ({"where": "memroy > 1"}, 'Did you mean "memory"'),
        ({"where": "memory"}, "should be true or false"),
        ({"where": 3}, "a condition in quotes"),
    ],
)
def test_a_mistake_is_named(project, solver, message):
    project.write("s.csv", "memory\n1\n0\n")
    with pytest.raises(wp.InputError, match=message):
        planned(solver)


@pytest.mark.lengthy
def test_a_factory_keeps_its_own_options_of_these_names(project):
    project.write(
        "own.py",
        """
        def named(cases, sample, where, n=1): raise OSError
        def reading(**options): raise OSError(options["where"])
        def passing(**options): named(**options)
        def ignoring(n=1, **unused): raise OSError
        """,
    )

    def table(name, **options):
        sweep = {"problem": {"name": f"own.py:{name}", **options}, "solver": {"name": "bfgs"}}
        found = make_plan(load_sweep(sweep)).sides["problem"][0].table
        return found.fixed, found.axes

    given = {"cases": [{"n": 1}, {"n": 2}], "sample": [3, 4], "where": "n > 1"}
    own = {"where": "n > 1"}, {"cases": given["cases"], "sample": [3, 4]}
    assert table("named", **given, zip=["cases", "sample"]) == table("passing", **given) == own
    assert table("reading", n=[1, 2], where="n > 1") == ({"where": "n > 1"}, {"n": [1, 2]})
    assert table("ignoring", **given) == ({}, {"n": [2], "sample": [3, 4]})
    project.write("s.csv", "version\n3.10\n")
    text = {"file": "s.csv", "text": ["version"]}
    assert table("ignoring", cases=text) == ({}, {"version": ["3.10"]})


@pytest.mark.lengthy
def test_cases_run_grow_replay_and_export(mine):
    mine.sweep('cases = "s.csv"', 'steps = [1, 2]\nwhere = "steps < a"', "[start]\npoint = [4, 4]")
    mine.write("s.csv", "a,shift\n2,0\n3,1\n")
    mine("run", "sweep.toml")
    assert mine.runs() == 3
    mine.write("s.csv", "shift;a;pause\n0,5;2;\n1;3;0\n0;2;0\n")
    mine("run", "sweep.toml")
    assert mine.runs() == 1
    ds = mine.results().squeeze(drop=True)
    assert (ds.a.values.tolist(), ds["shift"].values.tolist()) == ([2, 3, 2], [0, 1, 0.5])
    np.testing.assert_array_equal(ds.f.sel(steps=1), 2 * ds.a * abs(4 - ds.a - ds["shift"]))
    assert wp.replay("sweep.zarr", shift=0.5, steps=1).attrs["f"] == 6

    mine("export", "sweep.zarr", "out.csv")
    rows = pd.read_csv("out.csv")[["case", "a", "shift", "steps", "f"]].values.tolist()
    assert rows == [[0, 2, 0, 1, 8], [1, 3, 1, 1, 0], [1, 3, 1, 2, 0], [2, 2, 0.5, 1, 6]]
    assert "the sweep reads a file" in mine("export", "sweep.zarr", "s.csv", expect=2).err


@pytest.mark.lengthy
def test_a_recorded_matrix_is_padded_and_survives_growth(project):
    def outer(n):
        record = {"outer": lambda x: np.outer(x, np.arange(n + 1))}
        return wp.Problem(lambda x: (x @ x, 2 * x), np.arange(1.0, n + 1), record=record)

    for sizes in ([2], [2, 40]):
        solver = {"name": "scipy:CG", "max_evaluations": 1}
        sweep = {"problem": {"name": outer, "n": sizes}, "solver": solver}
        ds = wp.run(sweep | {"record": {"outer": True}}, progress=False).squeeze(drop=True)
    assert ds.outer.dims == ("n", "outer_row", "outer_column")
    np.testing.assert_array_equal(ds.outer.sel(n=40), np.outer(range(1, 41), range(41)))
    small = ds.outer.sel(n=2)
    assert small.count() == 6 and small[:2, :3].values.tolist() == [[0, 1, 2], [0, 2, 4]]
    assert wp.analysis.export(ds, "outer.csv", vector="outer") == 6 + 40 * 41
