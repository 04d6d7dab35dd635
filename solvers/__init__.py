"""Line searches, directions and stopping tests. Imports only the problems' interface.

One loop, in ``driver``, evaluates, counts and stops. A *method* tells it which point to try next
and whether to move there; most are a direction rule and a step rule, wired by ``descent``. A named
solver is a `Solver` subclass, which declares its options and builds its method, and one line in
the catalogue below.
"""

from ..problems.interface.catalogue import Catalogue
from .solver import Solver

SOLVERS = Catalogue[Solver](
    "solver",
    __name__,
    {
        "auto": "auto:Auto",
        "bfgs": "bfgs:Bfgs",
        "lbfgs": "lbfgs:Lbfgs",
        "lbfgsb_ns": "lbfgsb:LbfgsbNs",
        "smoothed_lbfgs": "smoothed:SmoothedLbfgs",
        "gradient": "gradient:Gradient",
        "subgradient": "gradient:Subgradient",
        "gradient_sampling": "sampling:GradientSampling",
        "sr1": "sr1:Sr1",
        "shor": "shor:Shor",
        "bfgs_unit_step": "unit_step:BfgsUnitStep",
        "bfgs_trust_region": "trust_region:BfgsTrustRegion",
        "sr1_trust_region": "trust_region:Sr1TrustRegion",
        "separate_shor": "separators:SeparateShor",
        "separate_ellipsoid": "separators:SeparateEllipsoid",
        "separate_bfgs": "separators:SeparateBfgs",
    },
)

__all__ = ["SOLVERS", "Solver"]
