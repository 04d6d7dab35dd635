"""Our profiles are those that OptiProfiler makes of the same runs."""

import numpy as np
import pytest

from wolfepack import analysis

PROBLEMS = "BARD BEALE BOX3 BRKMCC CLIFF DENSCHNC HELIX KOWOSB ROSENBR SISSER".split()  # noqa: SIM905
FOLLOWED = """
import wolfepack as wp

def followed(which):
    problem = wp.problem("cutest", problem=which)
    record = {f"x{i}": lambda x, i=i: x[min(i, x.size - 1)] for i in range(4)}
    return wp.Problem(problem.fun, problem.x0, record=record)
"""


@pytest.mark.slow
def test_both_profiles_agree_at_eight_tolerances(project):
    optiprofiler = pytest.importorskip("optiprofiler")
    project.write("followed.py", FOLLOWED)
    names = "bfgs", "lbfgs", "scipy:L-BFGS-B", "scipy:Nelder-Mead"
    sweep = f'[[problem]]\nname = "followed.py:followed"\nwhich = {PROBLEMS}\n'
    sweep += "".join(f'[[solver]]\nname = "{name}"\n' for name in names)
    sweep += '[stop]\nmax_evaluations = 200\n[record]\nhistory = "all"\n'
    project.write("sweep.toml", sweep + "".join(f'x{i} = "history"\n' for i in range(4)))
    project("run", "sweep.toml")
    ds = project.results()

    def playback(name):
        """Takes OptiProfiler through the best points of our runs, which it evaluates itself."""
        points = ds[[f"history_x{i}" for i in range(4)]].sel(solver=name).squeeze().to_array("i")
        sizes = ds.n_variables.sel(solver=name).squeeze().to_series().astype(int)
        paths = [points.sel(which=p).dropna("evaluation").values[:n].T for p, n in sizes.items()]
        by_start = {tuple(path[0]): path for path in paths}

        def solver(fun, x0):
            for x in by_start[tuple(x0)]:
                fun(x)
            return x

        return solver

    *_, curves = optiprofiler.benchmark(
        [playback(name) for name in names],
        plibs=["s2mpj"],
        problem_names=PROBLEMS,
        maxdim=4,
        max_tol_order=8,
        semilogx=False,
        score_only=True,
        silent=True,
        n_jobs=1,
    )
    assert len(curves) == 8
    for order, theirs in enumerate(curves, 1):
        for kind, ours in {
            "perf": analysis.performance_profile(ds, tolerance=10.0**-order),
            "data": analysis.data_profile(ds, 10.0**-order),
        }.items():
            steps = ours[ours.dims[1]].values
            for name, (curve, *_) in zip(names, theirs["hist"][kind], strict=True):
                at, shares = curve
                assert set(at[1:][np.diff(shares) > 0]) <= set(steps)
                expected = shares[at.searchsorted(steps, "right") - 1]
                np.testing.assert_allclose(ours.sel(solver=name), expected, rtol=0, atol=1e-12)
