"""A paper's claim beside our result, and the tolerance that each kind of wording gets.

The tolerances belong to the wording, and no study has its own. A missing result is NaN, which
meets none of them.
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
    statement: str
    paper: str
    ours: str
    holds: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))  # NumPy's own is not JSON


Claims = Iterator[Claim]


def shown(value: SupportsFloat) -> str:
    """A count in full, and anything else to three digits."""
    number = float(value)
    if 100 <= abs(number) < 1e9:
        return f"{number:,.0f}"
    if 0 < abs(number) < 0.01:
        mantissa, exponent = f"{number:.1e}".split("e")
        return f"{mantissa.removesuffix('.0')}e{int(exponent)}"
    return f"{number:.3g}"


def listed(values: Sequence[float]) -> str:
    """With as many digits as it takes to tell different values apart."""
    texts, digits = [shown(value) for value in values], 4
    while len(set(texts)) < np.unique(values).size:
        texts, digits = [f"{value:.{digits}g}" for value in values], digits + 1
    return ", ".join(texts)


def about(statement: str, paper: float, ours: SupportsFloat, factor: float = 1.5) -> Claim:
    """A count or a share said to be "about" or "around" a value: within a factor of 1.5."""
    holds = paper / factor <= float(ours) <= paper * factor
    return Claim(statement, f"about {shown(paper)}", shown(ours), holds)


def count_of(statement: str, paper: float, ours: SupportsFloat) -> Claim:
    """A count of iterations given without "about": within 10%, which rounding can move it by."""
    return Claim(statement, shown(paper), shown(ours), abs(float(ours) - paper) <= 0.1 * paper)


def order_of(statement: str, paper: float, ours: SupportsFloat) -> Claim:
    """An error at which a method stops, or a threshold: within a factor of 10."""
    return about(statement, paper, ours, 10 * (1 + 1e-12))  # 1e-3/10 is not 1e-4 in binary


def reaches(statement: str, paper: float, ours: SupportsFloat) -> Claim:
    """An accuracy that a method attains: at most 10 times the paper's error."""
    return Claim(statement, f"about {shown(paper)}", shown(ours), float(ours) <= 10 * paper)


def above(statement: str, bound: float, ours: SupportsFloat) -> Claim:
    return Claim(statement, f"over {shown(bound)}", shown(ours), float(ours) > bound)


def below(statement: str, bound: float, ours: SupportsFloat) -> Claim:
    return Claim(statement, f"under {shown(bound)}", shown(ours), float(ours) < bound)


def increasing(statement: str, paper: str, *ours: SupportsFloat) -> Claim:
    """An order among methods or settings, with no margin."""
    values = [float(value) for value in ours]
    return Claim(statement, paper, listed(values), bool((np.diff(values) > 0).all()))


def closed_form(statement: str, expected: ArrayLike, ours: ArrayLike) -> Claim:
    """Iterates that are known exactly, one in each row: each within 1e-6 of its own length."""
    error = relative_errors(expected, ours).max()
    return Claim(statement, "exact", f"within {shown(error)}" if error else "exact", error <= 1e-6)


def relative_errors(expected: ArrayLike, ours: ArrayLike) -> np.ndarray:
    errors = np.linalg.norm(np.subtract(ours, expected), axis=-1)
    return np.asarray(errors / np.linalg.norm(np.asarray(expected), axis=-1))


def _tally(event: ArrayLike) -> tuple[int, int, str]:
    count, total = int(np.sum(np.asarray(event))), np.size(event)
    return count, total, f"{count:,} of {total:,}"


def always(statement: str, event: ArrayLike) -> Claim:
    """A theorem, or "in all cases": no exception."""
    count, total, tally = _tally(event)
    return Claim(statement, "all", tally, 0 < count == total)


def never(statement: str, event: ArrayLike) -> Claim:
    count, total, tally = _tally(event)
    return Claim(statement, "none", tally, 0 == count < total)


def almost_always(statement: str, event: ArrayLike) -> Claim:
    """At least 95%."""
    count, total, tally = _tally(event)
    return Claim(statement, "almost all", tally, count >= 0.95 * total > 0)


def sometimes(statement: str, event: ArrayLike) -> Claim:
    """The paper shows one example, and does not give its start."""
    count, _, tally = _tally(event)
    return Claim(statement, "an example", tally, count > 0)


def same_rate(statement: str, paper: int, starts: int, event: xr.DataArray) -> Claim:
    """A rate observed as `paper` of `starts` random starts, which are not ours.

    At the setting where ours is furthest from it, Fisher's exact test must not tell them apart.
    """
    counts, total = event.sum("start").values.ravel(), event.sizes["start"]
    count = int(counts[np.abs(counts / total - paper / starts).argmax()])
    chance = fisher_exact([[paper, starts - paper], [count, total - count]]).pvalue
    ours = f"{count:,} of {total:,} at worst"
    return Claim(statement, f"{paper:,} of {starts:,}", ours, chance >= SIGNIFICANCE)
