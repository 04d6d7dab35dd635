"""Built-in problems and solvers by name, imported only when asked for."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Generic, TypeVar

from ...base.errors import InputError, unknown
from ...base.options import Options

Entry = TypeVar("Entry", bound=Options)


class Catalogue(Generic[Entry]):
    """Maps each name to ``"module:Class"``, the module being relative to `package`."""

    def __init__(self, kind: str, package: str, entries: Mapping[str, str]) -> None:
        self.kind = kind
        self._package = package
        self._entries = entries
        self._imported: dict[str, type[Entry]] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __getitem__(self, name: str) -> type[Entry]:
        if name not in self._entries:
            raise InputError(unknown(self.kind, name, self._entries))
        if name not in self._imported:
            module, _, attribute = self._entries[name].partition(":")
            self._imported[name] = getattr(import_module(f"{self._package}.{module}"), attribute)
        return self._imported[name]
