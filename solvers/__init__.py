"""The solvers, and `minimize`.

Of the other packages, this one imports only ``base``, ``kernels`` and ``problems.interface``.

The ``loop`` evaluates the objective, counts, and stops by the test in ``certificate``. A *method*
tells it which point to try next and whether to move there. Each file of ``methods`` builds a method
from the pieces in ``steps``, and has one line in the catalogue below. ``auto`` runs several methods
in turn.

Throughout, f is the objective's value, g its gradient and n the number of variables. The *iterate*
is the point that a method stands at, and a *trial* is a point that it tries. The *fall* of a run is
how far f has come down from the start.
"""

from ..problems.interface.catalogue import Catalogue
from .loop.solver import Solver

SOLVERS = Catalogue[Solver](
    "solver",
    __name__,
    {
        "auto": "auto.solver:Auto",
        "bfgs": "methods.bfgs:Bfgs",
        "lbfgs": "methods.lbfgs:Lbfgs",
        "lbfgsb_ns": "methods.lbfgsb_ns:LbfgsbNs",
        "smoothed_lbfgs": "methods.smoothed_lbfgs:SmoothedLbfgs",
        "bundle": "methods.bundle:Bundle",
        "bfgs_sqp": "methods.bfgs_sqp:BfgsSqp",
        "r_algorithm": "methods.r_algorithm:RAlgorithm",
        "cma_es": "methods.cma_es:CmaEs",
        "gradient": "methods.gradient:Gradient",
        "subgradient": "methods.subgradient:Subgradient",
        "gradient_sampling": "methods.gradient_sampling:GradientSampling",
        "sr1": "methods.sr1:Sr1",
        "shor": "methods.shor:Shor",
        "bfgs_unit_step": "methods.bfgs_unit_step:BfgsUnitStep",
        "bfgs_trust_region": "methods.bfgs_trust_region:BfgsTrustRegion",
        "sr1_trust_region": "methods.sr1_trust_region:Sr1TrustRegion",
        "separate_shor": "methods.separate_shor:SeparateShor",
        "separate_ellipsoid": "methods.separate_ellipsoid:SeparateEllipsoid",
        "separate_bfgs": "methods.separate_bfgs:SeparateBfgs",
    },
)

__all__ = ["SOLVERS", "Solver"]
