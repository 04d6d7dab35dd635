"""What became of a study, as it is kept in the study's folder."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, Self

from ..output import writing
from .claims import Claim

_FILE = "verdicts.json"


@dataclass
class Outcome:
    quick: bool
    state: Literal["ran", "not run", "submitted", "error"] = "ran"
    claims: list[Claim] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sweeps: list[str] = field(default_factory=list)
    """The names of the sweep files in the study's folder."""
    figure: str = ""
    """The name of the figure's file in that folder, if it was drawn."""

    @property
    def failed(self) -> bool:
        return self.state == "error" or not all(claim.holds for claim in self.claims)

    @property
    def verdict(self) -> str:
        held = sum(claim.holds for claim in self.claims)
        return f"{held} of {len(self.claims)} hold" if self.state == "ran" else self.state

    def save(self, folder: Path) -> None:
        with writing(folder / _FILE) as file:
            file.write(json.dumps(asdict(self), indent=1, ensure_ascii=False).encode())

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """Read what `save` wrote, or return None if that fails. The stores can give it again."""
        try:
            saved = json.loads((folder / _FILE).read_bytes())
            return cls(**saved | {"claims": [Claim(**claim) for claim in saved["claims"]]})
        except (OSError, ValueError, TypeError, KeyError):
            return None
