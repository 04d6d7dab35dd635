"""Random numbers for kernels: L'Ecuyer's MRG32k3a (1999).

Its products fit in 53 bits, so Python's integers and compiled ones give the same stream, and its
state is six integers that a checkpoint saves with the rest.
"""

from typing import NamedTuple

from ..base.arrays import Vector
from .arithmetic import log, sqrt
from .marks import component
from .storage import Storage

_M1, _M2 = 4294967087, 4294944443


@component
class Stream(NamedTuple):
    a: Vector
    b: Vector

    def seed(self, seed: int) -> None:
        for i in range(3):
            self.a[i], self.b[i] = 12345 + seed % 2**31, 12345 + seed // 2**31

    def uniform(self) -> float:
        """A number strictly between 0 and 1."""
        a, b = self.a, self.b
        a[0], a[1], a[2] = a[1], a[2], (1403580 * a[1] - 810728 * a[0]) % _M1
        b[0], b[1], b[2] = b[1], b[2], (527612 * b[2] - 1370589 * b[0]) % _M2
        return float((a[2] - b[2] - 1) % _M1 + 1) / (_M1 + 1)

    def normal(self) -> float:
        """A standard normal number, by Marsaglia's polar method."""
        while True:
            u, v = 2 * self.uniform() - 1, 2 * self.uniform() - 1
            square = u * u + v * v
            if 0 < square < 1:
                return u * sqrt(-2 * log(square) / square)

    def normals(self, out: Vector) -> None:
        for i in range(out.size):
            out[i] = self.normal()


def stream(storage: Storage) -> Stream:
    return Stream(storage.integers(3), storage.integers(3))
