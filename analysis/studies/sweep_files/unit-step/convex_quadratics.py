"""The problem of unit-step.toml, written as any user's problem is."""

import numpy as np
from numpy.typing import NDArray

import wolfepack


def convex_quadratics(n: int = 5, pieces: int = 4, instance: int = 0) -> wolfepack.Problem:
    """f(x) = maxᵢ (½‖Aᵢx‖² + bᵢ'x) with random Aᵢ and bᵢ. As Σbᵢ = 0, the minimum is f(0) = 0."""
    random = np.random.default_rng(instance)
    A, b = random.standard_normal((pieces, n, n)), random.standard_normal((pieces, n))
    b -= b.mean(0)

    def fun(x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        images = A @ x
        values = (images**2).sum(1) / 2 + b @ x
        i = values.argmax()
        return values[i], images[i] @ A[i] + b[i]

    return wolfepack.Problem(fun, x0=np.ones(n), f_min=0)
