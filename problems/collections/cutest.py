"""The CUTEst problems, as one built-in."""

from collections.abc import Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any, Literal

from pydantic import field_validator

from ...base.errors import InputError
from ...base.options import Whole, option, spell
from ..interface.problem import Family, Problem
from . import s2mpj

_TYPES = {"u": "unconstrained", "b": "bounded", "l": "linear", "n": "nonlinear"}


class Cutest(Family):
    """f is one of the CUTEst problems in S2MPJ.

    They need the extra `cutest`. Each has its standard start, and none has an `f_min`. They are
    written in Python: a typical evaluation takes 5 ms, and a few take seconds. Many of those
    without general constraints come in other sizes too, named with their n: `ARWHEAD_100`.

    In a sweep, list the names, or leave `problem` out and select with the other options. Either
    way they lie along the dimension `problem_problem`, and a wider selection computes only what
    is new. A solver skips the problems whose bounds or constraints it cannot take.

    ```toml
    [[problem]]
    name = "cutest"
    type = "unconstrained"
    max_n = 10
    ```

    Source: Gratton and Toint's translation of CUTEst, S2MPJ, as the package optiprofiler ships it.
    """

    problem: str = option("ROSENBR", "Its name.")
    type: Literal["unconstrained", "bounded", "linear", "nonlinear"] | None = option(
        None, "Select those with constraints of this type. Unset, the first two are selected."
    )
    min_n: Whole | None = option(None, "Select those with at least this many variables.", ge=1)
    max_n: Whole | None = option(None, "Select those with at most this many variables.", ge=1)
    sizes: Literal["default", "all"] | None = option(
        None, "Select among each problem's default size, as when unset, or all its sizes."
    )

    @field_validator("problem")
    @classmethod
    def _check_name(cls, name: str) -> str:
        index = s2mpj.index()
        if (listing := index.get(name) or index.get(name.rpartition("_")[0])) is None:
            names = {known.upper(): known for known in index}
            near = get_close_matches(name.upper(), names, n=1)
            advice = f' Did you mean "{names[near[0]]}"?' if near else ""
            raise ValueError(f"S2MPJ has no such problem.{advice}")
        if name not in index:
            others = (known for known, other in index.items() if other.base == listing.base)
            raise ValueError(f"there is no such size. Choose from: {', '.join(others)}")
        return name

    @classmethod
    def selected(cls, given: Mapping[str, Any]) -> dict[str, list[Any]] | None:
        index = s2mpj.index()
        if not given or "problem" in given:
            return None
        types = given["type"] if isinstance(given.get("type"), list) else [given.get("type")]
        choices = [cls.parse({**given, "type": each}) for each in types]
        if names := [name for name in index if any(c._selects(name) for c in choices)]:
            return {"problem": names}
        wanted = ", ".join(f"{key} = {spell(value)}" for key, value in given.items())
        advice = "" if given.get("sizes") == "all" else ', or set sizes = "all"'
        raise InputError(f"no problem has {wanted}. Widen the selection{advice}.")

    def _selects(self, name: str) -> bool:
        listing = s2mpj.index()[name]
        default = s2mpj.index()[listing.base]
        return (
            (self.type == _TYPES[listing.type] if self.type else listing.type in "ub")
            and (self.min_n or 1) <= listing.n <= (self.max_n or listing.n)
            and (name == listing.base or (self.sizes == "all" and listing.n != default.n))
        )

    def build(self) -> Problem:
        if keys := [key for key, value in self if key != "problem" and value is not None]:
            raise InputError(
                f"{keys[0]} selects problems for a sweep. One that is named needs only its name, "
                'as in problem = "ARWHEAD_100".'
            )
        name, listing = self.problem, s2mpj.index()[self.problem]
        return Problem(
            partial(s2mpj.evaluate, name),
            partial(s2mpj.start, name),
            bounds=partial(s2mpj.bounds, name) if listing.has_bounds else None,
            constraints=partial(s2mpj.constraints, name) if listing.m else (),
            f_min=partial(s2mpj.unknown_minimum, name),
            n=listing.n,
        )
