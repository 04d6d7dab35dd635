"""Parameter sweeps of functions, programs and optimisation solvers, on a laptop or a cluster.

The names below are the public interface. Each is imported when it is first used, so that
``import wolfepack`` itself is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wolfepack import lazy

if TYPE_CHECKING:
    from . import analysis as analysis
    from .base.errors import InputError as InputError
    from .base.status import Status as Status
    from .problems import Problem as Problem
    from .problems import problem as problem
    from .solvers.gradient_check import check_gradient as check_gradient
    from .solvers.minimize import minimize as minimize
    from .solvers.minimize import scipy_method as scipy_method
    from .sweeps.api import attach as attach
    from .sweeps.api import run as run
    from .sweeps.api import submit as submit
    from .sweeps.errors import SweepError as SweepError
    from .sweeps.replay import replay as replay
    from .sweeps.store.kept import run_folder as run_folder
    from .sweeps.store.reader import open_results as open_results
    from .sweeps.store.usage import open_usage as open_usage

_load, __all__ = lazy.attach(__name__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    return _load(name)


def __dir__() -> list[str]:
    return __all__
