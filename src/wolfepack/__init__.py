"""Parameter sweeps of nonsmooth optimisation solvers, on a laptop or a cluster.

The names below are the public interface. Each is imported when it is first used, so that
``import wolfepack`` itself is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analysis as analysis
    from .problems import Problem as Problem
    from .problems import problem as problem
    from .problems.interface.errors import InputError as InputError
    from .solvers.gradient_check import check_gradient as check_gradient
    from .solvers.minimize import minimize as minimize
    from .solvers.minimize import scipy_method as scipy_method
    from .solvers.status import Status as Status
    from .sweeps.api import run as run
    from .sweeps.errors import SweepError as SweepError
    from .sweeps.replay import replay as replay
    from .sweeps.store.reader import open_results as open_results

_HOMES = {
    "InputError": "problems.interface.errors",
    "Problem": "problems",
    "Status": "solvers.status",
    "SweepError": "sweeps.errors",
    "check_gradient": "solvers.gradient_check",
    "minimize": "solvers.minimize",
    "open_results": "sweeps.store.reader",
    "problem": "problems",
    "replay": "sweeps.replay",
    "run": "sweeps.api",
    "scipy_method": "solvers.minimize",
}
__all__ = [*_HOMES, "analysis"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "analysis":
        return import_module(".analysis", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
