"""Objective functions, their data and their file readers. Imports no other part.

A built-in problem is a `Family` subclass, which declares its options and builds a `Problem`, and
one line in the catalogue below.
"""

from typing import Any

from .interface.catalogue import Catalogue
from .interface.errors import located
from .interface.problem import Family, Problem

PROBLEMS = Catalogue[Family](
    "problem",
    __name__,
    {
        "ridge": "ridges:Ridge",
        "parabolic_ridge": "ridges:ParabolicRidge",
        "norm": "radial:Norm",
        "rose": "radial:Rose",
        "quadratic": "quadratics:Quadratic",
        "max_quadratic": "quadratics:MaxQuadratic",
        "les_houches": "les_houches:LesHouches",
        "max_affine": "max_affine:MaxAffine",
        "rosenbrock": "rosenbrock:Rosenbrock",
        "nonsmooth_rosenbrock": "rosenbrock:NonsmoothRosenbrock",
        "modified_rosenbrock": "rosenbrock:ModifiedRosenbrock",
        "chebyshev_rosenbrock": "chebyshev:ChebyshevRosenbrock",
        "chebyshev_rosenbrock_2": "chebyshev:ChebyshevRosenbrock2",
        "max_eigenvalue": "spectral.max_eigenvalue:MaxEigenvalue",
        "max_cut": "spectral.max_cut:MaxCut",
        "matrix_completion": "spectral.matrix_completion:MatrixCompletion",
        "sdp": "spectral.sdp:Sdp",
        "eigenvalue_product": "spectral.eigenvalue_product:EigenvalueProduct",
        "spectral_radius": "spectral.spectral_radius:SpectralRadius",
        "polytope": "convex_sets:Polytope",
        "ellipsoid": "convex_sets:Ellipsoid",
        "maxq": "large_maxima:Maxq",
        "mxhilb": "large_maxima:Mxhilb",
        "chained_lq": "large_chains:ChainedLq",
        "chained_cb3_1": "large_chains:ChainedCb3First",
        "chained_cb3_2": "large_chains:ChainedCb3Second",
        "active_faces": "large_maxima:ActiveFaces",
        "brown_2": "large_chains:Brown2",
        "chained_mifflin_2": "large_chains:ChainedMifflin2",
        "chained_crescent_1": "large_chains:ChainedCrescentFirst",
        "chained_crescent_2": "large_chains:ChainedCrescentSecond",
    },
)


def problem(name: str, /, **options: Any) -> Problem:
    """The built-in problem `name`, such as ``problem("ridge", n=30, a=9.33)``.

    `wolfepack list` shows the names and their options.
    """
    family = PROBLEMS[name]
    with located(name):
        return family.parse(options).build()


__all__ = ["PROBLEMS", "Problem", "problem"]
