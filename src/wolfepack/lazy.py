"""Packages whose names are imported only when they are first used."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def attach(package: str) -> tuple[Callable[[str], Any], list[str]]:
    """Return a ``__getattr__`` and an ``__all__`` for `package`, which import its names lazily.

    The names are those of the relative imports in its ``__init__.py``. Those imports stand under
    ``if TYPE_CHECKING``, so that they never run, and one list serves type checkers too.
    """
    loaded: Any = sys.modules[package]
    nodes = ast.walk(ast.parse(loaded.__loader__.get_data(loaded.__file__)))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom) and node.level)
    homes = {alias.name: node.module for node in imports for alias in node.names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name] or name}")
        setattr(loaded, name, found := getattr(module, name) if homes[name] else module)
        return found

    return load, sorted(homes)
