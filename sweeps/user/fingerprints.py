"""A hash of what a function does and what it closes over, for code that is in no file."""

import hashlib
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from ...base.public import RECIPES
from ...problems import Problem
from .released import module_then


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    sources: frozenset[Path]
    """The files of the modules that it refers to by name."""


def fingerprint(value: Any) -> Fingerprint:
    """Line numbers, cell numbers and addresses are left out, so a restarted notebook matches."""
    walk = _Walk()
    return Fingerprint(walk.digest(value), frozenset(walk.sources))


def released_digests(values: list[Any]) -> dict[str, str]:
    """For the digest that version 0.1.0 gave each of `values`, the one that it has now."""
    received = pickle.loads(cloudpickle.dumps(values))  # it saw them only after pickling
    return {_whole(old): fingerprint(new).digest for old, new in zip(received, values, strict=True)}


def public_form(value: Any) -> tuple[Any, ...] | None:
    """As ``__reduce__``, for an object that a public call made and would make again."""
    if id(value) not in RECIPES:
        return None
    call, attribute = RECIPES[id(value)]
    again = call()
    if attribute:
        same = _whole(getattr(again, attribute)) == _whole(value)
        return (getattr, (again, attribute)) if same else None
    known = vars(again) if isinstance(again, Problem) else {}
    since = {
        k: v for k, v in vars(value).items() if k not in known or _whole(v) != _whole(known[k])
    }
    return call, (), since or None


def _whole(value: Any) -> str:
    return _Walk(released=True).digest(value)


class _Walk:
    def __init__(self, released: bool = False) -> None:
        """If `released`, things of ours count with their insides and their modules of 0.1.0."""
        self._released = released
        self.sources: set[Path] = set()
        self._digests: dict[int, tuple[Any, str]] = {}
        """By id, with the object, which must live on if its id is to stay its own."""

    def digest(self, value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
        if self._released and type(value).__module__.startswith("wolfepack."):
            value = getattr(value, "as_released", value)
        if id(value) not in self._digests:
            self._digests[id(value)] = value, "itself"
            parts = [self.digest(part) for part in self._parts(value)]
            if isinstance(value, set | frozenset):
                parts.sort()
            text = " ".join([type(value).__name__, *parts])
            self._digests[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._digests[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if not self._released and (form := public_form(value)):
            return list(form)
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return [value.tolist()]
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        if isinstance(value, ModuleType):
            if file := getattr(value, "__file__", None):
                self.sources.add(Path(file))
            return [value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, FunctionType | type) and (module := _home(value)):
            if module.__name__.partition(".")[0] == "wolfepack":
                module = ModuleType(module_then(value) if self._released else "wolfepack")
            return [module, value.__qualname__]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if not k.startswith(_BOOKKEEPING)}
            return [value.__qualname__, value.__bases__, sorted(members.items())]
        for wrapped in ("py_func", "fget", "__wrapped__"):  # numba, a property, a decorator
            if wrapped in dir(value):
                return [getattr(value, wrapped)]
        with suppress(Exception):  # what cannot be pickled is known by its type alone
            if isinstance(reduced := value.__reduce_ex__(4), str):
                return [reduced]
            return [*reduced[:3], *map(list, filter(None, reduced[3:5]))]
        return []

    def _function_parts(self, function: FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet bound
                cells.append(cell.cell_contents)
        names = sorted(_global_names(function.__code__) & function.__globals__.keys())
        used = {name: function.__globals__[name] for name in names}
        return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


_BOOKKEEPING = ("__firstlineno__", "__module__", "__slotnames__", "__dataclass_", "_abc_")


def _home(value: Any) -> ModuleType | None:
    """The module from which `value` can be imported by its name, if there is one."""
    module: Any = sys.modules.get(value.__module__)
    found = module
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    importable = found is value or value.__module__ == "builtins"
    return module if importable and value.__module__ != "__main__" else None


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(item) for item in code.co_consts if isinstance(item, CodeType))
    return set(code.co_names).union(*inner)
