"""Marks for the code that runs both compiled and as plain Python.

A marked function stays an ordinary function, so it also runs on extended-precision numbers. The
compiler makes it callable from compiled code when it first has something to compile. Kernels
allocate nothing, which lets numba leave out its reference counting.
"""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import Any, NamedTuple, TypeVar, cast

from .ordered import IS_ON, in_lanes

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


class Mode(NamedTuple):
    """How a kernel is to be compiled. The decorators below explain the fields."""

    allocates: bool = False
    inline: bool = False
    lanewise: bool = False
    streaming: bool = False


FUNCTIONS: dict[Callable[..., Any], Mode] = {}
STAND_INS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""Maps a kernel to the function that is compiled in its place, where the two differ."""


def kernel(function: Function) -> Function:
    """Mark a function that compiled code may call."""
    FUNCTIONS[function] = Mode()
    return function


def inline_kernel(function: Function) -> Function:
    """Mark a kernel to be inlined. Use it where a call would copy the fields of a component."""
    FUNCTIONS[function] = Mode(inline=True)
    return function


def lanewise(function: Function) -> Function:
    """Mark a kernel that is compiled to one pass of vector instructions, by ``lanes``.

    The kernel must be one loop over the size of its last vector. The loop may touch only element i
    of each vector, and must not branch. It may return sums that start from 0, each of which is
    added in a fixed order.
    """

    @wraps(function)
    def marked(*arguments: Any) -> Any:
        return in_lanes(function, arguments) if IS_ON.get() else function(*arguments)

    FUNCTIONS[marked], STAND_INS[marked] = Mode(lanewise=True), function
    return cast(Function, marked)


def streaming(function: Function) -> Function:
    """Mark a `lanewise` kernel whose loop also prefetches its vectors.

    Use it where the loop does so much with each element of long vectors that the processor's own
    prefetching falls behind. On short vectors it costs a little.
    """
    marked = lanewise(function)
    FUNCTIONS[marked] = Mode(lanewise=True, streaming=True)
    return marked


def allocating_kernel(function: Function) -> Function:
    """Mark a kernel that needs temporary arrays, as LAPACK calls do. It must not return one."""
    FUNCTIONS[function] = Mode(allocates=True)
    return function


def component(named_tuple: Class) -> Class:
    """Mark a component: a `NamedTuple` whose public methods are kernels."""
    for name, member in vars(named_tuple).items():
        if isfunction(member) and not name.startswith("_"):
            inline_kernel(member)
    return named_tuple
