"""What a study is: sweep files, the claims that their results bear on, and a figure."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module, resources
from pathlib import Path
from typing import Self

import xarray as xr
from matplotlib.axes import Axes

from .claims import Claims

MAIN = ""
"""The part whose sweep file has the study's own name. Any other adds ``-PART`` to it."""

_QUICK_LINE = re.compile(r"^(\w+ = ).*  # quick: (\w+ = )?(.*)$", re.MULTILINE)
_NOT_QUICK = "# quick: not run\n"

Panel = Callable[[str], Axes]
"""Adds a panel with this title to the study's figure."""


@dataclass
class Results:
    """The finished sweeps of a study, by part."""

    quick: bool
    datasets: dict[str, xr.Dataset] = field(default_factory=dict)
    stores: dict[str, Path] = field(default_factory=dict)

    def __getitem__(self, part: str) -> xr.Dataset:
        return self.datasets[part]

    def __contains__(self, part: str) -> bool:
        return part in self.datasets


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    source: str
    claims: Callable[[Results], Claims]
    draw: Callable[[Results, Panel], None]
    more_parts: Sequence[str] = ()

    @classmethod
    def of(cls, module: str) -> Self:
        """The study in a module such as ``guo.unit_step``, which gives it the name unit-step."""
        found = import_module(f"{__package__}.{module}")
        name, parts = module.partition(".")[2].replace("_", "-"), getattr(found, "MORE_PARTS", ())
        return cls(name, found.TITLE, found.SOURCE, found.claims, found.draw, parts)

    def stem(self, part: str) -> str:
        return f"{self.name}-{part}" if part else self.name

    def sweeps(self, quick: bool) -> dict[str, str]:
        """The text of each sweep file that is run at this size, by part."""
        texts = {part: shipped(f"{self.stem(part)}.toml") for part in (MAIN, *self.more_parts)}
        if not quick:
            return texts
        return {part: shrunk(text) for part, text in texts.items() if _NOT_QUICK not in text}


def shipped(name: str) -> str:
    return resources.files(__package__).joinpath("sweep_files", name).read_text(encoding="utf-8")


def shrunk(text: str) -> str:
    """A sweep file with each line's ``# quick: VALUE`` or ``# quick: KEY = VALUE`` applied."""
    return _QUICK_LINE.sub(lambda line: (line[2] or line[1]) + line[3], text)
