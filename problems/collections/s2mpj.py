"""S2MPJ, Gratton and Toint's translation of CUTEst to Python, as optiprofiler ships it.

Its files are read without importing optiprofiler. That would load matplotlib and h5py into every
runner, and its loader evaluates f twice to give f and the gradient, and logs what goes wrong.
"""

import csv
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError
from ..interface.box import Box

_INSTALL = 'Install it with: pip install "wolfepack[cutest]"'
_INFINITE = 1e20  # In CUTEst's files, a bound this large means no bound.


class Listing(NamedTuple):
    """What the index says of one problem at one size."""

    base: str
    """The problem's name without a size."""
    type: str
    """The constraints: "u" for none, "b" for bounds, "l" for linear and "n" for nonlinear."""
    n: int
    arguments: tuple[float, ...] = ()
    """The arguments that give S2MPJ's class this size. The default size needs none."""
    has_bounds: bool = False
    m: int = 0
    """The number of general constraints."""


@cache
def _folder() -> Path:
    spec = find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise InputError(f"the CUTEst problems come in the package optiprofiler. {_INSTALL}")
    # Another release may alter a problem, and so put stored results out of date.
    if not (version := metadata.version("optiprofiler")).startswith("2.0."):
        raise InputError(f"the CUTEst problems need optiprofiler 2.0, not {version}. {_INSTALL}")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


@cache
def index() -> Mapping[str, Listing]:
    """Every problem by name. Those without general constraints also come in sizes ``NAME_n``."""
    listings = {}
    with (_folder() / "probinfo_python.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            name, kind = row["problem_name"], row["ptype"]
            listing = Listing(name, kind, int(row["dim"]), (), int(row["mb"]) > 0, int(row["mcon"]))
            listings[name] = listing
            if kind in "ub":
                for n, argument in zip(row["dims"].split(), row["argins"].split(), strict=True):
                    sized = listing._replace(n=int(n), arguments=(float(argument),))
                    listings.setdefault(f"{name}_{n}", sized)
    return listings


def _run(path: Path, names: dict[str, Any]) -> dict[str, Any]:
    """Run a file and return what it defines. `names` replace its import of S2MPJ's library."""
    source = path.read_text(encoding="utf-8").replace("from s2mpjlib import *", "", 1)
    exec(compile(source, path, "exec"), names)
    return names


@cache
def _library() -> dict[str, Any]:
    return _run(_folder() / "src" / "s2mpjlib.py", {"__name__": "s2mpjlib"})


@lru_cache(maxsize=16)
def load(name: str) -> Any:
    """S2MPJ's own object for a name in the index. A large one takes many seconds to set up."""
    listing = index()[name]
    names = _run(_folder() / "src" / "python_problems" / f"{listing.base}.py", dict(_library()))
    with np.errstate(all="ignore"):
        native = names[listing.base](*listing.arguments)
    if (native.n, getattr(native, "m", 0) > 0) != (listing.n, listing.m > 0):
        raise InputError(f"{name} differs from optiprofiler's index in its size or constraints.")
    return native


def start(name: str) -> Vector:
    return np.array(load(name).x0, float).ravel()


def unknown_minimum(name: str) -> None:
    """Return None, since no minimum is known, but load the problem first.

    A sweep asks for f_min before it times a run, so the slow loading stays out of the run's time.
    """
    load(name)


def bounds(name: str) -> Box:
    native = load(name)
    return _limits(native.xlower, native.xupper)


def constraints(name: str) -> Any:
    """The problem's general constraints, as one `NonlinearConstraint`.

    S2MPJ computes the values and the Jacobian together, so the latest pair is cached.
    """
    native = load(name)

    @lru_cache(maxsize=1)
    def both(x: bytes) -> tuple[Any, Any]:
        with suppress(ArithmeticError), np.errstate(all="ignore"):
            return native.cJx(np.frombuffer(x).copy())  # type: ignore[no-any-return]
        return np.full(native.m, np.nan), np.full((native.m, native.n), np.nan)

    from scipy.optimize import NonlinearConstraint

    limits = _limits(native.clower, native.cupper)
    return NonlinearConstraint(
        lambda x: both(x.tobytes())[0], *limits, lambda x: both(x.tobytes())[1]
    )


def _limits(*sides: Any) -> Box:
    lower, upper = (np.array(side, float).ravel() for side in sides)
    lower[lower <= -_INFINITE], upper[upper >= _INFINITE] = -np.inf, np.inf
    return Box(lower, upper)


def evaluate(name: str, x: Vector) -> tuple[float, Vector]:
    """f and its gradient, which are NaN where the problem is not defined."""
    x, n = np.array(x, float), index()[name].n
    if x.shape != (n,):
        raise InputError(f"x has shape {x.shape}, but {name} has {n} variables.")
    if np.isfinite(x).all():
        native = load(name)
        if not (len(getattr(native, "objgrps", ())) or hasattr(native, "H")):
            return 0.0, np.zeros(n)  # This problem has constraints but no objective.
        try:
            with np.errstate(all="ignore"):
                f, g = native.fgx(x)
            return float(np.asarray(f).item()), np.asarray(g, float).ravel()
        except ArithmeticError:  # Python's floats raise where NumPy's overflow
            pass
    return np.nan, np.full(n, np.nan)
