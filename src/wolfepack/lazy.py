"""Packages whose names are imported only when they are first used."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def attach(package: str) -> tuple[Callable[[str], Any], list[str]]:
    """The ``__getattr__`` and ``__all__`` of `package`, which offers its relative imports.

    Those stand under ``if TYPE_CHECKING``, so that one list serves for type checkers too.
    """
    face: Any = sys.modules[package]
    nodes = ast.walk(ast.parse(face.__loader__.get_data(face.__file__)))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom) and node.level)
    homes = {alias.name: node.module for node in imports for alias in node.names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name] or name}")
        setattr(face, name, found := getattr(module, name) if homes[name] else module)
        return found

    return load, sorted(homes)
