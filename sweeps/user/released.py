"""The modules of version 0.1.0, whose pickles and fingerprints named them."""

from typing import Any

from ...problems.interface.public import DEFINED_IN

_FAMILIES = """chains chebyshev convex_sets large_chains large_maxima les_houches max_affine powers
quadratics radial ridges rosenbrock"""
_MOVED = {
    **{f"problems.{name}": f"problems.closed_form.{name}" for name in _FAMILIES.split()},
    "problems.interface.arithmetic": "kernels.arithmetic",
    "sweeps.table": "sweeps.spec.table",
    "analysis.profiles": "analysis.performance_profiles",
}
MODULE_NOW = {f"wolfepack.{then}": f"wolfepack.{now}" for then, now in _MOVED.items()}
"""Of those that a user's objects could lead to, the ones that have moved since."""

_MODULE_THEN = {now: then for then, now in MODULE_NOW.items()}


def module_then(thing: Any) -> str:
    """Where a class or function of ours was."""
    now: str = DEFINED_IN.get(thing, thing.__module__)
    return _MODULE_THEN.get(now, now)
