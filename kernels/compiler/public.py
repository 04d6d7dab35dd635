"""Does the work of ``internals`` through numba's public interface, for untested versions of it."""

import inspect
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any

from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from ..marks import FUNCTIONS, STAND_INS
from . import lanes

LOCK = threading.RLock()
only_loading = nullcontext


@cache
def register(function: Callable[..., Any]) -> None:
    mode = FUNCTIONS[function]
    flags = {"error_model": "numpy", "forceinline": mode.inline or mode.lanewise}
    options = {"strict": False, "jit_options": flags | {"_nrt": mode.allocates}}
    extending.overload(function, **options)(lambda *kinds: _source(function, kinds))
    if "." in function.__qualname__:
        extending.overload_method(types.BaseNamedTuple, _alias(function), **options)(
            lambda owner, *kinds: lambda owner, *arguments: function(owner, *arguments)
        )


class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    """Lets compiled code call the methods of a component, each under an alias of its own.

    ``overload_method`` with the plain name would hide a field of that name in other named tuples.
    """

    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:
        function = vars(owner.instance_class).get(name)
        is_kernel = inspect.isfunction(function) and function in FUNCTIONS
        return self.context.resolve_getattr(owner, _alias(function)) if is_kernel else None


extending.infer_getattr(_Methods)


def _alias(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def _source(function: Callable[..., Any], kinds: Any) -> Callable[..., Any]:
    if not lanes.suits(function, kinds):
        return STAND_INS.get(function, function)

    def declare(context: Any, arguments: Any) -> Any:
        call = lanes.signature(function, [types.unliteral(kind) for kind in arguments])

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return lanes.emit(function, context, builder, call, unpacked)

        return call.return_type(arguments), emit

    in_lanes = extending.intrinsic(declare)
    return lambda *arguments: in_lanes(arguments)
