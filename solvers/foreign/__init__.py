"""Solvers that are not ours: scipy's, and users' own that follow its custom-method convention.

They are judged as the built-in ones are. Evaluations are counted and limits are enforced from
outside, and a run is `stationary` only if the same certificate says so, whatever the solver claims.
"""

from .solver import CONVENTION, Foreign, check_scipy_options, scipy_name

__all__ = ["CONVENTION", "Foreign", "check_scipy_options", "scipy_name"]
