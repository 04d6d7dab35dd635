"""The colours of the sweep's page and of all figures, so that a solver has one everywhere."""

import colorsys
from collections.abc import Collection

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#785EF0", "#882255")
"""Okabe and Ito's palette, with a violet and a dark red for their black and their yellow, one of
which would be lost on a dark page and the other on a white one."""


def table_colours(labels: Collection[str]) -> dict[str, str]:
    """Return the colour of each solver or task. `labels` are all those that the store has."""
    colours: Collection[str] = COLOURS
    if (count := len(labels)) > len(COLOURS):
        hues = (colorsys.hls_to_rgb(k / count, 0.55 if k % 2 else 0.35, 0.7) for k in range(count))
        colours = ["#" + bytes(round(255 * part) for part in rgb).hex() for rgb in hues]
    return dict(zip(sorted(labels), colours, strict=False))
