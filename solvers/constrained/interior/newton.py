"""The linear system of a Newton step, which QDLDL factorises as LDL′ without pivoting.

Source: Stellato, Banjac, Goulart, Bemporad and Boyd 2020 for the factorisation.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ....base.arrays import Sparse, Vector

# These are added to the diagonal, so that no pivot is 0, and GMRES takes them out again. The second
# is the smaller because the constraints of a fine mesh are nearly dependent.
_PIVOT_OF_D, _PIVOT_OF_Y = 1e-9, 1e-12
_KEPT = 1e-4  # This share of them stays, since constraints may be redundant.
_REFINEMENTS, _PRODUCTS = 20, 200  # GMRES and conjugate gradients take at most this many steps.

Product = Callable[[Vector], Vector]
Direction = tuple[Vector, Vector]


class NewtonSystem:
    """The equations Wd + A′y = a and Ad − softness·y = b, in which W is scaled down by `force`."""

    def __init__(self, W: Sparse, A: Sparse, force: float = 1.0, softness: float = 0.0) -> None:
        import qdldl  # Only a large problem with constraints needs it.

        (m, n), self._W, self._A, self._force = A.shape, W, A, force
        soft = -force * softness * sparse.eye_array(m)
        K = sparse.block_array([[W / force, A.T], [A, soft]], format="csr")
        pivots = sparse.diags_array(np.repeat([_PIVOT_OF_D, -_PIVOT_OF_Y], [n, m]))
        self._K, self.is_convex = K + _KEPT * pivots, False
        """Whether W is positive definite along the constraints, so that d leads to a minimum."""
        with suppress(RuntimeError):  # A pivot was 0 all the same.
            self._factors = qdldl.Solver(sparse.triu(K + pivots, format="csc"), upper=True)
            self.is_convex = (self._factors.factors()[1] > 0).sum() == n

    def solve(self, a: Vector, b: Vector) -> Direction:
        K, solve, right = self._K, self._factors.solve, np.append(a / self._force, b)
        operator, u = LinearOperator(K.shape, lambda r: K @ solve(r), dtype=float), solve(right)
        enough = 1e-10 * np.linalg.norm(right)
        u += solve(gmres(operator, right - K @ u, atol=enough, restart=_REFINEMENTS, maxiter=1)[0])
        return u[: a.size], u[a.size :] * self._force

    def descent(self, remainder: Product | None, a: Vector, b: Vector) -> Direction | None:
        """As `solve`, but give None if W curves down along the constraints.

        W may have a `remainder` that is known by its products alone. That takes projected
        conjugate gradients (Gould, Hribar and Nocedal 2001).
        """
        if not self.is_convex:
            return None
        d, y = self.solve(a, b)
        if not remainder:
            return d, y
        r, p, before, enough = -remainder(d), 0 * d, np.inf, 1e-8 * abs(d @ self._W @ d)
        for _ in range(_PRODUCTS):
            z, w = self.solve(r, 0 * b)
            r, y = r - w @ self._A, y + w
            if r @ z <= enough:
                break
            p, before = z + r @ z / before * p, r @ z
            if p @ (q := self._W @ p + remainder(p)) <= 0:
                return None
            d, r = d + before / (p @ q) * p, r - before / (p @ q) * q
        return d, y
