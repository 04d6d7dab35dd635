"""What a report is made of: pictures and tables, each with a caption."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import NullLocator

from ..plots import style

_PAGE_WIDTH = 10.0  # inches


class Cell(NamedTuple):
    """One entry of a table."""

    text: str
    note: str = ""
    """This is set in small print below the text."""
    wins: bool = False
    """Whether the entry is marked as the best."""


@dataclass
class Table:
    title: str
    heading: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str
    labels: int = 1
    """How many columns hold labels. The others hold numbers."""


@dataclass
class Picture:
    """A figure of one or more panels, which is drawn only when the page is written."""

    panels: Sequence[Callable[..., Axes]]
    """Each function draws one panel on its argument ``ax``. The panels share one legend."""
    caption: str
    height: float = 3.6
    width: float = 6.4
    """The height and the width are in inches, and apply only if there is a single panel."""
    titles: Sequence[str] = ()
    test: str = ""
    """The test for "solved" in words, if the figure rests on it and no panel states it."""
    across: int = 3
    """The most panels in a row."""

    def address(self) -> str:
        """Draw the figure, and return it as a ``data:`` URL for an ``<img>``.

        In an image, unlike inline, an SVG can run no script and shares no ids with the others.
        """
        # Labels stay text in the SVG, so that the browser's fonts can show any alphabet.
        looks: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "wolfepack"}]
        with matplotlib.style.context(looks), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure, svg = self.figure(), io.BytesIO()
            figure.savefig(svg, format="svg", bbox_inches="tight", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    def figure(self) -> Figure:
        figure = Figure(figsize=(self.width, self.height), layout=ConstrainedLayoutEngine())
        if len(self.panels) > 1:
            with matplotlib.rc_context({"font.size": 8.5}):
                self._draw_several(figure)
        else:
            self.panels[0](ax=figure.subplots())
        if self.test:
            style.state_test(figure.axes[0] if len(self.panels) == 1 else figure, self.test)
        # The axes are laid out without the legends, so that a long legend widens the image instead
        # of squeezing them.
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        for legend in legends:
            legend.set_in_layout(False)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine("none")
        for legend in legends:
            legend.set_in_layout(True)
        return figure

    def _draw_several(self, figure: Figure) -> None:
        rows = -(-len(self.panels) // self.across)
        columns = -(-len(self.panels) // rows)
        side = _PAGE_WIDTH / max(columns, 2.4)
        figure.set_size_inches(side * columns, 0.76 * side * rows + (0.3 if self.test else 0))
        keys: dict[str, Any] = {}
        for number, panel in enumerate(self.panels):
            ax = panel(ax=figure.add_subplot(rows, columns, number + 1))
            if legend := ax.get_legend():
                handles, labels = ax.get_legend_handles_labels()
                keys |= dict(zip(labels, handles, strict=True))
                legend.remove()
            if self.titles:
                ax.set_title(style.literal(self.titles[number], int(11 * side)), size="medium")
            if number % columns:
                ax.set_ylabel("")
            for axis in (ax.xaxis, ax.yaxis):
                if axis.get_scale() != "linear":  # minor ticks would take most of the drawing time
                    locator: Any = axis.get_major_locator()
                    locator.set_params(numticks=6)
                    axis.set_minor_locator(NullLocator())
        if keys:
            place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
            figure.legend(keys.values(), keys, ncols=4, frameon=False, handlelength=2.6, **place)


Content = Picture | Table | str
"""One item in a section of a report. A string is a paragraph."""
