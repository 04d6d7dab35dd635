"""What version 0.1.0 had: its built-ins, and the modules that its pickles and hashes named."""

from typing import Any

from ...base.public import DEFINED_IN

_PROBLEMS = """ridge parabolic_ridge norm rose quadratic max_quadratic les_houches max_affine
rosenbrock nonsmooth_rosenbrock modified_rosenbrock chebyshev_rosenbrock chebyshev_rosenbrock_2
max_eigenvalue max_cut matrix_completion sdp eigenvalue_product spectral_radius polytope ellipsoid
maxq mxhilb chained_lq chained_cb3_1 chained_cb3_2 active_faces brown_2 chained_mifflin_2
chained_crescent_1 chained_crescent_2"""
_SOLVERS = """auto bfgs lbfgs lbfgsb_ns smoothed_lbfgs gradient subgradient gradient_sampling sr1
shor bfgs_unit_step bfgs_trust_region sr1_trust_region separate_shor separate_ellipsoid
separate_bfgs"""
BUILT_INS = {"problem": frozenset(_PROBLEMS.split()), "solver": frozenset(_SOLVERS.split())}
"""These built-ins win over an entry point of the same name. A later built-in gives way to one."""

_FAMILIES = """chains chebyshev convex_sets large_chains large_maxima les_houches max_affine powers
quadratics radial ridges rosenbrock"""
_MOVED = {
    **{f"problems.{name}": f"problems.closed_form.{name}" for name in _FAMILIES.split()},
    "problems.interface.arithmetic": "kernels.arithmetic",
    "problems.interface.errors": "base.errors",
    "problems.interface.options": "base.options",
    "solvers.status": "base.status",
    "sweeps.table": "sweeps.spec.table",
    "analysis.profiles": "analysis.performance_profiles",
}
MODULE_NOW = {f"wolfepack.{then}": f"wolfepack.{now}" for then, now in _MOVED.items()}
"""The new name of each module that has moved, among those that a user's objects can refer to."""

_MODULE_THEN = {now: then for then, now in MODULE_NOW.items()}


def module_then(thing: Any) -> str:
    """Return the module in which version 0.1.0 had this class or function of wolfepack's."""
    now: str = DEFINED_IN.get(thing, thing.__module__)
    return _MODULE_THEN.get(now, now)
