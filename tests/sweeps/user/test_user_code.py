import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import wolfepack as wp
from wolfepack.sweeps.user.fingerprints import fingerprint

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.mark.lengthy
def test_the_regression_example_agrees_with_linear_programming(project):
    project("run", EXAMPLES / "regression/sweep.toml")
    ds = project.results("regression.zarr").sel(solver="bfgs").squeeze()
    table = pd.read_csv(EXAMPLES / "regression/deliveries.csv")
    A = np.column_stack([np.ones(len(table)), table.km, table.stops])
    for q in ds["quantile"].values:
        dual = linprog(-table.minutes, A_eq=A.T, b_eq=np.zeros(3), bounds=(q - 1, q))
        assert ds.f.sel(quantile=q) == pytest.approx(-dual.fun / len(table), rel=1e-6)
        assert abs(ds.share_below.sel(quantile=q) - q) <= 3 / len(table)


def test_files_named_like_ours_find_their_own_helpers_and_data(project):
    for folder, weight in (("één a", 2), ("two", 3)):
        project.write(f"work/{folder}/helpers.py", f"WEIGHT = {weight}")
        project.write(
            f"work/{folder}/problems.py",
            """
            import numpy as np
            import wolfepack

            def make(n: int):
                offset = float(open("data/offset.txt").read())

                def fun(x):
                    from helpers import WEIGHT
                    return WEIGHT * x.sum() + offset, np.ones(n)

                return wolfepack.Problem(fun, np.ones(n))
            """,
        )
    project.write("work/random.py", "raise SystemExit('the standard library was shadowed')")
    project.write("work/solvers.py", "def stay(fun, x0, **unused):\n    return {'x': x0}")
    project.write("work/data/offset.txt", "100")
    project.write(
        "work/sweep.toml",
        """
        problem = [
            { name = "één a/problems.py:make", label = "a", n = [1e0, 1e1] },
            { name = "two/problems.py:make", label = "b", n = [1e0, 1e1] },
        ]
        solver = { name = "solvers:stay" }
        """,
    )
    project("run", "work/sweep.toml", "--workers", 1)
    assert project.results().f.squeeze().values.tolist() == [[102, 120], [103, 130]]
    assert "problems" not in sys.modules


def test_an_entry_point_names_a_problem(mine, monkeypatch):
    from wolfepack.sweeps.runs.optimisation.names import entry_points

    mine.write(
        "site/plugin.py", "import wolfepack\nflat = wolfepack.Problem(lambda x: (7, 0 * x), [1])"
    )
    mine.write("site/plugin-1.dist-info/METADATA", "Name: plugin\nVersion: 1")
    mine.write(
        "site/plugin-1.dist-info/entry_points.txt", "[wolfepack.problems]\nflat = plugin:flat"
    )
    monkeypatch.syspath_prepend(mine.folder / "site")
    entry_points.cache_clear()
    try:
        assert "from plugin:flat" in mine("list").out
        ds = wp.run({"problem": {"name": "flat"}, "solver": {"name": "code.py:halving"}})
    finally:
        entry_points.cache_clear()
    assert (ds.f.item(), ds.status.item()) == (7, "stationary")


def test_an_entry_point_wins_over_a_new_built_in_but_not_a_released_one(mine, monkeypatch):
    from wolfepack.problems import PROBLEMS
    from wolfepack.sweeps.runs.optimisation.names import entry_points, is_built_in

    mine.write(
        "site/plugin.py", "import wolfepack\nflat = wolfepack.Problem(lambda x: (7, 0 * x), [1])"
    )
    mine.write("site/plugin-1.dist-info/METADATA", "Name: plugin\nVersion: 1")
    points = "[wolfepack.problems]\nnewer = plugin:flat\nnorm = plugin:flat"
    mine.write("site/plugin-1.dist-info/entry_points.txt", points)
    monkeypatch.syspath_prepend(mine.folder / "site")
    for name in ("newer", "newest"):
        monkeypatch.setitem(PROBLEMS._entries, name, "closed_form.radial:Norm")
    entry_points.cache_clear()
    try:
        assert is_built_in("problem", "norm")
        assert entry_points.cache_info().misses == 0
        assert is_built_in("problem", "newest")
        listed = [line.split() for line in mine("list").out.splitlines() if " newer " in line]
        assert listed == [["newer", "from", "plugin:flat"]]
        ds = wp.run({"problem": {"name": "newer"}, "solver": {"name": "code.py:halving"}})
    finally:
        entry_points.cache_clear()
    assert ds.f.item() == 7


def test_a_numba_objective_stays_compiled_and_its_exception_costs_one_run(project):
    project.write(
        "fast.py",
        """
        import numba
        import numpy as np
        import wolfepack

        @numba.njit
        def fun(x):
            if x[0] > 2.5:
                raise ValueError("too far")
            return x @ x / 2, x.copy()

        class Refusing(type(fun)):
            def __call__(self, x):
                assert x[0] > 2.5, "Python called the objective"
                return super().__call__(x)

        Refusing.__name__ = type(fun).__name__
        fun.__class__ = Refusing

        def make():
            return wolfepack.Problem(fun, n=1)
        """,
    )
    sweep = {
        "problem": {"name": "fast.py:make"},
        "solver": {"name": "bfgs"},
        "start": {"count": 900},
    }
    with pytest.warns(UserWarning, match="runs failed"):
        ds = wp.run(sweep, workers=1, progress=False).squeeze()
    from wolfepack.solvers.starts import Starts

    far = Starts(count=900).draw(wp.problem("norm", n=1), 0, 900)[:, 0] > 2.5
    assert far.any()
    np.testing.assert_array_equal(ds.status, np.where(far, "error", "stationary"))
    assert "ValueError: too far" in project("logs", "sweep.zarr").out


