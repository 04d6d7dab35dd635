"""Imports the object that ``file.py:name``, ``module:name`` or an entry point names."""

import hashlib
import importlib
import importlib.util
import sys
import unicodedata
from collections.abc import Sequence
from functools import reduce
from importlib import machinery
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ...problems.interface.errors import InputError, unknown
from .files import is_library


class _FromSource(machinery.SourceFileLoader):
    """Ignores cached bytecode, which misses an edit of the same size within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _finder(folder: str) -> machinery.FileFinder:
    if is_library(f"{folder}/") or not Path(folder).is_dir():
        raise ImportError
    return machinery.FileFinder(
        folder,
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (_FromSource, machinery.SOURCE_SUFFIXES),
    )


def existing(folder: Path, name: str) -> Path:
    """``folder / name``, in whichever Unicode form of its accents the file system has it."""
    forms = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    paths = [folder / Path(form) for form in forms]
    try:
        paths = [folder / Path(form).expanduser() for form in forms]
        return next((path for path in paths if path.exists()), paths[0])
    except (OSError, RuntimeError, ValueError):  # not a possible path
        return paths[0]


class Importer:
    """Imports users' modules as if each were a script, with its own folder on the path.

    Two folders may each have a ``helpers.py``: only one folder's modules are visible at a time.
    """

    def __init__(self, folder: Path, search_path: Sequence[str]) -> None:
        self._folder = folder
        self._active = folder
        self._homes: dict[str, Path] = {}
        self._hidden: dict[Path, dict[str, ModuleType]] = {}
        sys.path_hooks.insert(0, _finder)
        sys.path_importer_cache.clear()
        sys.path += [entry for entry in search_path if entry not in sys.path]
        # After the standard library, so that a user's random.py or types.py breaks nothing.
        self._position = next(
            (i for i, entry in enumerate(sys.path) if entry.endswith("-packages")), len(sys.path)
        )
        sys.path[self._position : self._position] = [str(folder), str(folder)]

    def load(self, reference: str) -> tuple[Any, Path | None]:
        """The object that ``where:name`` names, and the file that its module came from."""
        where, _, attribute = reference.rpartition(":")
        self.expose(reference)
        module = self._from_file(where) if where.endswith(".py") else self._from_module(where)
        try:
            found = reduce(getattr, attribute.split("."), module)
        except AttributeError:
            public = (name for name, value in vars(module).items() if callable(value))
            raise InputError(f"{where}: {unknown('name', attribute, public)}") from None
        return found, Path(module.__file__) if module.__file__ else None

    def expose(self, reference: str) -> None:
        """Make the modules beside `reference` the visible ones, for imports inside functions."""
        if reference not in self._homes:
            where = reference.rpartition(":")[0]
            beside = existing(self._folder, where).parent
            self._homes[reference] = beside if where.endswith(".py") else self._folder
        self._activate(self._homes[reference])

    def _from_module(self, name: str) -> ModuleType:
        if not all(part.isidentifier() for part in name.split(".")):
            raise InputError('write a name as "file.py:function" or "module:function".')
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            raise InputError(
                f'no module "{name}" is installed or lies in {self._folder}.'
            ) from None

    def _from_file(self, name: str) -> ModuleType:
        path = existing(self._folder, name)
        if not path.is_file():
            raise InputError(f"there is no file {path}. Paths are relative to the sweep file.")
        # Under its own name where that is free, so that its helpers can import it back.
        if path.stem.isidentifier() and path.stem != "__main__":
            found = importlib.util.find_spec(path.stem)
            if found and found.origin and Path(found.origin) == path:
                return importlib.import_module(path.stem)
        alias = f"_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
        if alias not in sys.modules:
            loader = _FromSource(alias, str(path))
            spec = machinery.ModuleSpec(alias, loader, origin=str(path))
            spec.has_location = True
            sys.modules[alias] = module = importlib.util.module_from_spec(spec)
            try:
                loader.exec_module(module)
            except BaseException:
                del sys.modules[alias]
                raise
        return sys.modules[alias]

    def _activate(self, folder: Path) -> None:
        if folder == self._active:
            return
        self._hidden[self._active] = {
            name: sys.modules.pop(name)
            for name, module in list(sys.modules.items())
            if _lies_in(module, name, self._active)
        }
        sys.path.remove(str(self._active))
        sys.modules.update(self._hidden.pop(folder, {}))
        sys.path.insert(self._position, str(folder))
        self._active = folder


def _lies_in(module: ModuleType, name: str, folder: Path) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__") or ""
    top = folder / name.partition(".")[0]
    return file.startswith((f"{top}.", f"{top}/")) and not is_library(file)
