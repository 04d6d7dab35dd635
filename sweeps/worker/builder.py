"""What a table's name stands for: a built-in, a method of scipy, or a user's own code."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ...base.errors import InputError, unknown
from ...base.options import Options
from ...problems import PROBLEMS, Problem
from ...problems.interface.catalogue import Catalogue
from ...solvers import SOLVERS, Solver
from ...solvers.foreign import CONVENTION, Foreign, scipy_name
from ..spec.table import Side, Table
from ..user import pickles
from ..user.files import FileLog, Owner, is_library, with_imports
from ..user.fingerprints import Fingerprint, fingerprint
from ..user.importer import Importer, existing
from ..user.released import BUILT_INS
from ..user.seeding import Seeder
from ..user.signatures import Signature

CATALOGUES: dict[Side, Catalogue[Any]] = {"problem": PROBLEMS, "solver": SOLVERS}


@cache
def entry_points(side: Side) -> dict[str, str]:
    """Installed problems or solvers, each with its ``module:name``."""
    from importlib import metadata

    found = metadata.entry_points(group=f"wolfepack.{side}s")
    return {point.name: f"{point.module}:{point.attr}" for point in found}


def is_built_in(side: Side, name: str) -> bool:
    """Looking for entry points is slow, so the first release's names are spared it."""
    return name in CATALOGUES[side] and (name in BUILT_INS[side] or name not in entry_points(side))


def declaration(table: Table) -> type[Options] | None:
    """The options of a built-in; None for anything else."""
    catalogue = CATALOGUES[table.side]
    if table.pickled or ":" in table.name or table.is_task or not table.name:
        return None
    if is_built_in(table.side, table.name):
        return catalogue[table.name]
    if table.name in entry_points(table.side):
        return None
    if table.name.endswith(".py"):
        raise InputError(f'name the function in the file too, as in "{table.name}:function".')
    raise InputError(unknown(table.side, table.name, [*catalogue, *entry_points(table.side)]))


def revision(side: Side, name: str, is_object: bool) -> int:
    """It rises when a release changes the results. Our part in others' solvers has one too."""
    if not is_object and is_built_in(side, name):
        return getattr(CATALOGUES[side][name], "revision", 1)
    return getattr(Foreign, "revision", 1) if side == "solver" and name else 1


def scipy_method(table: Table) -> str | None:
    is_scipy = table.side == "solver" and table.name.startswith("scipy:")
    return scipy_name(table.name.removeprefix("scipy:")) if is_scipy else None


def is_users(table: Table) -> bool:
    return bool(table.name) and declaration(table) is None and scipy_method(table) is None


