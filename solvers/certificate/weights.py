"""The best convex combination of gradients that each have a cost.

It minimises ½‖p‖² + Σ wⱼcⱼ, where p = Σ wⱼgⱼ, over weights that are nonnegative and sum to 1. Some
rows may be *rays*, such as the normals of bounds, whose weights are left out of that sum. With no
costs this is the problem of ``min_norm``, which is compiled but starts afresh each time.

The method is an active-set one, like Kiwiel's (1986). It keeps a QR factorisation of the active
rows from one call to the next, since a Gram matrix would know ‖p‖ to only half the digits. Each
step is a correction by the present residuals, so rounding errors do not pile up.
"""

import numpy as np
import scipy  # It loads `linalg` on first use, so a sweep's driver never does.

from ...base.arrays import Matrix, Vector, norm

# A row depends on the active ones if it is within this share of its length of their span.
_DEPENDENT = 1e-11
_ROUNDING = 1e-14
# One call makes at most this many exchanges. Any weights give a valid bound, and the next call goes
# on from them.
_EXCHANGES = 15
_OVERHEAD = 150_000  # The calls to NumPy in one exchange take as long as this many multiplications.


class Rows:
    """The vectors that are to be combined, numbered from 0.

    The first `count` rows are for the gradients `G`, times `unit`. With `rays`, there follow −eᵢ
    for each lower bound and eᵢ for each upper one.
    """

    def __init__(self, G: Matrix, norms: Vector, count: int, unit: Vector, rays: bool) -> None:
        self._G, self._unit, self.count = G, unit, count
        self.lengths = np.ones(count + 2 * unit.size if rays else count)
        uniform = unit.min() == unit.max()
        self.lengths[: len(G)] = norms * unit[0] if uniform else np.linalg.norm(G * unit, axis=1)

    def row(self, number: int) -> Vector:
        if number < self.count:
            return np.asarray(self._G[number] * self._unit)
        side, i = divmod(number - self.count, self._unit.size)
        return np.asarray((2 * side - 1) * np.eye(1, self._unit.size, i)[0])

    def column(self, number: int) -> Vector:
        """The row with one more element, which is 1, or 0 for a ray."""
        return _extended(self.row(number), number < self.count)

    def products(self, p: Vector) -> Vector:
        """The inner product of each row with p."""
        products = np.zeros(self.lengths.size)
        products[: len(self._G)] = self._G @ (p * self._unit)
        if products.size > self.count:
            products[self.count :] = np.concatenate([-p, p])
        return products


