"""Drawing cases from ranges and choices."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError, Mistakes
from ...base.options import Options, Whole, option, spell
from .ranges import check_form
from .table import Cases
from .values import MAX_AXIS_VALUES, Columns, as_axis, distinct_rows, plain


class Sample(Options):
    count: Whole = option(..., "How many cases to draw.", ge=1, le=MAX_AXIS_VALUES)
    method: Literal["sobol", "random", "latin"] = option("sobol", "How to spread them.")
    seed: Whole = option(0, "Which sample.", ge=0)


def is_sampled(key: Any, given: Any) -> bool:
    """True if the option `key` is `given` a choice, or a range with neither count nor step."""
    if not (isinstance(given, Mapping) and str(key).isidentifier()):
        return False
    return "choice" in given or ({"from", "to"} <= set(given) and not {"count", "step"} & {*given})


def draw(
    given: Any, ranges: Mapping[str, Any], types: Mapping[str, type], earlier: Mapping[str, Any]
) -> tuple[Columns, Cases]:
    """Draw a column of values for each of `ranges`, as the table `given` for ``sample`` asks.

    `types` has the declared types of the options. `earlier` is the design of the store's sample.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"{spell(given)} should be a table, as in {{ count = 256 }}.")
    sample, keys = Sample.parse(plain(dict(given))), sorted(ranges)
    if not keys:
        raise InputError(
            "there is nothing to sample. Give an option a range with no count or step, as in "
            "{ from = 0.1, to = 0.9 }, or { choice = [...] }."
        )
    design: dict[str, Any] = {}
    if sample.method == "latin":
        design = {"seed": sample.seed, "options": keys}
        counts = earlier["counts"] if design.items() <= earlier.items() else []
        if sample.count > max(counts, default=0):
            counts = [*counts, sample.count]
        design["counts"] = counts
    points = _unit_points(sample, len(keys), design.get("counts", []))[: sample.count]
    ranges = {key: plain(dict(ranges[key])) for key in keys}
    columns, mistakes = {}, Mistakes()
    for key, unit in zip(keys, points.T, strict=True):
        with mistakes.at(key):
            columns[key] = _spread(ranges[key], unit, types.get(key))
    mistakes.raise_any()
    rows = distinct_rows(columns)  # Choices and whole numbers can repeat a case.
    columns = {key: [column[i] for i in rows] for key, column in columns.items()}
    notes = []
    for key in keys:
        if key not in types and "choice" not in ranges[key]:
            notes += _warn_of_whole_numbers(key, ranges[key], columns[key], sample)
    for key, ends in ranges.items():
        if "choice" in ends:
            ends["choice"] = list(as_axis(ends["choice"]) or ())
        ends["is_whole"] = type(columns[key][0]) is int
    return columns, Cases(keys, notes=notes, design=design, ranges=ranges)


def _warn_of_whole_numbers(
    key: str, ends: dict[str, Any], column: list[Any], sample: Sample
) -> list[str]:
    """Warn if the option `key` has fewer values than asked for, because its `ends` are integers."""
    first, last = ends["from"], ends["to"]
    is_shrunk = min(len(column), abs(last - first) + 1) < sample.count
    if not (type(first) is type(last) is int and is_shrunk):
        return []
    return [
        f"{key} is drawn as whole numbers, because both of its ends are written so. It takes "
        f"{len(set(column)):,} values in {len(column):,} cases, of count = {sample.count:,}. "
        f"For real numbers, write {{ from = {first}.0, to = {last}.0 }}."
    ]


def _unit_points(sample: Sample, size: int, counts: list[int]) -> Matrix:
    """Return points in the unit cube of `size` dimensions.

    A Latin sample is drawn at the first of `counts`, and extended to each of the others in turn.
    """
    from scipy.stats import qmc

    random = np.random.default_rng(sample.seed)
    if sample.method == "random":
        return random.random((sample.count, size))
    if sample.method == "sobol":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return np.asarray(qmc.Sobol(size, rng=random).random(sample.count))
    points: Matrix = qmc.LatinHypercube(size, rng=random).random(counts[0])
    for count in counts[1:]:  # The new points go into the slices that the old ones leave empty.
        added = count - len(points)
        empty = (np.setdiff1d(np.arange(count), (old * count).astype(int)) for old in points.T)
        slices = np.column_stack([random.permutation(free)[:added] for free in empty])
        points = np.vstack([points, (slices + random.random(slices.shape)) / count])
    return points


def _spread(given: dict[str, Any], unit: Vector, declared: type | None) -> list[Any]:
    """Return the values that the choice or range `given` has at the points `unit` of [0, 1)."""
    if "choice" in given:
        choices = as_axis(given["choice"])
        if len(given) > 1 or not isinstance(choices, list | range):
            raise InputError("a choice is one list, as in { choice = [true, false] }.")
        return [choices[i] for i in (unit * len(choices)).astype(int).tolist()]
    check_form(given)
    low, high = sorted([given["from"], given["to"]])
    whole = type(low) is type(high) is int
    if declared:
        whole = declared is int and low % 1 == high % 1 == 0
    first, last = (low - 0.5, high + 0.5) if whole else (low, high)
    values = (1 - unit) * first + unit * last
    if given.get("log"):
        values = np.sign(first) * abs(first) ** (1 - unit) * abs(last) ** unit
    if whole:
        return [min(max(round(value), int(low)), int(high)) for value in values.tolist()]
    # Without its last digits, a value is the same on every processor.
    digits = 12 if high - low > 1e-3 * max(-low, high) or given.get("log") else 17
    return [float(min(max(float(f"{value:.{digits}g}"), low), high)) for value in values.tolist()]
