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
    """The files of the modules that the value refers to by name."""


def fingerprint(value: Any) -> Fingerprint:
    """Hash `value` and everything that it refers to.

    Line numbers, cell numbers and addresses are left out, so that the same code has the same hash
    after a notebook is restarted.
    """
    hasher = _Hasher()
    return Fingerprint(hasher.digest(value), frozenset(hasher.sources))


def released_digests(values: list[Any]) -> dict[str, str]:
    """Map the digest that version 0.1.0 gave each of `values` to the one that it has now."""
    received = pickle.loads(cloudpickle.dumps(values))  # That version hashed unpickled copies.
    return {
        _old_digest(old): fingerprint(new).digest for old, new in zip(received, values, strict=True)
    }


def public_form(value: Any) -> tuple[Any, ...] | None:
    """Return the public call that makes `value` again, in the form that ``__reduce__`` returns.

    The result is None if no public call made the object, or if that call would now give another.
    """
    if id(value) not in RECIPES:
        return None
    call, attribute = RECIPES[id(value)]
    again = call()
    if attribute:
        same = _old_digest(getattr(again, attribute)) == _old_digest(value)
        return (getattr, (again, attribute)) if same else None
    known = vars(again) if isinstance(again, Problem) else {}
    since = {
        key: member
        for key, member in vars(value).items()
        if key not in known or _old_digest(member) != _old_digest(known[key])
    }
    return call, (), since or None


def _old_digest(value: Any) -> str:
    """Hash `value` as version 0.1.0 did, which looks inside wolfepack's own objects too."""
    return _Hasher(released=True).digest(value)


class _Hasher:
    """Hashes objects by their contents, and collects the files of the modules that it meets."""

    def __init__(self, released: bool = False) -> None:
        """If `released` is true, it hashes as version 0.1.0 did.

        That version hashed the insides of wolfepack's own objects, and the names that its modules
        had then.
        """
        self._released = released
        self.sources: set[Path] = set()
        self._digests: dict[int, tuple[Any, str]] = {}
        """Each object and its digest, by id.

        The object is kept so that its id is not used again.
        """

    def digest(self, value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
        if self._released and type(value).__module__.startswith("wolfepack."):
            value = getattr(value, "as_released", value)
        if id(value) not in self._digests:
            self._digests[id(value)] = value, "itself"
            digests = [self.digest(item) for item in self._contents(value)]
            if isinstance(value, set | frozenset):
                digests.sort()
            text = " ".join([type(value).__name__, *digests])
            self._digests[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._digests[id(value)][1]

    def _contents(self, value: Any) -> list[Any]:
        """Return the objects whose digests make up the digest of `value`."""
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
        if isinstance(value, FunctionType | type) and (module := _importable_from(value)):
            if module.__name__.partition(".")[0] == "wolfepack":
                module = ModuleType(module_then(value) if self._released else "wolfepack")
            return [module, value.__qualname__]
        if isinstance(value, FunctionType):
            return self._function_contents(value)
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if not k.startswith(_BOOKKEEPING)}
            return [value.__qualname__, value.__bases__, sorted(members.items())]
        # These are in numba, properties, decorators.
        for wrapped in ("py_func", "fget", "__wrapped__"):
            if wrapped in dir(value):
                return [getattr(value, wrapped)]
        with suppress(Exception):  # What cannot be pickled is known by its type alone.
            if isinstance(reduced := value.__reduce_ex__(4), str):
                return [reduced]
            return [*reduced[:3], *map(list, filter(None, reduced[3:5]))]
        return []

    def _function_contents(self, function: FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                cells.append(cell.cell_contents)
        names = sorted(_global_names(function.__code__) & function.__globals__.keys())
        used = {name: function.__globals__[name] for name in names}
        return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


_BOOKKEEPING = ("__firstlineno__", "__module__", "__slotnames__", "__dataclass_", "_abc_")


def _importable_from(value: Any) -> ModuleType | None:
    """Return the module from which `value` can be imported by its name, if there is one."""
    module: Any = sys.modules.get(value.__module__)
    found = module
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    importable = found is value or value.__module__ == "builtins"
    return module if importable and value.__module__ != "__main__" else None


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(item) for item in code.co_consts if isinstance(item, CodeType))
    return set(code.co_names).union(*inner)
