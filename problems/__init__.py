"""Objective functions, their data and their file readers. Imports only ``kernels``.

A built-in problem is a `Family` subclass, which declares its options and builds a `Problem`, and
one line in the catalogue below.
"""

from functools import partial
from typing import Any

from ..base.errors import located
from ..base.public import made_by, public
from .interface.catalogue import Catalogue
from .interface.problem import Family, Problem

PROBLEMS = Catalogue[Family](
    "problem",
    __name__,
    {
        "ridge": "closed_form.ridges:Ridge",
        "parabolic_ridge": "closed_form.ridges:ParabolicRidge",
        "norm": "closed_form.radial:Norm",
        "rose": "closed_form.radial:Rose",
        "quadratic": "closed_form.quadratics:Quadratic",
        "max_quadratic": "closed_form.quadratics:MaxQuadratic",
        "les_houches": "closed_form.les_houches:LesHouches",
        "max_affine": "closed_form.max_affine:MaxAffine",
        "rosenbrock": "closed_form.rosenbrock:Rosenbrock",
        "nonsmooth_rosenbrock": "closed_form.rosenbrock:NonsmoothRosenbrock",
        "modified_rosenbrock": "closed_form.rosenbrock:ModifiedRosenbrock",
        "chebyshev_rosenbrock": "closed_form.chebyshev:ChebyshevRosenbrock",
        "chebyshev_rosenbrock_2": "closed_form.chebyshev:ChebyshevRosenbrock2",
        "max_eigenvalue": "spectral.max_eigenvalue:MaxEigenvalue",
        "max_cut": "spectral.max_cut:MaxCut",
        "matrix_completion": "spectral.matrix_completion:MatrixCompletion",
        "sdp": "spectral.sdp:Sdp",
        "eigenvalue_product": "spectral.eigenvalue_product:EigenvalueProduct",
        "spectral_radius": "spectral.spectral_radius:SpectralRadius",
        "polytope": "closed_form.convex_sets:Polytope",
        "ellipsoid": "closed_form.convex_sets:Ellipsoid",
        "maxq": "closed_form.large_maxima:Maxq",
        "mxhilb": "closed_form.large_maxima:Mxhilb",
        "chained_lq": "closed_form.large_chains:ChainedLq",
        "chained_cb3_1": "closed_form.large_chains:ChainedCb3First",
        "chained_cb3_2": "closed_form.large_chains:ChainedCb3Second",
        "active_faces": "closed_form.large_maxima:ActiveFaces",
        "brown_2": "closed_form.large_chains:Brown2",
        "chained_mifflin_2": "closed_form.large_chains:ChainedMifflin2",
        "chained_crescent_1": "closed_form.large_chains:ChainedCrescentFirst",
        "chained_crescent_2": "closed_form.large_chains:ChainedCrescentSecond",
        "luksan_vlcek": "closed_form.luksan_vlcek:LuksanVlcek",
        "cutest": "collections.cutest:Cutest",
    },
)


@public
def problem(name: str, /, **options: Any) -> Problem:
    """Build one of the built-in problems.

    Parameters
    ----------
    name : str
        The problem's name, such as "ridge" or "max_cut". ``wolfepack list`` shows them all.
    **options
        The problem's options, such as its number of variables `n`. ``wolfepack list NAME`` shows
        them, with their defaults.

    Returns
    -------
    Problem
        The objective, with its standard start, bounds and minimum where it has them.

    Raises
    ------
    InputError
        If the name or an option is unknown, a value is out of range, or a data file is bad.

    Examples
    --------
    >>> import wolfepack as wp
    >>> maxq = wp.problem("maxq", n=4)
    >>> maxq
    <Problem of 4 variables>
    >>> maxq.x0.tolist()
    [1.0, 2.0, -3.0, -4.0]
    >>> maxq.f_min
    0.0
    """
    family = PROBLEMS[name]
    with located(name):
        chosen = family.parse(options)
        built = chosen.build()
    if any(getattr(chosen, key) for key in family.file_options()):
        # Such a problem is not pickled as this call, since its file may change before the call is
        # repeated.
        return built
    return made_by(partial(problem, name, **options), built, "fun", "smoothing")


__all__ = ["PROBLEMS", "Problem", "problem"]
