"""Telling the user what they should know of a plan, before any of it is run."""

from collections.abc import Callable
from pathlib import Path

from ...base.options import spell
from .misread import misread_cases
from .plan import Plan


def tell_notes(
    plan: Plan, store: Path, tell: Callable[[str], None], warn: Callable[[str], None]
) -> None:
    """Say what the tables' headings are called, and warn of what may not be as the user meant."""
    for table in plan.tables:
        table = plan.before_where.get(table.owner, table)
        if renamed := table.cases.renamed:
            names = ", ".join(f"{spell(old)} is {new}" for old, new in renamed.items())
            tell(f"{table.place}: in templates, in `where` and in the results, {names}.")
        for note in (*table.cases.notes, *misread_cases(table, store)):
            warn(f"{table.place}: {note}")
