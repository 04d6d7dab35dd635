"""However a store grows, each run is made once, and stands where its labels are true of it."""

import itertools
import json
import random
import zlib

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.planning.prepare import prepared
from wolfepack.sweeps.store.results import Results
from wolfepack.sweeps.store.schema import FAILURE
from wolfepack.sweeps.store.writable import Finished

VALUES = {"n": [2, 3, 4], "a": [3, 4, 5], "c1": [1e-4, 0.1, 0.2], "memory": [10, 1, 2]}
VALUES["c2"] = [0.5, 0.7, 0.9]
TABLES = {
    "problem": {"ridge": ["n", "a"], "norm": ["n"]},
    "solver": {"lbfgs": ["c1", "c2", "memory"], "bfgs": ["c1", "c2"], "subgradient": []},
}
CONDITIONS = {"ridge": "n + a != 7", "lbfgs": "memory * n < 25 and c2 - c1 > 0.45", "bfgs": "n < 4"}


def random_table(rng, name, keys, fixed):
    """A table, and the settings that it stands for before its `where`."""
    table, groups, cased = {"name": name}, [], []
    for key in keys:
        form = rng.choice(["fixed", "fixed", "axis", "case", "case"])
        if form == "case":
            cased.append(key)
        else:
            values = rng.sample(VALUES[key], 1 if form == "fixed" else 2)
            if form == "fixed":  # to change it would be a change, and no growth
                values = fixed.setdefault((name, key), values)
            table[key] = values[0] if form == "fixed" else values
            groups.append([{key: value} for value in values])
    if cased:
        rows = rng.sample(list(itertools.product(*map(VALUES.get, cased))), 3)
        groups.append(table.setdefault("cases", [dict(zip(cased, r, strict=True)) for r in rows]))
    if name in CONDITIONS and rng.random() < 0.4:
        table["where"] = CONDITIONS[name]
    parts = itertools.product(*groups)
    return table, [{k: v for part in chosen for k, v in part.items()} for chosen in parts]


def code(problem, solver, options, start):
    keys = TABLES["problem"][problem] + TABLES["solver"][solver]
    return zlib.crc32(repr([problem, solver, [float(options[k]) for k in keys], start]).encode())


def random_sweep(rng, fixed):
    """A sweep, and the codes of its runs."""
    sides = {
        side: [random_table(rng, *table, fixed) for table in rng.sample(list(tables.items()), 2)]
        for side, tables in TABLES.items()
    }
    count, wanted = rng.choice([1, 2]), set()
    for (problem, ours), (solver, theirs) in itertools.product(*sides.values()):
        for options in (a | b for a in ours for b in theirs):
            if all(eval(table.get("where", "True"), {}, options) for table in (problem, solver)):
                wanted |= {code(problem["name"], solver["name"], options, k) for k in range(count)}
    sweep = {side: [table for table, _ in tables] for side, tables in sides.items()}
    return sweep | {"start": {"count": count, "distribution": "normal"}}, wanted


def fill(sweep, path, on_change="refuse"):
    """Store for each pending run the code of the options that a worker would be given."""
    plan, made = make_plan(load_sweep(sweep)), []
    tables = {checked.table.label: checked.table for checked in plan.checked}
    with prepared(plan, path, print, print, on_change) as (store, _):
        for pair in store.grid.combinations:
            problem, solver = map(tables.get, pair.labels)
            for runs in pair.windows():
                codes = []
                for run in (runs := runs[store.statuses(pair, runs) == 0]).tolist():
                    setting, start = divmod(run, pair.starts)
                    options = problem.options(setting // solver.size)
                    options |= solver.options(setting % solver.size)
                    codes.append(code(*pair.labels, options, start))
                columns = {name: np.full(len(runs), 2) for name in store.scalars()}
                columns |= {"f": np.array(codes, float), FAILURE: np.zeros(len(runs), int)}
                store.commit([Finished(pair, runs, Results(len(runs), columns))])
                made += codes
    return made


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 60))]
)
def test_random_growths_of_axes_cases_and_conditions(tmp_path, seed):
    rng, held, constants = random.Random(seed), set(), {}
    for _ in range(4):
        sweep, wanted = random_sweep(rng, constants)
        assert sorted(fill(sweep, tmp_path / "s.zarr")) == sorted(wanted - held)
        held |= wanted
        ds = wp.open_results(tmp_path / "s.zarr")[["status", "f"]].load()
        assert not (ds.status == "pending").any()
        rows = ds.to_dataframe().reset_index().dropna(subset="f")
        assert set(rows.f) == held
        fixed = json.loads(ds.attrs["options"])
        for row in rows.to_dict("records"):
            options = fixed["problem"][row["problem"]] | fixed["solver"][row["solver"]] | row
            assert row["f"] == code(row["problem"], row["solver"], options, row["start"])


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 60))]
)
def test_random_growths_with_a_change_lose_no_result(tmp_path, seed):
    rng, held, constants = random.Random(seed), set(), {}
    for turn in range(3):
        sweep, wanted = random_sweep(rng, constants)
        sweep["start"]["seed"] = turn
        assert set(fill(sweep, tmp_path / "s.zarr", "recompute")) == wanted
        held |= wanted
        ds = wp.open_results(tmp_path / "s.zarr")[["status", "f"]].load()
        rows = ds.to_dataframe().reset_index().dropna(subset="f")
        assert set(rows.f) == held
        fixed = json.loads(ds.attrs["options"])
        for row in rows.to_dict("records"):
            options = fixed["problem"][row["problem"]] | fixed["solver"][row["solver"]] | row
            problem = row["problem"].replace(" (kept)", "")
            assert row["f"] == code(problem, row["solver"], options, row["start"])
