"""The command that lists problems, solvers and their options."""

from typing import Annotated

import typer

from .output import say, say_table


def show(
    name: Annotated[
        str | None, typer.Argument(help="A problem or solver, or start or stop, to show in full.")
    ] = None,
) -> None:
    """List the problems and solvers, with their options."""
    from ..base.errors import InputError, unknown
    from ..sweeps import CATALOGUES, entry_points, is_built_in
    from . import reference

    if sides := [side for side in CATALOGUES if name in (None, f"{side}s")]:
        for side in sides:
            catalogue = CATALOGUES[side]
            ours = (entry for entry in catalogue if is_built_in(side, entry))
            rows = [[entry, reference.signature(catalogue[entry])] for entry in ours]
            rows += [[entry, f"from {module}"] for entry, module in entry_points(side).items()]
            say(f"{side.title()}s")
            say_table(rows)
            say()
        say(f"Every solver also takes {reference.signature(reference.SECTIONS['stop'], True)}.")
        say('A sweep can also name "scipy:METHOD", "file.py:name" or "module:name".')
        say("`wolfepack list NAME` describes one, with its options.")
        return
    known = {entry: catalogue for catalogue in CATALOGUES.values() for entry in catalogue}
    if name is None or name not in (*known, *reference.SECTIONS):
        raise InputError(unknown("name", name, [*known, *reference.SECTIONS]))
    declaration = reference.SECTIONS.get(name) or known[name][name]
    say(f"{name}\n\n{reference.description(declaration)}\n")
    say_table(reference.options(declaration, name in reference.SECTIONS) or [["No options."]])
    for key, text in getattr(declaration, "records", {}).items():
        say(f"\n  [record] {key} = true: {text}")