class Weights:
    """The rows that are in use, by the caller's numbers for them, and their weights `w`."""

    def __init__(self, n: int, most: int) -> None:
        """Make room for up to `most` active rows of `n` elements."""
        self.active, self.w = np.zeros(0, int), np.zeros(0)
        self.work = 0.0
        """Roughly how many multiplications have been made so far."""
        # QR is the matrix that has a `column` for each active row.
        k = min(most, n + 1)
        self._Q, self._R = np.zeros((n + 1, k), order="F"), np.zeros((k, k), order="F")

    def solve(self, rows: Rows, costs: Vector, enough: float = 0.0, slack: float = 0.0) -> Vector:
        """Improve the weights, and return p. A row whose cost is infinite is not used.

        It stops early if ‖p‖² + Σ wⱼcⱼ is down to `enough`, or if no row could lower that by more
        than its share `slack`.
        """
        self.discard(self.active[np.isinf(costs[self.active])])
        lengths, cuts = rows.lengths, rows.count
        if not self.w @ (self.active < cuts) > 0:
            self.discard(self.active)
            first = int(np.argmin(costs[:cuts] + lengths[:cuts] ** 2 / 2))
            self._add(first, rows.column(first))
            self.w[0] = 1.0
        self.w /= self.w @ (self.active < cuts)
        Q, R = self._factors()
        p, refused = (Q @ (R[: self.w.size] @ self.w))[:-1], np.zeros(costs.size, bool)
        refined = False
        for _ in range(_EXCHANGES):
            slopes, active = rows.products(p) + costs, self.active
            slopes[:cuts] -= (level := self.w.dot(slopes[active]))
            self.work += _OVERHEAD + (costs.size + 8 * self.w.size) * p.size
            size, uneven = norm(p), np.abs(slopes[active]).max()
            if size**2 + self.w.dot(costs[active]) <= enough:
                break
            noise = 2 * uneven + _ROUNDING * size * lengths + slack * abs(level)
            noise[cuts:] -= slack * abs(level)
            gains = (slopes + noise) / (lengths + size + _ROUNDING)
            gains[active] = gains[refused] = 0.0
            if is_exchange := gains[j := int(gains.argmin())] < 0:
                self._add(j, rows.column(j))
            elif refined:
                break
            p, refined = self._descend(p, slopes), not is_exchange
            # A row that dropped out at once was favoured only by rounding, so it is not tried
            # again.
            if is_exchange and not (self.active.size and self.active[-1] == j):
                refused[j] = True
        return np.asarray(p)

    def discard(self, numbers: Vector) -> None:
        for place in np.flatnonzero(np.isin(self.active, numbers))[::-1] if numbers.size else ():
            self._remove(int(place))

    def _descend(self, p: Vector, slopes: Vector) -> Vector:
        """Go to the least point of the active rows' span, dropping weights that reach 0."""
        left = 1.0
        while True:
            Q, R = self._factors()
            ones, z = (
                Q[-1].copy(),
                scipy.linalg.lapack.dtrtrs(R, left * slopes[self.active], trans=1)[0],
            )
            y = ones.dot(z) / ones.dot(ones) * ones - z
            change = scipy.linalg.lapack.dtrtrs(R, y)[0]
            share, blocking = _longest_step(self.w, change)
            self.w = np.maximum(self.w + min(share, 1.0) * change, 0.0)
            p = p + min(share, 1.0) * (Q @ y)[:-1]
            if not share <= 1 or self.w.size == 1:
                return np.asarray(p)
            self._remove(blocking)
            left *= 1 - share

    def _add(self, number: int, a: Vector) -> None:
        """Make row `number`, which is `a`, active.

        If it depends on the active rows, it takes the place of one of them, and p stays as it is.
        """
        weight = 0.0
        while True:
            (Q, R), k = self._factors(), self.w.size
            inside = a @ Q
            outside = a - Q @ inside
            inside += (again := outside @ Q)
            outside -= Q @ again
            distance = norm(outside)
            if distance > _DEPENDENT * norm(a) and k < len(self._R):
                break
            change = -scipy.linalg.lapack.dtrtrs(R, inside)[0]
            share, blocking = _longest_step(self.w, np.where(change < -_DEPENDENT, change, 0.0))
            if share == np.inf:
                return
            self.w, weight = np.maximum(self.w + share * change, 0.0), weight + share
            self._remove(blocking)
        self._Q[:, k], self._R[:k, k], self._R[k, :k] = outside / distance, inside, 0.0
        self._R[k, k] = distance
        self.active, self.w = _extended(self.active, number), _extended(self.w, weight)

    def _remove(self, place: int) -> None:
        Q, R = self._factors()
        if place < self.w.size - 1:  # The buffers are in Fortran order, so this works in place.
            scipy.linalg.qr_delete(
                Q, R[: self.w.size], place, 1, "col", overwrite_qr=True, check_finite=False
            )
        kept = np.arange(self.w.size) != place
        self.active, self.w = self.active[kept], self.w[kept]

    def _factors(self) -> tuple[Matrix, Matrix]:
        """The factors Q and R. R keeps its spare rows, so that LAPACK can use it with no copy."""
        return self._Q[:, : self.w.size], self._R[:, : self.w.size]


def _longest_step(w: Vector, change: Vector) -> tuple[float, int]:
    """How far w can go along `change` before a weight reaches 0, and which weight that is."""
    if not (falling := (change < 0).nonzero()[0]).size:
        return np.inf, 0
    shares = w[falling] / change[falling]
    return -float(shares[first := shares.argmax()]), int(falling[first])


def _extended(a: Vector, last: float) -> Vector:
    longer = np.empty(a.size + 1, a.dtype)
    longer[:-1], longer[-1] = a, last
    return longer
