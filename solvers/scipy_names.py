"""scipy's names for methods and options, and what each means here."""

from collections.abc import Mapping
from typing import Any

from ..base.errors import InputError, located
from ..base.options import Options, Real, Whole, option
from . import SOLVERS
from .loop.solver import Solver

_METHODS = {"l-bfgs-b": "lbfgsb_ns", "slsqp": "bfgs_sqp"}
_OTHERS = ("nelder-mead", "powell", "cg", "newton-cg", "tnc", "cobyla", "cobyqa", "dogleg")
_STOP_KEYS = {
    "maxiter": "max_iterations",
    "maxfun": "max_evaluations",
    "maxfev": "max_evaluations",
    "gtol": "stationarity_tol",
}
_WHERE_TAKEN = {"maxcor": "memory", "maxls": "max_bisections"}


class ScipyOptions(Options):
    """The options of scipy that no solver of ours has."""

    disp: bool | Whole | None = option(None, "Print progress.")
    ftol: Real = option(0.0, "Stop when f gains no more than this share in ten iterations.", ge=0)
    eps: Real | None = option(None, "The step of the objective's differences.", gt=0)
    maxcor: Whole | None = option(None, "`memory`, for a solver that has that.", ge=1)
    maxls: Whole | None = option(None, "`max_bisections`, for a solver that has that.", ge=1)


def solver_named(name: Any) -> type[Solver]:
    if not isinstance(name, str):
        return SOLVERS["auto" if name is None else name]
    if (lower := name.lower()) in _OTHERS or lower.startswith("trust-"):
        raise InputError(f'"{name}" is a method of scipy alone. Call scipy for it, or use "auto".')
    return SOLVERS[_METHODS.get(lower, lower)]


def configured(
    name: Any, options: Mapping[str, Any], tol: float | None
) -> tuple[Solver, ScipyOptions]:
    """Build the solver `name` from `options`, and set apart those that only scipy has."""
    declaration, values = solver_named(name), {} if tol is None else {"stationarity_tol": tol}
    theirs = ScipyOptions.model_fields.keys() - declaration.model_fields.keys()
    with located("auto" if name is None else name):
        extras = ScipyOptions.parse(
            {k: v for k, v in options.items() if k in theirs and v is not None}
        )
        for key, ours in _WHERE_TAKEN.items():
            if getattr(extras, key) and ours in declaration.model_fields:
                values[ours] = getattr(extras, key)
        values |= {_STOP_KEYS.get(k, k): v for k, v in options.items() if k not in theirs}
        return declaration.parse(values), extras
