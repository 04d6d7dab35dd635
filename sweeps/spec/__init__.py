"""The sweep as the user gave it: its file, its tables, and the values of their options."""

from .sweep import load_sweep
from .table import SIDES, Side

__all__ = ["SIDES", "Side", "load_sweep"]
