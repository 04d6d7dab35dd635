"""What the page is told of a store, against xarray. The results are made up, and committed."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.solvers.loop.engine import result
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.monitoring import metrics, results, settings, standings
from wolfepack.sweeps.monitoring.results import LiveResults
from wolfepack.sweeps.planning.prepare import prepared
from wolfepack.sweeps.store import layout, schema
from wolfepack.sweeps.store.entry import Definition, Entry, Placement
from wolfepack.sweeps.store.manifest import Axis, Manifest
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.store import Store
from wolfepack.sweeps.store.writable import Finished

STORE = Path("sweep.zarr")
MEMORIES = [1, 2, 3, 5, 8, 13, 21]


def sweep(a=(2, 1, 3), starts=4):
    return {
        "problem": [{"name": "ridge", "a": list(a)}, {"name": "rose"}],
        "solver": [{"name": "lbfgs", "memory": MEMORIES}, {"name": "bfgs"}],
        "start": {"count": starts},
    }


def commit(given, outcome, share=1.0):
    """Store about `share` of the pending runs. `outcome` gives a status and numbers for labels."""
    generator, plan = np.random.default_rng(0), make_plan(load_sweep(given))
    with prepared(plan, STORE.absolute(), print, print, "refuse", True) as (store, _):
        parts = []
        for pair in store.grid.combinations:
            runs = np.concatenate(list(pair.windows()))
            runs = runs[(store.statuses(pair, runs) == 0) & (generator.random(len(runs)) < share)]
            if made := [outcome(store.grid.describe(cell)) for cell in pair.cells(runs)[:, 0]]:
                table = np.concatenate([result(wp.Status[s], f=v["f"]) for s, v in made])
                scalars = {name: table[name] for name in table.dtype.names}
                scalars |= {"gap": table["f"] * np.nan, schema.FAILURE: np.zeros(len(runs), int)}
                outputs = {
                    f"number:{name}": (np.arange(len(runs)), np.array([v[name] for _, v in made]))
                    for name in made[0][1]
                    if "task" in given
                }
                parts.append(Finished(pair, runs, Results(len(runs), scalars, outputs)))
        store.commit(parts)


def at_random():
    generator = np.random.default_rng(1)
    statuses = ["stationary", "stalled", "stalled", "error"]
    return lambda _: (generator.choice(statuses), {"f": generator.normal()})


@pytest.fixture
def ask(project):
    live = LiveResults(STORE.absolute(), np.inf)

    def refuse(constant):
        raise AssertionError(f"A browser cannot read {constant}")

    return lambda **query: json.loads(live.answer(query), parse_constant=refuse)


def dots(answer):
    """The mean at each drawn setting, by its labels."""
    columns, points = answer["columns"], answer["points"]
    return {
        tuple((c["name"], c["values"][at]) for c in columns if c["values"][at] is not None): mean
        for at, mean in zip(points["at"], points["mean"], strict=True)
    }


def winners(answer):
    return {group["group"]: [p["setting"] for p in group["places"]] for group in answer["best"]}


def check_against_xarray(answer, a=(2, 1, 3), starts=4):
    ds = wp.open_results(STORE).load().isel(start=slice(starts))
    f = ds.f.where(ds.status != "error")
    problems = {f"ridge, a = {float(value)}": {"problem": "ridge", "a": value} for value in a}
    solvers = {f"lbfgs, memory = {m}": {"solver": "lbfgs", "memory": m} for m in MEMORIES}
    expected, best, counted = {}, {}, 0
    for group, problem in (problems | {"rose": {"problem": "rose"}}).items():
        means = {}
        for name, solver in (solvers | {"bfgs": {"solver": "bfgs"}}).items():
            runs = f.sel({"a": 2, "memory": 1} | problem | solver)
            if count := int(runs.count()):
                means[name] = expected[frozenset((problem | solver).items())] = float(runs.mean())
                counted += count
                means[name] = -count, means[name]
        best[group] = sorted(means, key=means.get)[: min(12 // (len(a) + 1), 5)]
    found = {frozenset(labels): mean for labels, mean in dots(answer).items()}
    assert found and found == pytest.approx({labels: expected[labels] for labels in found})
    assert winners(answer) == best and answer["counted"] == counted
    problem = {"problem", "a"}
    posed = [{label for label in labels if label[0] in problem} for labels in found]
    drawn = list(zip(posed, found.values(), strict=True))
    excess = [mean - min(other for q, other in drawn if q == p) for p, mean in drawn]
    assert answer["points"]["excess"] == excess
    return len(found), len(expected)


def test_each_problem_has_its_own_best_as_the_store_fills(ask, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 100)
    monkeypatch.setattr(results, "_SECONDS", np.inf)
    given, outcome = sweep(a=[2, 1]), at_random()
    for share in (0.4, 1):
        commit(given, outcome, share)
        drawn, settings = check_against_xarray(ask(), a=[2, 1])
        assert drawn == settings
    assert ask()["done"] == 3 * 8 * 4
    assert ask(best="highest", apart="")["best"] == ask()["best"]


@pytest.mark.lengthy
def test_the_starts_of_a_setting_may_lie_in_several_chunks(ask, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 2)
    monkeypatch.setattr(results, "_SECONDS", 0)  # so each answer reads one more
    given = {"problem": {"name": "rose"}, "solver": {"name": "lbfgs", "memory": [1, 2]}}
    for starts in (5, 3):
        commit(given | {"start": {"count": starts}}, lambda at: ("stalled", {"f": at["start"] - 9}))
    assert [ask()["done"] for _ in range(5)] == [2, 3, 3, 5, 6]
    assert [(p["mean"], p["top"]) for p in ask()["best"][0]["places"]] == [("-8", "-9")] * 2


@pytest.mark.lengthy
def test_only_what_the_latest_sweep_asks_for_is_shown_after_it_grows_and_shrinks(ask):
    outcome = at_random()
    for shape in ({}, {"a": [2, 7, 0.5], "starts": 3}):
        commit(sweep(**shape), outcome)
        check_against_xarray(ask(), **shape)


def test_the_best_is_found_among_the_settings_that_are_not_drawn(ask, monkeypatch):
    monkeypatch.setattr(settings, "_MOST_DRAWN", 6)
    commit(sweep(), at_random())
    drawn, all_settings = check_against_xarray(ask())
    assert drawn < all_settings / 2 and ask()["settings"] == 32

    for module in (results, standings):
        monkeypatch.setattr(module, "MOST_GROUPS", 2)
    answer = json.loads(LiveResults(STORE, np.inf).answer({}))
    assert list(winners(answer)) == ["ridge, a = 2.0", "ridge, a = 1.0"] and answer["has_more"]


def test_a_run_without_a_result_is_never_best_and_an_infinite_value_is_not_hidden(ask):
    spoilt = [name for name in ("error", "crashed", "infeasible") if name in wp.Status.__members__]

    def outcome(labels):
        memory, start = labels["memory"], labels["start"]
        if memory == 1:
            return spoilt[start % len(spoilt)], {"f": -100}
        return "stalled", {"f": [-9, np.inf, 0][start] if memory == 2 else start + (memory > 5)}

    given = {"problem": {"name": "rose"}, "solver": {"name": "lbfgs", "memory": [1, 2, 3, 5, 8]}}
    commit(given | {"start": {"count": 3}}, outcome)
    answer = ask()
    places = [
        (p["place"], p["setting"][-1], p["mean"], p["top"]) for p in answer["best"][0]["places"]
    ]
    assert places == [
        (1, "3", "1", "0"),
        (1, "5", "1", "0"),
        (3, "8", "2", "1"),
        (4, "2", "inf", "-9"),
    ]
    assert (answer["done"], answer["counted"], answer["infinite"]) == (15, 12, 1)

    shares = ask(metric="status:stalled")
    assert list(dots(shares).values()) == [0, 1, 1, 1, 1]
    assert shares["best"] is None and ask(metric="evaluations")["best"] is None
    assert ask(metric="../zarr.json")["metric"] == "f"


@pytest.mark.lengthy
def test_cases_are_drawn_against_their_options_and_never_compared_as_problems(ask):
    cases = [{"n": 4, "pieces": 9}, {"n": 5, "pieces": 7}]
    solver = {"name": "lbfgs", "sample": {"count": 8}, "c2": {"from": 0.1, "to": 0.9}}
    given = {"problem": {"name": "max_affine", "cases": cases}, "solver": solver}
    solver["where"] = "n == 4 or c2 < 0.5"
    commit(given, lambda at: ("stalled", {"f": 10 * at["problem_case"] - at["solver_case"]}))
    ds, answer = wp.open_results(STORE).load().squeeze(), ask()
    table = ds.f.to_dataframe().dropna()
    assert len(table) == 12 and dots(answer) == {
        (("n", row.n), ("pieces", row.pieces), ("c2", row.c2)): row.f for row in table.itertuples()
    }
    assert {group: places[0] for group, places in winners(answer).items()} == {
        f"max_affine, n = {row.n}, pieces = {row.pieces}": f"lbfgs, c2 = {row.c2}"
        for row in table.sort_values("f").drop_duplicates("n").itertuples()
    }


def test_tasks_are_compared_on_f_only_at_the_same_options_unless_the_reader_says(ask, project):
    def outcome(at):
        f = at["n"] + at.get("m", 0.5)
        return "finished", {"f": f, "score": f}

    project.write("solve", "#!/bin/sh\n").chmod(0o755)
    tasks = [
        {"label": "one", "command": ["./solve", "{n}", "{m}"], "n": [10, 20], "m": [0, 1]},
        {"label": "two", "command": ["./solve", "{n}"], "n": [10, 20]},
    ]
    commit({"task": tasks}, outcome)
    assert ask()["metrics"] == ["f", "score", "seconds"] and len(dots(ask())) == 6
    assert winners(ask()) == {f"n = {n}": ["one, m = 0", "two", "one, m = 1"] for n in (10, 20)}
    assert winners(ask(apart="m,n"))["m = 1, n = 20"] == ["two", "one"]
    assert winners(ask(metric="score", best="highest"))[""][:2] == [
        "one, m = 1, n = 20",
        "two, n = 20",
    ]


SOLVERS = sweep(a=[2, 1], starts=3)
SOLVERS["solver"][0] |= {"memory": [3, 1, 2], "where": "memory != 2"}
PROGRAM = {"command": ["./solve", "{n}"], "n": [20, 10]}
RIVALS = [
    PROGRAM
    | {
        "label": "one",
        "command": ["./solve", "{n}", "{m}"],
        "m": [0, 1],
        "where": "m < 1 or n < 20",
    },
    PROGRAM | {"label": "two"},
]
METHODS = PROGRAM | {
    "label": "one",
    "command": ["./solve", "{n}", "{method}"],
    "method": ["b", "a"],
}


@pytest.mark.parametrize(
    "given",
    [SOLVERS, {"task": RIVALS}, {"task": METHODS}, {"task": RIVALS[0]}],
    ids=["solvers", "rival tasks", "rival methods", "one task"],
)
def test_the_page_and_best_agree_despite_failed_skipped_and_pending_runs(ask, project, given):
    generator, ends_well = np.random.default_rng(2), "finished" if "task" in given else "stalled"

    def outcome(_):
        status = generator.choice([ends_well] * 4 + ["error", "crashed"])
        return status, dict(zip(("f", "score", "evaluations"), generator.random(3), strict=True))

    project.write("solve", "#!/bin/sh\n").chmod(0o755)
    commit(given | {"start": {"count": 9}}, outcome, share=0.8)
    ds = wp.open_results(STORE).load()
    assert {"pending", "error", ends_well} <= set(ds.status.values.ravel())
    for metric, highest in [("f", False), ("score", True)][: 1 + ("task" in given)]:
        groups = ask(metric=metric, best="highest" if highest else "lowest")["best"]
        shown = [
            [
                (
                    set(f"{group['group']}, {p['setting']}".split(", ")) - {""},
                    float(p["mean"]),
                    p["counted"],
                )
                for p in group["places"]
            ]
            for group in groups
        ]
        table = wp.analysis.best(ds, metric, maximize=highest, top=max(map(len, shown)))
        expected = [
            (words(row, table.columns[:-4]), pytest.approx(row[metric]), row["runs"])
            for row in table.to_dict("records")
        ]
        assert table.runs.nunique() > 1 and len(expected) == sum(map(len, shown))
        for places in shown:
            first = expected.index(places[0])
            assert expected[first : first + len(places)] == places
    # `best` counts only the runs that solved their problem, which the page cannot tell.
    assert ask(metric="evaluations")["best"] is None and ask(metric="seconds")["best"] is None


def words(row, labels):
    sides, known = ("problem", "solver", "task"), (key for key in labels if row[key] is not None)
    return {row[key] if key in sides else f"{key} = {row[key]}" for key in known}


def test_the_best_is_right_where_chunks_have_a_few_starts_of_many_settings(ask, monkeypatch):
    monkeypatch.setattr(settings, "_MOST_DRAWN", 1)
    given = {"problem": {"name": "rose"}, "solver": {"name": "lbfgs", "memory": MEMORIES}}
    for starts in (1, 2):
        f = lambda at: at["memory"] * (-2 if at["start"] else 1)  # noqa: E731
        start = {"count": starts, "distribution": "normal"}
        commit(given | {"start": start}, lambda at: ("stalled", {"f": f(at)}))  # noqa: B023
    assert len(Store(STORE).variable("status").chunks) == 2
    assert [p["mean"] for p in ask()["best"][0]["places"]] == [
        "-10.5",
        "-6.5",
        "-4",
        "-2.5",
        "-1.5",
    ]


def test_a_solver_has_one_colour_on_the_page_and_in_figures(ask):
    from matplotlib.colors import to_hex
    from matplotlib.figure import Figure

    solvers = [{"name": "lbfgs", "memory": [1, 2]}, {"name": "gradient"}, {"name": "bfgs"}]
    commit(
        {"problem": {"name": "ridge", "a": [1, 2]}, "solver": solvers},
        lambda _: ("target", {"f": 1}),
    )
    (on_page,) = (dict(c["colours"]) for c in ask()["columns"] if c["name"] == "solver")
    ds = wp.open_results(STORE).load()
    for chosen in (ds, ds.sel(solver=["lbfgs", "gradient"])):
        profile = wp.analysis.performance_profile(chosen, xr.ones_like(ds.f), success="target")
        for ax in (
            wp.analysis.plot_result(chosen, "f", "a", ax=Figure().subplots()),
            wp.analysis.plot_profile(profile, ax=Figure().subplots()),
        ):
            firsts = {line.get_label().split(",")[0]: line.get_color() for line in ax.lines[::-1]}
            assert firsts == {name: to_hex(on_page[name]) for name in chosen.solver.values}
            assert len({line.get_color() for line in ax.lines}) == len(ax.lines)


def test_a_lone_task_is_ranked_over_its_options(ask, project):
    project.write("solve", "#!/bin/sh\n").chmod(0o755)
    task = {"label": "one", "command": ["./solve", "{n}"], "n": [1, 2, 3]}
    commit({"task": task}, lambda at: ("finished", {"f": abs(at["n"] - 2.2)}))
    assert winners(ask()) == {"": ["one, n = 2", "one, n = 3", "one, n = 1"]}


def test_what_is_recorded_on_a_collection_is_ranked_for_each_of_its_problems():
    axes = [Axis("problem", "problem", ["A", "B"]), Axis("problem", "weight", [1, 2])]
    problem = Entry("mine", Definition("mine"), Placement(["problem", "weight"]))
    sides = {"problem": [problem], "solver": [Entry("s", Definition("s"))]}
    problem.request.asked, sides["solver"][0].request.asked = [{"problem": [0], "weight": [0]}], []
    manifest = Manifest(schema.PROBLEMS_AND_SOLVERS, sides, axes)
    found = settings.Settings(manifest)
    metric = metrics.chosen(SimpleNamespace(manifest=manifest), found, ["test_error"], {})
    assert [found.grid.dims[d] for d in metric.apart] == ["problem", "problem_problem"]


def test_a_released_store_is_shown_and_damage_is_named(ask, project):
    released = Path(__file__).parents[1] / "store/format-1"
    (store,) = released.glob("*.zarr")
    answer = json.loads(LiveResults(store, np.inf).answer({}))
    lowest = float(wp.open_results(store).f.mean("start").min())
    assert min(answer["points"]["mean"]) == pytest.approx(lowest)

    commit(sweep(), at_random())
    next(STORE.glob("f/c.*")).write_bytes(b"rubbish")
    assert "is damaged" in ask()["trouble"]


@pytest.mark.lengthy
def test_a_driver_reads_again_only_when_it_has_earned_the_time(project, monkeypatch):
    outcome, now = at_random(), 0
    commit(sweep(), outcome, 0.5)
    clock = {"monotonic": lambda: 0, "process_time": iter(range(99)).__next__}  # 1 s for each
    monkeypatch.setattr(results, "time", type("Clock", (), clock))
    live = LiveResults(STORE, 0.01, lambda: now)
    first = live.answer({})
    commit(sweep(), outcome)
    now += 99
    assert live.answer({}) == first
    now += 2
    assert json.loads(live.answer({}))["done"] == 128 > json.loads(first)["done"]
