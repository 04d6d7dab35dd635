"""Loading users' functions, and noting the files that they depend on."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ..spec.table import Table
from ..user import pickles
from ..user.files import FileLog, Owner, is_library, with_imports
from ..user.fingerprints import fingerprint
from ..user.importer import Importer, existing
from ..user.seeding import Seeder
from .environment import working_folder
from .launcher import Launcher


class Loader:
    """What one process has loaded of the user's code. Paths are relative to `folder`."""

    def __init__(self, folder: Path, known_files: Iterable[str] = ()) -> None:
        self.folder, self.file_log, self.seeder = folder, FileLog(folder, known_files), Seeder()
        self.loaded: dict[Owner, Any] = {}
        self.launcher = Launcher()
        self.home = working_folder()
        """The working folder in which each problem's factory is called."""

    @cached_property
    def _importer(self) -> Importer:
        return Importer(self.folder)

    @contextmanager
    def running(self, tables: Iterable[Table]) -> Iterator[None]:
        """Credit the files that Python opens in the block to these tables."""
        before, self.file_log.owners = self.file_log.owners, tuple(t.owner for t in tables)
        try:
            yield
        finally:
            self.file_log.owners = before

    def load(self, table: Table, reference: str) -> Any:
        """Return the object that `table` carries, or else the one that `reference` names."""
        importer = self._importer
        if table.owner in self.loaded:
            if not table.pickled:
                importer.expose(reference)
            return self.loaded[table.owner]

        self.file_log.listen()
        with self.seeder.aside(), self.running([table]):
            if table.pickled:
                function = pickles.loads(table.pickled)
                sources = _sources(function)
            else:
                function, file = importer.load(reference)
                sources = [file] if file else []
            for value in table.fixed.values():  # An option can be a function too.
                sources += _sources(value)
            for path in with_imports(sources):
                self.file_log.note(table.owner, path)
        self.loaded[table.owner] = function
        return function

    def note_files(
        self, table: Table, options: Mapping[str, Any], find: Callable[..., dict[str, Path]]
    ) -> dict[str, Path]:
        """Note and return the files that `options` name. `find` is the kind's `named_files`."""
        files = find(table, options, self.folder)
        for path in files.values():
            self.file_log.note(table.owner, path)
        return files


def check_callable(table: Table, function: Any) -> None:
    if not callable(function):
        raise InputError(f"{table.name} is {type(function).__name__}, and should be a function.")


def files_in(options: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """Return the path for each option whose value is text that names an existing file."""
    paths = {k: existing(folder, v) for k, v in options.items() if isinstance(v, str)}
    # Unlike Path.is_file, this does not raise for a text that is too long to be a name.
    return {key: path for key, path in paths.items() if os.path.isfile(path)}  # noqa: PTH113


def _sources(value: Any) -> list[Path]:
    return [path for path in fingerprint(value).sources if not is_library(path)]
