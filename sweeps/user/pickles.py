"""Pickling users' functions and options.

Objects of wolfepack's own go by their public names, so that a pickle still loads after a module has
moved.
"""

import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from ...problems import Problem
from ...problems.interface.box import Box
from .fingerprints import public_form
from .released import MODULE_NOW


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # Box is not public, so it is saved as the bounds of a dummy problem.
        if type(value) is Box:
            return getattr, (Problem(np.modf, bounds=np.column_stack(value)), "bounds")
        return public_form(value) or super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(MODULE_NOW.get(module, module), name)


def dumps(value: Any, stays_inside: Callable[[pickle.PickleBuffer], bool] | None = None) -> bytes:
    _Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL, stays_inside).dump(value)
    return file.getvalue()


def loads(content: bytes) -> Any:
    """Load a pickle that `dumps` wrote, or that version 0.1.0 did."""
    return _Unpickler(io.BytesIO(content)).load()
