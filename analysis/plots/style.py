"""Colours, scales and labels, set on each artist so that matplotlib's own settings stay alone."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ...sweeps.colours import COLOURS
from ...sweeps.wording import printable
from ..settings import spelled

_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX<"
_MOST_TICKS = 12
_TITLES = {"f": "final value f", "gap": "gap, f − f*", "seconds": "time in seconds"}


def canvas(ax: Axes | None) -> Axes:
    """Give `ax`, or the axes of a new pyplot figure, the look that all our plots share."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def literal(text: str, width: int = 40) -> str:
    """Wrap and escape `text`, so that matplotlib shows it as it is.

    matplotlib would read ``$`` as a formula, and hide a label that begins with ``_`` from a legend.
    """
    text = printable(text)
    if len(text) > 3 * width:
        text = f"{text[: 2 * width]}…{text[1 - width :]}"
    text = textwrap.fill(text, width)
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def title(result: str | xr.DataArray) -> str:
    """Return the label of the axis that shows `result`."""
    if isinstance(result, str):
        return literal(_TITLES.get(result, result))
    return literal("value" if result.name is None else str(result.name).replace("_", " "))


def state_test(place: Axes | Figure, words: str) -> None:
    """Put the test for "solved" in the title, so that every copy of the figure states it."""
    title = place.set_title if isinstance(place, Axes) else place.suptitle
    title(textwrap.fill(f"Solved: {words}", 80), fontsize="small", color="0.3")


def _shape_number(number: int) -> int:
    """Choose the dashes and marker of a curve, so that a reused colour comes with other ones."""
    return number + number // len(COLOURS)


def pen(number: int, count: int) -> dict[str, Any]:
    """Return the style of one of `count` curves. Dashes let a curve show through another."""
    colour: Any = COLOURS[number % len(COLOURS)]
    if count > 2 * len(COLOURS):
        colour = mpl.colormaps["viridis"](0.9 * number / (count - 1))
    dashes = _DASHES[_shape_number(number) % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.6}


def pens_for(count: int, colours: Sequence[str]) -> list[dict[str, Any]]:
    """Return the styles of `count` curves. `colours` has those of their solvers, or is empty.

    The curves of one solver get ever lighter shades of its colour.
    """
    pens = [pen(number, count) for number in range(count)]
    for number, colour in enumerate(colours):
        white = 0.6 * colours[:number].count(colour) / max(colours.count(colour) - 1, 2)
        pens[number]["color"] = to_hex(tuple(white + (1 - white) * np.array(to_rgb(colour))))
    return pens


def marker(number: int, points: int) -> dict[str, Any]:
    """Return the marker of a curve, or none if it has so many `points` that markers would merge."""
    shape = _MARKERS[_shape_number(number) % len(_MARKERS)]
    return {"marker": shape, "markersize": 4.5} if points <= 40 else {}


def scale_for(numbers: Any) -> tuple[str, dict[str, Any]]:
    """Choose a matplotlib scale for `numbers`, and return its name and options.

    It is logarithmic if they span decades, with a linear stretch if they also reach zero.
    """
    numbers = np.ravel(numbers).astype(float)
    numbers = numbers[np.isfinite(numbers)]
    sizes = np.abs(numbers[numbers != 0])
    if not sizes.size or sizes.max() < (50 if sizes.max() > 1e-3 else 10) * sizes.min():
        return "linear", {}
    if numbers.min() > 0:
        return "log", {}
    rounding = -numbers.min() <= 1e-6 * numbers.max() and sizes.max() > 1e3 * sizes.min()
    if not rounding and sizes.max() < 1e3 * np.median(sizes):
        return "linear", {}
    least = max(sizes.min(), -numbers.min()) if rounding else np.quantile(sizes, 0.1)
    threshold = 10 ** np.floor(np.log10(max(least, 1e-290)))
    decades = np.log10(sizes.max()) - np.log10(threshold)
    return "symlog", {"linthresh": threshold, "linscale": max(1, decades / 8)}


def set_scale(ax: Axes, which: Literal["x", "y"], numbers: Any) -> None:
    """Give the x or y axis the scale and the ticks that suit `numbers`."""
    name, options = scale_for(numbers)
    (ax.set_xscale if which == "x" else ax.set_yscale)(name, **options)
    axis: Any = ax.xaxis if which == "x" else ax.yaxis
    if name == "symlog":
        axis.get_major_locator().set_params(numticks=8)
        axis.set_minor_locator(NullLocator())
    elif name == "linear":
        axis.get_major_formatter().set_useOffset(False)
        # matplotlib spaces ticks for short labels, so x gets fewer: a label may be like 9.3175.
        whole = np.asarray(numbers).dtype.kind in "iu"
        bins: Literal["auto"] | int = 6 if which == "x" else "auto"
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    ax.autoscale_view()


def percentages(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))


def name_ticks(axis: Axis, labels: Sequence[Any]) -> None:
    """Put `labels` at 0, 1, 2 and so on. Of more than 40 words or 12 numbers, some are skipped."""
    words = isinstance(labels[0], str)
    at = range(0, len(labels), -(-len(labels) // (40 if words else _MOST_TICKS)))
    texts = [spelled(labels[i]) for i in at]
    if isinstance(labels[0], float):
        short = [f"{labels[i]:.4g}" for i in at]
        texts = short if len(set(short)) == len(short) else texts
    crowded = axis.axis_name == "x" and len(texts) * (max(map(len, texts)) + 1) > 48  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(at, [literal(text, 30) for text in texts], **(slant if crowded else {}))


def finish(ax: Axes, numbers: Any = None, **settings: Any) -> Axes:
    """Apply `settings`, and put the legend beside the axes, where it hides no data.

    If the `numbers` that were drawn are given, and none is finite, the axes say "no results".
    """
    ax.set(**settings)
    if numbers is not None and not np.isfinite(numbers).any():
        ax.text(0.5, 0.5, "no results", transform=ax.transAxes, ha="center", color="0.4")
    if count := len(ax.get_legend_handles_labels()[0]):
        ax.legend(
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize="medium" if count <= 10 else "small",
            ncols=1 + count // 19,
            handlelength=2.6,
        )
    return ax
