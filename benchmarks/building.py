"""Sweeps that build on their results: a search against Optuna's own, and a warm-started path.

The search's rounds are those of a sweep, with its default size of a round, but the functions are
called directly so that many seeds can be tried. Optuna has its default sampler, and asks for one
point at a time. All five functions have 4 variables, and their least value is 0.
"""

import tempfile

import numpy as np
import optuna

import wolfepack as wp
from wolfepack.sweeps.refining.goal import Sample
from wolfepack.sweeps.refining.search import Search
from wolfepack.sweeps.spec.samples import draw

from .measure import print_table

RUNS, LISTED, SEEDS, NAMES = 200, 16, range(100, 130), ["x0", "x1", "x2", "x3"]


def ackley(x):
    waves = np.exp(np.mean(np.cos(2 * np.pi * x)))
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - waves


FUNCTIONS = {  # The ranges are not centred, since a Sobol sample favours no point of those.
    "Sphere": (lambda x: x @ x, -4.0, 6.0),
    "Rosenbrock": (
        lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        -5.0,
        10.0,
    ),
    "Rastrigin": (lambda x: np.sum(10 + x**2 - 10 * np.cos(2 * np.pi * x)), -4.0, 6.0),
    "Ackley": (ackley, -15.0, 30.0),
    "Styblinski-Tang": (lambda x: np.sum(x**4 - 16 * x**2 + 5 * x) / 2 + 39.16617 * 4, -5.0, 5.0),
}


def ours(function, low, high, seed):
    def sample(case):
        return Sample(case, np.array([function(np.array([case[name] for name in NAMES]))]), 1)

    ranges = {name: {"from": low, "to": high} for name in NAMES}
    columns, cases = draw({"count": LISTED, "seed": seed}, ranges, {}, {})
    rows = zip(*columns.values(), strict=True)
    search = Search(cases.ranges, [sample(dict(zip(NAMES, row, strict=True))) for row in rows], 1)
    while left := RUNS - len(search.samples):
        search.samples += [sample(w.changes) for w in search.propose(min(RUNS // 20, left), 1)]
    return min(each.mean for each in search.samples)


def theirs(function, low, high, seed):
    def objective(trial):
        return function(np.array([trial.suggest_float(name, low, high) for name in NAMES]))

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, RUNS)
    return study.best_value


def lasso(weight):
    random = np.random.default_rng(0)
    features = random.standard_normal((200, 50))
    y = features[:, :10] @ random.standard_normal(10) + 0.5 * random.standard_normal(200)

    def fun(x):
        r = features @ x - y
        return r @ r / 400 + weight * np.abs(x).sum(), features.T @ r / 200 + weight * np.sign(x)

    return wp.Problem(fun, np.zeros(50))


def path(**start):
    weights = {"from": 1.0, "to": 0.001, "count": 20, "log": True}
    solvers = [{"name": name} for name in ("auto", "bfgs", "lbfgs")]
    sweep = {"problem": {"name": lasso, "weight": weights}, "solver": solvers, "start": start}
    with tempfile.TemporaryDirectory() as folder:
        return wp.run(sweep, f"{folder}/path.zarr", progress=False).squeeze()


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for name, given in FUNCTIONS.items():
        a, b = (np.median([way(*given, seed) for seed in SEEDS]) for way in (ours, theirs))
        rows.append([name, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}"])
    print_table(["Function", "Median best: wolfepack", "Optuna", "Ratio"], rows)
    print()
    cold, warm, rows = path(), path(along="weight"), []
    for solver in cold.solver.values:
        both = [ds.sel(solver=solver) for ds in (cold, warm)]
        counts, worse = (
            [int(ds.evaluations.sum()) for ds in both],
            (both[1].f / both[0].f - 1).max(),
        )
        ratio = f"{counts[1] / counts[0]:.2f}"
        rows.append([solver, *(f"{count:,}" for count in counts), ratio, f"{float(worse):.0e}"])
    print_table(
        ["Solver", "Evaluations: cold", "Warm", "Ratio", "Largest relative rise in f"], rows
    )


if __name__ == "__main__":
    main()
