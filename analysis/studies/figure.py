"""A study's figure: its panels, two to a row."""

from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..output import writing
from ..plots.style import canvas
from .study import Results, Study

_PANEL_INCHES = 7.2, 3.8


def save_figure(study: Study, results: Results, path: Path) -> None:
    with matplotlib.style.context("default"):
        figure = Figure()

        def panel(title: str) -> Axes:
            ax = canvas(figure.add_subplot())
            ax.set_title(title, loc="left", fontsize="medium")
            return ax

        study.draw(results, panel)
        columns, rows = min(len(figure.axes), 2), (len(figure.axes) + 1) // 2
        figure.set_size_inches(columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1])
        figure.set_layout_engine("constrained")
        grid = figure.add_gridspec(rows, columns)
        for number, ax in enumerate(figure.axes):
            ax.set_subplotspec(grid[number])
        with writing(path) as file:
            figure.savefig(file, format="png", dpi=120)
