"""All use of numba's internals. ``public`` does the same without them, and ``linking`` chooses.

numba's ``register_jitable`` optimises every function together with all that it calls, and turns
each into machine code. In a tree as deep as a solver's that repeats most of the work at every
level. Here a kernel stays unoptimised until the whole tree is linked.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from numba import extending, types
from numba.core import codegen, compiler, compiler_lock, registry, runtime
from numba.core.typing import templates

from ..marks import FUNCTIONS, STAND_INS
from . import lanes

LOCK = compiler_lock.global_compiler_lock


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.nrt, flags.forceinline = FUNCTIONS[function].allocates, FUNCTIONS[function].inline
    target = registry.cpu_target
    library = _Unfinished(target.target_context.codegen(), function.__name__)
    source = STAND_INS.get(function, function)
    contexts = (target.typing_context, target.target_context)
    return compiler.compile_internal(
        *contexts, library, source, arguments, return_type=None, flags=flags, locals={}
    )


@cache
def _template(function: Callable[..., Any], *receiver: Any) -> type:
    """The typing and lowering of a call to `function`, as a method if there is a `receiver`."""

    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = (function, *receiver)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError("a kernel takes positional arguments only")
            kinds = (*receiver, *map(types.unliteral, arguments))
            if lanes.suits(function, kinds):
                return lanes.signature(function, kinds)
            result = _compile(function, kinds)
            signature = result.signature.replace(pysig=inspect.signature(function))
            return signature.as_method() if receiver else signature

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if lanes.suits(function, signature.args):
            return lanes.emit(function, context, builder, signature, arguments)
        result = _compile(function, tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    extending.lower_builtin(Call.key, types.VarArg(types.Any))(emit)
    return Call


def call(context: Any, builder: Any, kernel: Any, kinds: Any, values: Any) -> tuple[Any, Any, Any]:
    """Emit a call, in a C function, to the kernel whose type is `kernel`.

    Returns a flag that is true if the kernel raised nothing, its result, and the result's type.
    """
    compiled = _compile(kernel.templates[0].key[0], tuple(kinds))
    context.add_linking_libs([compiled.library])
    signature = compiled.signature
    status, result = context.call_internal_no_propagate(builder, compiled.fndesc, signature, values)
    return status.is_ok, result, signature.return_type


class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    """Lets compiled code call the methods of a component, which are kernels."""

    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:
        function = vars(owner.instance_class).get(name)
        if inspect.isfunction(function) and function in FUNCTIONS:
            return types.BoundFunction(_template(function, owner), owner)
        return None


extending.infer_getattr(_Methods)


@cache
def register(function: Callable[..., Any]) -> None:
    templates.infer_global(function, types.Function(_template(function)))


@contextmanager
def only_loading() -> Iterator[None]:
    """Load from numba's cache without first readying its compiler, which takes half a second.

    Only the first request to ready it is ignored, so if the cache misses, compiling still works.
    """
    context = registry.cpu_target.target_context
    with LOCK:
        runtime.rtsys.initialize(context)
        context.refresh = lambda: vars(context).pop("refresh")
        try:
            yield
        finally:
            vars(context).pop("refresh", None)