@pytest.mark.lengthy
def test_a_closure_runs_replays_and_is_noticed_when_its_data_changes(project):
    def sweep(target):
        def problem(weights):
            return wp.Problem(
                lambda x: (weights @ (x - target) ** 2, 2 * weights * (x - target)), [0, 0]
            )

        table = {"name": problem, "weights": {"value": np.array([1.0, 2.0])}}
        return {"problem": table, "solver": {"name": "bfgs"}, "record": {"x": True}}

    first = wp.run(sweep(np.array([1.0, 2.0])), progress=False)
    np.testing.assert_allclose(first.x.squeeze(), [1, 2], atol=1e-6)
    assert wp.run(sweep(np.array([1.0, 2.0])), progress=False).seconds == first.seconds
    assert wp.replay("sweep.zarr").reproduced == 1
    with pytest.raises(wp.InputError, match="the function's code, or a value that it uses"):
        wp.run(sweep(np.array([1.0, 3.0])), progress=False)


def test_a_fingerprint_follows_code_and_not_its_place_in_a_notebook():
    def defined(source):
        namespace = {"__name__": "__main__", "np": np}
        exec(source, namespace)
        return fingerprint(namespace["f"]).digest

    cell = "K = {1, 2}\nclass C:\n  def m(self): return 1\n"
    cell += "def g(x): return f(x) + C().m()\ndef f(x): return g(x) in K"
    assert defined(cell) == defined(f"\n\n# run again\nunused = 5\n{cell}")
    for old, new in (("{1, 2}", "{1, 3}"), ("return 1", "return 2"), ("f(x) + ", "f(x) - ")):
        assert defined(cell) != defined(cell.replace(old, new))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("code.py:bwol", "", 'unknown name "bwol". Did you mean "bowl"?'),
        ("code.py:bowl", "shfit = 1", 'unknown option "shfit". Did you mean "shift"?'),
        ("broken.py:f", "", "line 1\n    def f(:\n"),
        ("exits.py:f", "", "loading it failed: The process exited with status 3"),
        ("wrong.py:f", "", "returned int, and should return wolfepack.Problem"),
        ("wrong.py:objective", "", "Name a function that returns wolfepack.Problem"),
    ],
)
def test_a_mistake_in_naming_code_is_bad_input(mine, name, options, message):
    mine.write("broken.py", "def f(:")
    mine.write("exits.py", "import os\nos._exit(3)")
    mine.write("wrong.py", "def f(): return 1\ndef objective(x): return x")
    mine.write("sweep.toml", f'[problem]\nname = "{name}"\n{options}\n[solver]\nname = "bfgs"')
    assert message in mine("run", "sweep.toml", expect=2).err
    assert not (mine.folder / "sweep.zarr").exists()


@pytest.mark.slow
def test_any_object_can_be_an_option_and_its_module_is_watched(project, monkeypatch):
    project.write("my_losses.py", "def loss(x):\n    return 1.0")
    monkeypatch.syspath_prepend(project.folder)
    loss = importlib.import_module("my_losses").loss

    def problem(loss, scale, frame, matrix, kind):
        return wp.Problem(lambda x: (scale(loss(x)) + kind(frame.v[1] + matrix.sum()), x), [0])

    table = {"name": problem, "loss": loss, "scale": lambda f: 100 * f, "kind": np.float32}
    table |= {"frame": pd.DataFrame({"u": [1, 2], "v": [3, 40]}), "matrix": sparse.eye(2)}
    sweep = {"problem": table, "solver": {"name": lambda fun, x0: {"x": x0}}}
    assert wp.run(sweep, progress=False).f.item() == 142
    assert wp.run(sweep, progress=False).f.item() == 142
    project.edit("my_losses.py", "1.0", "2.0")
    with pytest.raises(wp.InputError, match=r"my_losses\.py has changed"):
        wp.run(sweep, progress=False)


def test_objects_that_all_refer_to_each_other_have_a_fingerprint():
    def mesh(weight):
        nodes = [[weight] for _ in range(40)]
        for node in nodes:
            node.append(list(nodes))
        return fingerprint(nodes).digest

    assert mesh(1) == mesh(1) != mesh(2)


def test_a_solver_gets_the_stop_keys_that_it_names_and_skips_bounds_that_it_does_not(project):
    project.write(
        "s.py",
        "def s(fun, x0, max_iterations, maxiter=9):\n"
        "    return {'x': x0, 'nit': max_iterations + maxiter}",
    )
    project.write(
        "sweep.toml",
        """
        problem = [{ name = "norm" }, { name = "modified_rosenbrock" }]
        solver = { name = "s.py:s", max_iterations = [50, 500] }
        """,
    )
    assert (
        "on modified_rosenbrock, because the problem has bounds"
        in project("plan", "sweep.toml").out
    )
    project("run", "sweep.toml")
    assert project.results().iterations.sel(problem="norm").squeeze().values.tolist() == [100, 1000]
