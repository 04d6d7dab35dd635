"""A check of an objective's gradient against its values, which kinks do not mislead.

Across a short chord, the change in f should equal the mean of the slopes at its ends. A kink on the
chord or rounding in f can spoil that, but by an amount that changes with the chord's length. Only
a wrong gradient spoils it by the same amount at several lengths.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Vector
from ..base.errors import InputError
from ..base.public import public
from ..problems.interface import traits
from ..problems.interface.box import confined
from ..problems.interface.evaluation import evaluate
from ..problems.interface.problem import Problem
from .differences import DOUBLE, SINGLE, fits_single
from .gradients import paired
from .posing import pose

_GROUPS = 16  # The components are tested in this many groups at a time.
# The chords are centred this far from x, which may lie exactly on a kink. Like their lengths, the
# distance is relative to max(1, |xᵢ|).
_OFFSET = 1e-4
_HALF_CHORDS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class GradientCheck:
    """What `check_gradient` found. It is true if no fault was found, and prints as its message."""

    ok: bool
    message: str
    component: int | None = None
    """The index of the worst component, if one is wrong."""

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message


@public
def check_gradient(
    fun: Problem | Callable[..., Any],
    x: ArrayLike | None = None,
    args: Any = (),
    *,
    jac: bool | str | Callable[..., ArrayLike] = True,
    bounds: Any = None,
) -> GradientCheck:
    """Compare the gradient near `x` with differences of f.

    `x` may lie on a kink or a bound, and f is never evaluated outside the bounds. Components are
    tested in groups, and only a faulty group is divided, so the cost grows like log n.

    Parameters
    ----------
    fun : callable or Problem
        ``fun(x, *args)`` returns ``(f, gradient)``, or f alone if `jac` is a function.
    x : array_like, optional
        The point near which to check. For a `Problem`, the default is where `minimize` would start.
    args : tuple, optional
        Further arguments for `fun` and `jac`.
    jac : True, callable, "jax", "torch" or "cs", default True
        Where the gradient comes from, as for `minimize`.
    bounds : scipy.optimize.Bounds or sequence of (lower, upper), optional
        Limits on the variables, as for `minimize`.

    Returns
    -------
    GradientCheck
        It is true if no fault was found, and prints as its message. Its attributes are ``ok``,
        ``message``, and ``component``, which is the index of the worst component or None.

    Raises
    ------
    InputError
        If an argument is wrong, or there is no gradient to check.

    Examples
    --------
    A right gradient passes, even on a kink.

    >>> import numpy as np
    >>> import wolfepack as wp
    >>> bool(wp.check_gradient(lambda x: (np.abs(x).sum(), np.sign(x)), [2, -3, 0]))
    True

    This one forgets the sign.

    >>> check = wp.check_gradient(lambda x: (np.abs(x).sum(), np.ones(3)), [2, -3, 0.5])
    >>> print(check)
    gradient[1] is 1 near x, but differences of f give -1.
    >>> check.component
    1
    """
    problem, point = pose(fun, x, args, jac, bounds)
    if traits.jac(problem) is None:
        raise InputError("there is no gradient to check. Pass jac=True or a function.")
    chords = _Chords(paired(problem), point)
    f, g = chords.evaluate(chords.x)
    if not np.isfinite(f):
        return GradientCheck(False, f"f is {f} at x. Check the gradient where f is finite.")
    if not np.isfinite(g).all():
        i = int(np.isfinite(g).argmin())
        return GradientCheck(False, f"gradient[{i}] is {g[i]} at x, but should be finite.", i)

    undecided = False
    for side in (1, -1):
        findings = chords.examine_groups(side, range(problem.n))
        undecided |= any(finding.agrees is None for finding in findings)
        if faults := [finding for finding in findings if finding.agrees is False]:
            return _report(chords, side, faults)
    if undecided:
        return GradientCheck(True, "No fault found, but rounding or kinks hid some components.")
    return GradientCheck(True, "The gradient agrees with differences of f.")


class _Finding(NamedTuple):
    """Two slopes along one chord: that of the gradient given, and that of f's values."""

    group: range
    agrees: bool | None
    given: float = 0.0
    measured: float = 0.0

    @property
    def error(self) -> float:
        return abs(self.measured - self.given)


def _report(chords: "_Chords", side: int, faults: list[_Finding]) -> GradientCheck:
    """Narrow the worst faulty group down to one component, and describe its error."""
    worst = max(faults, key=lambda finding: finding.error)
    while len(worst.group) > 1:
        worst = max(
            chords.examine_groups(side, worst.group), key=lambda f: (f.agrees is False, f.error)
        )
    i = worst.group[0]
    given, measured = (slope / chords.direction[i] + 0.0 for slope in (worst.given, worst.measured))
    message = f"gradient[{i}] is {given:.6g} near x, but differences of f give {measured:.6g}."
    return GradientCheck(False, message, i)


class _Chords:
    """Compares the gradient with the change in f along short chords near x."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self._fun, self._box, self._single = problem.fun, problem.bounds, True
        self.x = confined(x, self._box)
        random, size = np.random.default_rng(0), np.maximum(1, np.abs(self.x))
        self.direction = size * random.choice([-1, 1], x.size)
        self._offset = _OFFSET * self.direction * random.uniform(0.5, 1, x.size)
        self._offset *= random.choice([-1, 1], x.size)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        g = np.empty(x.size)
        f = evaluate(self._fun, x, g)
        self._single = self._single and fits_single(f)
        return f, g

    def examine_groups(self, side: int, components: range) -> list[_Finding]:
        """Divide `components` into a few groups, and test each of them on one `side` of x."""
        centre = confined(self.x + side * self._offset, self._box)
        count = min(_GROUPS, len(components))
        cuts = [len(components) * k // count for k in range(count + 1)]
        return [self._examine(centre, components[a:b]) for a, b in pairwise(cuts)]

    def _examine(self, centre: Vector, group: range) -> _Finding:
        span, d = slice(group.start, group.stop), np.zeros(centre.size)
        d[span] = self.direction[span]
        finding, suspected = _Finding(group, None), np.nan
        for h in _HALF_CHORDS:
            a, b = confined(centre - h * d, self._box), confined(centre + h * d, self._box)
            (f_a, g_a), (f_b, g_b) = self.evaluate(a), self.evaluate(b)
            if not all(np.isfinite(value).all() for value in (f_a, f_b, g_a, g_b)):
                continue
            chord = (b - a)[span]
            length = np.abs(chord / d[span]).max()
            if length == 0:  # The bounds fix these variables.
                return _Finding(group, True)
            at_a, at_b = g_a[span] * chord / length, g_b[span] * chord / length
            given, measured = float((at_a + at_b).sum() / 2), float((f_b - f_a) / length)
            error = measured - given
            if abs(error) <= _TOLERANCE * np.linalg.norm(np.abs(at_a) + np.abs(at_b)):
                return _Finding(group, True, given, measured)

            rounding = (SINGLE if self._single else DOUBLE) * (abs(f_a) + np.abs(g_a * a).sum())
            if abs(error) <= 3 * (rounding / length + np.linalg.norm(at_b - at_a)):
                continue
            if abs(error - suspected) <= 0.1 * abs(error):
                finding = _Finding(group, False, given, measured)
            elif finding.agrees is None:
                finding = _Finding(group, None, given, measured)
            suspected = error
        return finding
