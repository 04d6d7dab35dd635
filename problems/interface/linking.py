"""Makes kernels, and the methods of parts, callable from compiled code.

This does the job of numba's ``register_jitable``, which optimises every function together with all
that it calls and turns each into machine code. In a tree as deep as a solver's that repeats most of
the work at every level. Here a kernel stays unoptimised until the whole tree is linked, and
compiling takes a third of the time. This is the one file that relies on numba's internals, which
is why pyproject.toml caps numba's version.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import extending, types
from numba.core import codegen, compiler, registry
from numba.core.typing import templates

from .kernels import FUNCTIONS

STAND_INS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""Kernels that are compiled from other source than Python runs."""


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
    flags.nrt, flags.forceinline = FUNCTIONS[function]
    target = registry.cpu_target
    library = _Unfinished(target.target_context.codegen(), function.__name__)
    source = STAND_INS.get(function, function)
    contexts = (target.typing_context, target.target_context)
    return compiler.compile_internal(*contexts, library, source, arguments, None, flags, {})


@cache
def _template(function: Callable[..., Any], *receiver: Any) -> type:
    """The typing and lowering of a call to `function`, as a method if there is a `receiver`."""

    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = (function, *receiver)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError("a kernel takes positional arguments only")
            result = _compile(function, (*receiver, *map(types.unliteral, arguments)))
            signature = result.signature.replace(pysig=inspect.signature(function))
            return signature.as_method() if receiver else signature

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if receiver and len(receiver[0]) == 0:  # numba takes an empty tuple for no receiver
            arguments = [context.make_tuple(builder, receiver[0], []), *arguments]
        result = _compile(function, tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    extending.lower_builtin(Call.key, types.VarArg(types.Any))(emit)
    return Call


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
