"""The default solver: which solvers to run, and in what order."""

from ..methods.bfgs import Bfgs
from ..methods.lbfgs import Lbfgs
from ..methods.lbfgsb_ns import LbfgsbNs
from .rprop import Rprop
from .stages import Schedule, Stage

_SMALL = 100  # variables, up to which a certificate can be had however many kinks meet
_DENSE = 2000  # variables, above which an iteration of BFGS costs more than it gains
_REMEMBERED = 5_000_000  # numbers in the steps that a limited-memory stage keeps
_SEARCH = {"max_bisections": 50}  # a restart near a minimiser needs a very short first step
_PATIENCE = 200
_SIGNS = Stage(Rprop(), _PATIENCE // 2, 2000, spare=True)
"""It comes after the others, since it ends exactly on kinks, where they jam."""


def _dense(n: int) -> Schedule:
    """Scaling helps from afar. A restart is near a kink, where it would make H far too small."""
    scaled, plain = (Stage(Bfgs.parse(_SEARCH | {"scaling": s}), 2 * n + 50) for s in (True, False))
    return Schedule([scaled], [plain])


def _limited(n: int, bounded: bool) -> Schedule:
    """Scaled steps are cheap but creep along a kink, and unscaled ones get past it (Asl, ch. 3)."""

    def stage(scaling: bool, memory: int, evaluations: float) -> Stage:
        options = _SEARCH | {"scaling": scaling, "memory": memory}
        return Stage((LbfgsbNs if bounded else Lbfgs).parse(options), _PATIENCE, evaluations)

    if n <= _SMALL:  # with a memory of several times n, the method is nearly the dense one
        return Schedule(
            [stage(True, 20, 200 + 10 * n)], [stage(False, min(100, 4 * n + 20), float("inf"))]
        )
    # With bounds, an iteration's cost grows with the cube of the memory.
    memory = min(max(_REMEMBERED // n, 10), 30 if bounded else 100)
    plain = stage(False, memory, 1000)
    return Schedule([stage(True, memory, 1000), plain], [stage(True, memory, 3000), plain, _SIGNS])
