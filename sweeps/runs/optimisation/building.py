"""Building problems and solvers from tables, and noting the files that they are made from."""

from collections.abc import Callable, Collection
from typing import Any

from ....base.errors import InputError
from ....problems import PROBLEMS, Problem
from ....solvers import SOLVERS, Solver
from ....solvers.foreign import CONVENTION, Foreign
from ...spec.table import Table
from ...user.files import Owner
from ...user.signatures import Signature
from ..environment import return_to, working_folder
from ..loading import Loader, check_callable
from .names import declaration, entry_points, named_files, scipy_method


class Builder:
    def __init__(self, loader: Loader) -> None:
        self.loader = loader
        self._signatures: dict[Owner, Signature | None] = {}

    def load(self, table: Table) -> tuple[Any, Signature | None]:
        """Return a user's function and its signature, or a `Problem` object and None."""
        is_named = table.pickled or ":" in table.name
        reference = table.name if is_named else entry_points(table.side)[table.name]
        function = self.loader.load(table, reference)
        if table.owner not in self._signatures:
            self._signatures[table.owner] = _signature(table, function)
        return function, self._signatures[table.owner]

    def problems(self, table: Table) -> Callable[[int], Problem]:
        """Return a function that builds the problem of `table` at any setting."""
        file_log, declared = self.loader.file_log, declaration(table)
        # Its files are credited to no user's solver, even if one is running.
        owners = () if declared else (table.owner,)
        make = self._built_in if declared else self._users

        def build(setting: int) -> Problem:
            return_to(self.loader.home)  # A factory's os.chdir is for its own problem's runs.
            before, file_log.owners = file_log.owners, owners
            try:
                return make(table, self._options(table, setting))
            finally:
                file_log.owners = before

        return build

    def _built_in(self, table: Table, options: dict[str, Any]) -> Problem:
        return PROBLEMS[table.name].parse(options).build()

    def _users(self, table: Table, options: dict[str, Any]) -> Problem:
        factory, signature = self.load(table)
        self.loader.home = working_folder()  # Importing the factory may have changed it for good.
        # A factory that draws without a seed then draws alike everywhere.
        self.loader.seeder.seed(0)
        problem = factory(**signature.convert(options)) if signature else factory
        if not isinstance(problem, Problem):
            raise InputError(
                f"{table.name} returned {type(problem).__name__}, and should return "
                "wolfepack.Problem(fun, x0=...)."
            )
        return problem

    def solver(self, table: Table, setting: int) -> Solver:
        options = self._options(table, setting)
        if declaration(table) or scipy_method(table):
            return planned_solver(table, options, ())
        function, signature = self.load(table)
        assert signature is not None
        return Foreign.of(function, signature.convert(options), signature.keywords)

    def _options(self, table: Table, setting: int) -> dict[str, Any]:
        options = table.options(setting)
        if str not in map(type, options.values()):  # This spares tiny runs the search for files.
            return options
        files = self.loader.note_files(table, options, named_files)
        # A user's code runs in the sweep's folder, and gets its paths as they were written.
        return options | files if declaration(table) else options


def planned_solver(table: Table, options: dict[str, Any], keywords: Collection[str]) -> Solver:
    """Return a solver without loading any code. A user's can then be planned, but not run."""
    if declaration(table):
        return SOLVERS[table.name].parse(options)
    if method := scipy_method(table):
        return Foreign.of(method, options)
    return Foreign.of(None, options, keywords)


def _signature(table: Table, function: Any) -> Signature | None:
    if isinstance(function, Problem) and table.side == "problem":
        return None
    check_callable(table, function)
    if table.side == "problem":
        return Signature(function)
    given = {*table.keys, *table.unread}
    supplied = [*CONVENTION, "maxiter"] if "max_iterations" in given else CONVENTION
    return Signature(function, skip=2, supplied=[key for key in supplied if key not in given])
