"""What a study is: sweep files, the claims that their results bear on, and a figure."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Self

import xarray as xr
from matplotlib.axes import Axes

from .claims import Claims

MAIN = ""
"""The suffix of a study's main sweep file, ``STUDY.toml``. Any other is ``STUDY-SUFFIX.toml``."""

_QUICK_LINE = re.compile(r"^(\w+ = ).*  # quick: (\w+ = )?(.*)$", re.MULTILINE)
_NOT_QUICK = "# quick: not run\n"

Panel = Callable[[str], Axes]
"""A function that adds a panel with the given title to the study's figure."""


class Results(dict[str, xr.Dataset]):
    """The Datasets of a study's finished sweeps, by the suffix of their sweep files."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.stores: dict[str, Path] = {}


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    source: str
    claims: Callable[[Results], Claims]
    draw: Callable[[Results, Panel], None]

    @classmethod
    def of(cls, module: str) -> Self:
        """Load the study in a module. The one in ``guo.unit_step`` gets the name unit-step."""
        found = import_module(f"{__package__}.{module}")
        name = module.partition(".")[2].replace("_", "-")
        return cls(name, found.TITLE, found.SOURCE, found.claims, found.draw)

    def stem(self, suffix: str) -> str:
        """Return the name of the sweep file with this suffix, without its extension."""
        return f"{self.name}-{suffix}" if suffix else self.name

    def files(self, extension: str) -> dict[str, str]:
        """Return the text of each of the study's files that has this extension, by its name."""
        folder = Path(__file__).with_name("sweep_files") / self.name
        paths = sorted(folder.glob(f"*{extension}"), key=lambda path: path.stem)
        return {path.name: path.read_text(encoding="utf-8") for path in paths}

    def sweeps(self, quick: bool) -> dict[str, str]:
        """Return the text of each sweep file that is run at this size, by its suffix."""
        files = self.files(".toml").items()
        texts = {Path(name).stem.removeprefix(self.name).lstrip("-"): text for name, text in files}
        if not quick:
            return texts
        return {key: quick_version(text) for key, text in texts.items() if _NOT_QUICK not in text}


def quick_version(text: str) -> str:
    """Apply each remark ``# quick: VALUE`` or ``# quick: KEY = VALUE`` in a sweep file."""
    return _QUICK_LINE.sub(lambda line: (line[2] or line[1]) + line[3], text)
