"""The command line of a benchmark whose problems come in a tuning half and a held-out half."""

import argparse
from importlib import import_module

from wolfepack.base.errors import unknown
from wolfepack.solvers import SOLVERS

HALVES = ("development", "held_out")


def chosen(package, description, peers, seconds=25):
    """The arguments, and for each half that they leave any of, its problems' builders by name."""
    parser = argparse.ArgumentParser(f"python -m {package}", description=description)
    parser.add_argument("--half", choices=[*HALVES, "both"], default="both")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these problems alone")
    parser.add_argument("--seed", type=int, default=0, help="chooses the random instances")
    parser.add_argument("--method", choices=list(SOLVERS), default="auto")
    parser.add_argument("--seconds", type=float, default=seconds, help="the time for each run")
    parser.add_argument("--peers", action="store_true", help=f"add {peers}")
    given = parser.parse_args()
    halves = {
        half: import_module(f"{package}.{half}").PROBLEMS
        for half in (HALVES if given.half == "both" else [given.half])
    }
    known = [name for builders in halves.values() for name in builders]
    for name in given.only or ():
        if name not in known:
            parser.error(unknown("problem", name, known))
    halves = {
        half: {name: build for name, build in builders.items() if name in (given.only or known)}
        for half, builders in halves.items()
    }
    return given, {half: builders for half, builders in halves.items() if builders}


def without_compiling(solve, *arguments):
    """A run that had to compile is repeated, since no short run need reach each stage of `auto`."""
    from numba.core import event

    while True:
        with event.install_recorder("numba:compile") as compiled:
            outcome = solve(*arguments)
        if not compiled.buffer:
            return outcome
