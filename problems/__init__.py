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
        "les_houches": "les_houches:LesHouches",
        "max_affine": "max_affine:MaxAffine",
        "nonsmooth_rosenbrock": "rosenbrock:NonsmoothRosenbrock",
        "chebyshev_rosenbrock": "chebyshev:ChebyshevRosenbrock",
        "chebyshev_rosenbrock_2": "chebyshev:ChebyshevRosenbrock2",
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
