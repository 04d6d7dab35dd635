"""The driver: the one process of a sweep that hands out runs and writes their results.

It takes batches from the ``backlog``, has ``dispatch`` send them to a ``backend``, and gives what
comes back to the ``committer``.
"""

from .backend import Backend, check_fit, load_profile
from .costs import Estimate, estimate
from .driver import drive

__all__ = ["Backend", "Estimate", "check_fit", "drive", "estimate", "load_profile"]