def named_files(table: Table, options: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """The files that options name: any text in a user's table that is a file's path."""
    declared = declaration(table)
    keys = declared.file_options() if declared else options
    paths = {k: existing(folder, v) for k in keys if isinstance(v := options.get(k), str)}
    return paths if declared else {key: path for key, path in paths.items() if _is_file(path)}


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # too long for a name
        return False


class Builder:
    """Builds problems and solvers from tables, and notes the files that they are made from."""

    def __init__(self, folder: Path, file_log: FileLog) -> None:
        self.file_log, self.seeder = file_log, Seeder()
        self.folder = folder
        self._loaded: dict[Owner, tuple[Any, Signature | None]] = {}
        self.digests: dict[Owner, str] = {}
        """For each function that came as an object, a hash of it."""

    @cached_property
    def _importer(self) -> Importer:
        return Importer(self.folder)

    @property
    def has_loaded_code(self) -> bool:
        return bool(self._loaded)

    @contextmanager
    def running(self, *tables: Table) -> Iterator[None]:
        """Credit the files opened in the block to those of `tables` that are the user's code."""
        before = self.file_log.owners
        self.file_log.owners = tuple(
            (t.side, t.label) for t in tables if is_users(t) and not t.is_program
        )
        try:
            yield
        finally:
            self.file_log.owners = before

    def load(self, table: Table) -> tuple[Any, Signature | None]:
        """A user's function and its options; a `Problem` object has none."""
        owner, importer = (table.side, table.label), self._importer
        reference = table.name if ":" in table.name else entry_points(table.side).get(table.name)
        if owner in self._loaded:
            if reference and not table.pickled:
                importer.expose(reference)
            return self._loaded[owner]

        self.file_log.listen()
        with self.seeder.aside(), self.running(table):
            if table.pickled or not reference:
                function = pickles.loads(table.pickled or b"")
                found = fingerprint(function)
                self.digests[owner], sources = found.digest, _sources(found)
            else:
                function, file = importer.load(reference)
                sources = [file] if file else []
            for value in table.fixed.values():  # an option can be a function too
                sources += _sources(fingerprint(value))
            for path in with_imports(sources):
                self.file_log.note(owner, path)
        self._loaded[owner] = function, _signature(table, function)
        return self._loaded[owner]

    def problem(self, table: Table, setting: int) -> Problem:
        return self.problems(table)(setting)

    def problems(self, table: Table) -> Callable[[int], Problem]:
        """Gives the problem at any setting, having done once what they all need."""
        file_log, declared = self.file_log, declaration(table)
        # Its files are credited to no user's solver, even if one is running.
        owners = () if declared else ((table.side, table.label),)
        make = self._built_in if declared else self._users

        def build(setting: int) -> Problem:
            before, file_log.owners = file_log.owners, owners
            try:
                return make(table, self.options(table, setting))
            finally:
                file_log.owners = before

        return build

    def _built_in(self, table: Table, options: dict[str, Any]) -> Problem:
        return PROBLEMS[table.name].parse(options).build()

    def _users(self, table: Table, options: dict[str, Any]) -> Problem:
        factory, signature = self.load(table)
        self.seeder.seed(0)  # so that a factory which draws without a seed draws alike everywhere
        problem = factory(**signature.convert(options)) if signature else factory
        if not isinstance(problem, Problem):
            raise InputError(
                f"{table.name} returned {type(problem).__name__}, and should return "
                "wolfepack.Problem(fun, x0=...)."
            )
        return problem

    def solver(self, table: Table, setting: int, load: bool = True) -> Solver:
        """Unless `load`, a user's solver is not imported, and can be planned but not run."""
        options = self.options(table, setting) if load else table.options(setting)
        if declaration(table):
            return SOLVERS[table.name].parse(options)
        if method := scipy_method(table):
            return Foreign.of(method, options)
        if not load:
            return Foreign.of(None, options, table.keywords)
        function, signature = self.load(table)
        assert signature is not None
        return Foreign.of(function, signature.convert(options), signature.keywords)

    def options(self, table: Table, setting: int) -> dict[str, Any]:
        """Those of one setting. The files that they name are noted."""
        options = table.options(setting)
        if str not in map(type, options.values()):
            return options
        files = named_files(table, options, self.folder)
        for path in files.values():
            self.file_log.note((table.side, table.label), path)
        # A user's code runs in the sweep's folder, and gets its paths as they were written.
        return options | files if declaration(table) else options


def _sources(found: Fingerprint) -> list[Path]:
    return [path for path in found.sources if not is_library(path)]


def _signature(table: Table, function: Any) -> Signature | None:
    if isinstance(function, Problem) and table.side == "problem" and not table.is_task:
        return None
    if not callable(function):
        raise InputError(f"{table.name} is {type(function).__name__}, and should be a function.")
    given = table.fixed | table.axes | table.unread
    if table.is_task:
        return Signature(function, supplied={"seed", "rng"} - given.keys())
    if table.side == "problem":
        return Signature(function)
    supplied = [*CONVENTION, *["maxiter"] * ("max_iterations" in given)]
    return Signature(function, skip=2, supplied=[key for key in supplied if key not in given])
