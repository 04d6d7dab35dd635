"""Importing the object that ``file.py:name``, ``module:name`` or an entry point names."""

import hashlib
import importlib
import importlib.util
import os
import sys
import unicodedata
from contextlib import suppress
from functools import lru_cache, reduce
from importlib import machinery
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ...base.errors import InputError, unknown
from .files import is_library


class _FromSource(machinery.SourceFileLoader):
    """A loader that ignores cached bytecode, which can miss an edit within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _finder(folder: str) -> machinery.FileFinder:
    """Find modules in a user's `folder` with `_FromSource`. This is a hook for `sys.path_hooks`."""
    if is_library(folder) or not Path(folder).is_dir():
        raise ImportError
    return machinery.FileFinder(
        folder,
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (_FromSource, machinery.SOURCE_SUFFIXES),
    )


def existing(folder: Path, name: str) -> Path:
    """Return ``folder / name``, with its accents in the Unicode form that the file system has."""
    with suppress(ValueError):  # No user can have such a name.
        name = os.path.expanduser(name)  # noqa: PTH111 - It leaves an unknown user as it is.
    paths = _spellings(folder, name)
    return paths[0] if len(paths) == 1 else next(filter(os.path.exists, paths), paths[0])


@lru_cache(1024)
def _spellings(folder: Path, name: str) -> list[Path]:
    forms = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    return [folder / form for form in dict.fromkeys(forms)]


class Importer:
    """Imports users' modules as if each were a script, with its own folder on the path.

    Two folders may each have a ``helpers.py``: the one in use hides the other's.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._active: Path | None = None
        self._homes: dict[str, Path] = {}
        self._hidden: dict[Path, dict[str, ModuleType]] = {}
        """For each folder on the path, its modules that are now hidden by another folder's."""
        sys.path_hooks.insert(0, _finder)
        sys.path_importer_cache.clear()
        # Folders go after the standard library, so that a user's random.py breaks nothing.
        self._position = next(
            (i for i, entry in enumerate(sys.path) if entry.endswith("-packages")), len(sys.path)
        )
        self._activate(folder)

    def load(self, reference: str) -> tuple[Any, Path | None]:
        """Return the object that `reference` names, and the file that its module came from."""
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
        if (home := self._homes[reference]) is not self._active:
            self._activate(home)
            self._active = home  # It may be an equal path, which is slower to compare.

    def _from_module(self, name: str) -> ModuleType:
        if not all(word.isidentifier() for word in name.split(".")):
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
        # The file keeps its own name if that is free, so that its helpers can import it back.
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
        """Put `folder` first among the users' folders, and hide others' modules that clash."""
        if folder == self._active:
            return
        for name, module in list(sys.modules.items()) if self._hidden else ():
            top = name.partition(".")[0]
            home = next((f for f in self._hidden if _is_module_of(module, f / top)), folder)
            if home != folder and ((folder / top).is_dir() or (folder / f"{top}.py").is_file()):
                self._hidden[home][name] = sys.modules.pop(name)
        if folder in self._hidden:
            sys.path.remove(str(folder))
        sys.modules.update(self._hidden.get(folder, {}))
        sys.path.insert(self._position, str(folder))
        self._active, self._hidden[folder] = folder, {}


def _is_module_of(module: ModuleType, top: Path) -> bool:
    """Whether `module` is the user's module or package `top`, or a module in it."""
    file = getattr(module, "__dict__", {}).get("__file__") or ""
    return file.startswith((f"{top}.", f"{top}/")) and not is_library(file)
