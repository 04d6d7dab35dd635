"""A paper's claim beside our result, and the tolerance that each kind of wording gets.

The tolerances belong to the wording, and no study has its own. A missing result is NaN, which meets
none of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.stats import fisher_exact

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Claim:
    """A statement, the paper's value and ours as text, and whether the statement holds for us."""

    statement: str
    paper: str
    ours: str
    holds: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))  # JSON cannot hold NumPy's bool


Claims = Iterator[Claim]


def shown(value: SupportsFloat) -> str:
    """Write a number for a claim: a count in full, and anything else to two or three digits."""
    number = float(value)
    if 100 <= abs(number) < 1e9:
        return f"{number:,.0f}"
    if 0 < abs(number) < 0.01:
        mantissa, exponent = f"{number:.1e}".split("e")
        return f"{mantissa.removesuffix('.0')}e{int(exponent)}"
    return f"{number:.3g}"


def listed(values: Sequence[float]) -> str:
    """Write several numbers, with as many digits as it takes to tell different ones apart."""
    texts, digits = [shown(value) for value in values], 4
    while len(set(texts)) < np.unique(values).size:
        texts, digits = [f"{value:.{digits}g}" for value in values], digits + 1
    return ", ".join(texts)


def about(statement: str, paper: float, ours: SupportsFloat, factor: float = 1.5) -> Claim:
    """Judge a count or a share said to be "about" a value. Ours must be within `factor` of it."""
    holds = paper / factor <= float(ours) <= paper * factor
    return Claim(statement, f"about {shown(paper)}", shown(ours), holds)


def exactly(statement: str, paper: object, ours: object) -> Claim:
    """Judge a whole number, a status or printed digits, which must equal the paper's."""
    return Claim(statement, str(paper), str(ours), ours == paper)


def count_of(statement: str, paper: float, ours: SupportsFloat) -> Claim:
    """Judge a count of iterations given without "about". Rounding may move ours by 10%."""
    return Claim(statement, shown(paper), shown(ours), abs(float(ours) - paper) <= 0.1 * paper)


def order_of(statement: str, paper: float, ours: SupportsFloat) -> Claim:
    """Judge an error at which a method stops, or a threshold, to within a factor of 10."""
    return about(statement, paper, ours, 10 * (1 + 1e-12))  # 1e-3/10 is not 1e-4 in binary


def reaches(statement: str, paper: float, ours: SupportsFloat) -> Claim:
    """Judge an accuracy that a method attains. Our error may be up to 10 times the paper's."""
    return Claim(statement, f"about {shown(paper)}", shown(ours), float(ours) <= 10 * paper)


def above(statement: str, bound: float, ours: SupportsFloat) -> Claim:
    return Claim(statement, f"over {shown(bound)}", shown(ours), float(ours) > bound)


def below(statement: str, bound: float, ours: SupportsFloat) -> Claim:
    return Claim(statement, f"under {shown(bound)}", shown(ours), float(ours) < bound)


def increasing(statement: str, paper: str, *ours: SupportsFloat) -> Claim:
    """Judge an order among methods or settings. Our values must rise strictly."""
    values = [float(value) for value in ours]
    return Claim(statement, paper, listed(values), bool((np.diff(values) > 0).all()))


def closed_form(statement: str, expected: ArrayLike, ours: ArrayLike) -> Claim:
    """Judge iterates that are known exactly, one in each row, to a relative error of 1e-6."""
    error = relative_errors(expected, ours).max()
    return Claim(statement, "exact", f"within {shown(error)}" if error else "exact", error <= 1e-6)


def relative_errors(expected: ArrayLike, ours: ArrayLike) -> np.ndarray:
    errors = np.linalg.norm(np.subtract(ours, expected), axis=-1)
    return np.asarray(errors / np.linalg.norm(np.asarray(expected), axis=-1))


def _tally(event: ArrayLike) -> tuple[int, int, str]:
    count, total = int(np.sum(np.asarray(event))), np.size(event)
    return count, total, f"{count:,} of {total:,}"


def always(statement: str, event: ArrayLike) -> Claim:
    """Judge a theorem, or a claim made for all cases. The event must have no exception."""
    count, total, tally = _tally(event)
    return Claim(statement, "all", tally, 0 < count == total)


def never(statement: str, event: ArrayLike) -> Claim:
    count, total, tally = _tally(event)
    return Claim(statement, "none", tally, 0 == count < total)


def almost_always(statement: str, event: ArrayLike) -> Claim:
    """Judge a claim made for almost all cases. The event must happen in at least 95%."""
    count, total, tally = _tally(event)
    return Claim(statement, "almost all", tally, count >= 0.95 * total > 0)


def sometimes(statement: str, event: ArrayLike) -> Claim:
    """Judge an example whose start the paper does not give. The event must happen at least once."""
    count, _, tally = _tally(event)
    return Claim(statement, "an example", tally, count > 0)


def same_rate(statement: str, paper: int, starts: int, event: xr.DataArray) -> Claim:
    """Judge an event that the paper saw from `paper` of its `starts` random starts.

    Our starts are different ones. At the setting where our rate is furthest from the paper's,
    Fisher's exact test must not tell the two apart.
    """
    counts, total = event.sum("start").values.ravel(), event.sizes["start"]
    count = int(counts[np.abs(counts / total - paper / starts).argmax()])
    chance = fisher_exact([[paper, starts - paper], [count, total - count]]).pvalue
    ours = f"{count:,} of {total:,} at worst"
    return Claim(statement, f"{paper:,} of {starts:,}", ours, chance >= SIGNIFICANCE)
