"""Optimisation as a kind of run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from ....base.arrays import Matrix
from ....base.errors import InputError
from ....base.options import Options
from ....base.repeats import Repeats
from ....solvers.foreign import check_scipy_options
from ....solvers.loop.solver import Stop
from ....solvers.starts import Starts
from ...spec.cases import Declared
from ...spec.table import Labels, Table, as_factors
from ...store.schema import PROBLEMS_AND_SOLVERS
from ...user.signatures import Signature
from .. import checking
from ..findings import Assessment, Checked
from ..kind import Kind, Work
from . import names, tracing
from .assessing import assess
from .building import Builder
from .maker import SolverMaker
from .recording import recording
from .stopping import moved_limits

if TYPE_CHECKING:
    from xarray import Dataset

    from ...store.store import Store

_TAKES_X = " Name a function that returns wolfepack.Problem(fun, x0)."


class Optimisation(Kind):
    """A run minimises the problem of one table with the solver of another."""

    schema, sections, stop = PROBLEMS_AND_SOLVERS, ("problem", "solver", "record"), Stop
    foresees_size = True

    is_users = staticmethod(names.is_users)
    revision = staticmethod(names.revision)
    named_files = staticmethod(names.named_files)
    recording = staticmethod(recording)
    moved_limits = staticmethod(moved_limits)
    maker = staticmethod(SolverMaker)
    time_run = staticmethod(tracing.time_run)

    @classmethod
    def can_restart(cls, table: Table) -> bool:
        return names.declaration(table) is not None

    def _model(self) -> type[Options]:
        """Return the class that declares those of the table's options that are ours to check."""
        return names.declaration(self.table) or (Stop if self.table.side == "solver" else Options)

    def _signature(self) -> Signature | None:
        with checking.loading_errors():
            return Builder(self.loader).load(self.table)[1]

    def declare(self) -> Declared:
        found = Declared(is_built_in=bool(names.declaration(self.table)))
        if self.is_users(self.table) and (signature := self._signature()):
            found = checking.declared_by(signature)
            found.takes_any = "**" in signature.keywords
        return checking.with_declared(found, self._model())

    def check(self) -> Checked:
        check_others = None if names.declaration(self.table) else self._check_foreign
        return checking.checked(self.table, self.loader, self._model(), check_others)

    def _check_foreign(self, keys: list[str]) -> Checked:
        table = self.table
        if method := names.scipy_method(table):
            first = {k: next((v for v in table.values(k) if v is not None), None) for k in keys}
            check_scipy_options(method, first)
        elif signature := self._signature():
            return checking.check_signature(table, signature, keys, _TAKES_X)
        elif keys:
            raise InputError("a Problem has no options. Name a function that returns one.")
        return Checked(table, {})

    def assess(
        self, partners: list[Checked], starts: Repeats, allowed: dict[Labels, Matrix]
    ) -> Assessment:
        return assess(self.table, partners, cast(Starts, starts), allowed, Builder(self.loader))

    @classmethod
    def expanded(cls, table: Table) -> Table:
        model = names.declaration(table)
        if model and (axes := model.selected(table.fixed | table.axes)):
            cases = replace(table.cases, keys=(), rows=())
            return replace(table, fixed={}, factors=as_factors(axes), cases=cases)
        return table

    @classmethod
    def read_starts(cls, given: Mapping[str, Any]) -> Repeats:
        return Starts.parse(given)

    @classmethod
    def start_settings(cls, starts: Repeats, assessment: Assessment) -> dict[str, Any]:
        """Spell out the default distribution, since it depends on the count and the problem."""
        assert isinstance(starts, Starts)
        settings, problems = super().start_settings(starts, assessment), assessment.details
        if starts.prefers_standard and (not problems or problems.has_start):
            settings["distribution"] = "standard"
        elif starts.point is None:
            settings["distribution"] = starts.distribution or "normal"
        return settings

    @classmethod
    def modules(cls, work: Work) -> tuple[str, ...]:
        """A solver on the compiled loop needs numba, which can load while the driver loads dask."""
        declared = list(map(names.declaration, work.tables.values()))
        # A user's code must come first, since it may configure numba.
        if all(declared) and any(hasattr(each, "method") for each in declared):
            return ("wolfepack.kernels.compiler.entry",)
        return ()

    @classmethod
    def replay(
        cls, store: "Store", cell: int, work: Work, ask: Callable[..., Any]
    ) -> tuple["Dataset", str | None]:
        from .replaying import replay

        # With no distribution and a count of 1, just those problems that have a standard start get
        # it, as they did in the sweep.
        given = {k: v for k, v in vars(work.starts).items() if v != "standard"} | {"count": 1}
        return replay(store, cell, replace(work, starts=Starts.parse(given)), ask)
