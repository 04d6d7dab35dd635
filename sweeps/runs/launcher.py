"""How a runner starts its programs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Launcher:
    spans_nodes: bool = False
    """Whether a run may have processes on other nodes, which must then see its folder."""
