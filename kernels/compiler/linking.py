"""Makes kernels, and the methods of parts, callable from compiled code.

This does the job of numba's ``register_jitable``, which optimises every function together with all
that it calls and turns each into machine code. In a tree as deep as a solver's that repeats most of
the work at every level. Here a kernel stays unoptimised until the whole tree is linked, and
compiling takes a third of the time. It relies on numba's internals, as do ``address``, ``lanes``
and ``spawning``, which is why pyproject.toml caps numba's version.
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


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def compile_kernel(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.nrt, flags.forceinline = FUNCTIONS[function].allocates, FUNCTIONS[function].inline
    target = registry.cpu_target
    library = _Unfinished(target.target_context.codegen(), function.__name__)
    source = STAND_INS.get(function, function)
    contexts = (target.typing_context, target.target_context)
    return compiler.compile_internal(*contexts, library, source, arguments, None, flags, {})


@cache
def _template(function: Callable[..., Any], *receiver: Any) -> type:
    """The typing and lowering of a call to `function`, as a method if there is a `receiver`."""
    source = STAND_INS.get(function, function)

    def in_lanes(kinds: Any) -> bool:
        return FUNCTIONS[function].lanewise and lanes.suits(kinds)

    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = (function, *receiver)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError("a kernel takes positional arguments only")
            kinds = (*receiver, *map(types.unliteral, arguments))
            if in_lanes(kinds):
                return lanes.signature(source, kinds)
            result = compile_kernel(function, kinds)
            signature = result.signature.replace(pysig=inspect.signature(function))
            return signature.as_method() if receiver else signature

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if in_lanes(signature.args):
            return lanes.emit(source, context, builder, signature, arguments)
        if receiver and len(receiver[0]) == 0:  # numba takes an empty tuple for no receiver
            arguments = [context.make_tuple(builder, receiver[0], []), *arguments]
        result = compile_kernel(function, tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    extending.lower_builtin(Call.key, types.VarArg(types.Any))(emit)
    return Call


def kernel_of(kind: Any) -> Callable[..., Any]:
    """The kernel that an argument of this type is."""
    function: Callable[..., Any] = kind.templates[0].key[0]
    return function


class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:
        function = vars(owner.instance_class).get(name)
        if inspect.isfunction(function) and function in FUNCTIONS:
            return types.BoundFunction(_template(function, owner), owner)
        return None


extending.infer_getattr(_Methods)


@cache
def _register(function: Callable[..., Any]) -> None:
    templates.infer_global(function, types.Function(_template(function)))


def register_kernels() -> None:
    """Make every kernel marked so far callable from compiled code."""
    for function in FUNCTIONS:
        _register(function)


@contextmanager
def only_loading() -> Iterator[None]:
    """Load from numba's cache without first readying its compiler, which takes half a second.

    Only the first request to ready it is ignored, so if the cache misses, compiling still works.
    """
    context = registry.cpu_target.target_context
    with compiler_lock.global_compiler_lock:
        runtime.rtsys.initialize(context)
        context.refresh = lambda: vars(context).pop("refresh")
        try:
            yield
        finally:
            vars(context).pop("refresh", None)
