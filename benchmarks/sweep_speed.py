"""2.1 million runs by the whole command, against the same algorithm in plain NumPy.

The command is timed from its start to its exit, with two workers and a warm compile cache. NumPy
makes the runs from the first 200 starts of every setting in one process. Its time is scaled to all
50,000 starts and halved, as if two cores shared the work at no cost. It computes no certificate
and stores nothing. The last two columns show how closely the two follow the same path. There is a
row for each of five rounds, since a shared machine slows the two sides unequally.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import wolfepack as wp
from wolfepack.solvers.starts import Starts

from .measure import demo, print_table

STARTS, SAMPLE, ROUNDS = 50_000, 200, 5


def ridge(x, a):
    g = np.ones(x.size)
    g[0] = a if x[0] >= 0 else -a
    return a * abs(x[0]) + x[1:].sum(), g


def memoryless_bfgs(x, a, scaling, c1=1e-4, c2=0.5):
    """L-BFGS with one pair and the weak Wolfe search: the status, and the evaluations taken."""
    (f, g), evaluations = ridge(x, a), 1
    d = -g
    for _ in range(1000):
        slope, t, alpha, beta, bisections = g @ d, 1.0, 0.0, np.inf, 0
        while True:
            trial = x + t * d
            f_trial, g_trial = ridge(trial, a)
            evaluations += 1
            if not f_trial < f + c1 * t * slope:
                beta = t
            elif g_trial @ d < c2 * slope:
                alpha = t
            else:
                break
            if beta < np.inf:
                if bisections == 30:
                    return "line_search_failed", evaluations
                t, bisections = (alpha + beta) / 2, bisections + 1
            elif t >= 2.0**50 and t * np.sqrt(d @ d) >= 2.0**50:
                return "unbounded", evaluations
            else:
                t *= 2
        s, y = t * d, g_trial - g
        x, f, g, sy = trial, f_trial, g_trial, s @ y
        along = (s @ g) / sy
        r = (g - along * y) * (sy / (y @ y) if scaling else 1.0)
        d = -(r + (along - (y @ r) / sy) * s)
    return "max_iterations", evaluations


def one_round() -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        cost, store = demo(Path(folder), STARTS)
        files = sum(path.is_file() for path in store.rglob("*"))
        ds = wp.open_results(store).squeeze()
        ours, in_runs = ds.isel(start=slice(SAMPLE)).load(), float(ds.seconds.sum())

    starts = Starts(count=STARTS).draw(wp.problem("ridge", n=30), 0, SAMPLE)
    settings = [(a, scaling) for a in ours.a.values.tolist() for scaling in ours.scaling.values]
    began = time.perf_counter()
    theirs = [memoryless_bfgs(x, *setting) for setting in settings for x in starts]
    numpy = (time.perf_counter() - began) * STARTS / SAMPLE / 2

    statuses, evaluations = map(np.array, zip(*theirs, strict=True))
    return [
        f"{len(settings) * STARTS:,}",
        f"{cost.seconds:.1f} s",
        f"{numpy:.0f} s",
        f"{numpy / cost.seconds:.0f}",
        f"{in_runs / (2 * cost.seconds):.0%}",
        files,
        f"{np.mean(statuses == ours.status.values.ravel()):.2%}",
        f"{ours.evaluations.values.mean() / evaluations.mean():.3f}",
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        demo(Path(folder), 10)
    agreement = ["Same status", "Evaluations, ours / NumPy's"]
    header = ["Runs", "wolfepack", "NumPy", "Ratio", "Slots in runs", "Files", *agreement]
    print_table(header, (one_round() for _ in range(ROUNDS)))


if __name__ == "__main__":
    main()
