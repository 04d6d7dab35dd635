"""Turns a `lanewise` kernel into vector instructions, the same on every processor.

The kernel's own source is run once on stand-ins for its arguments, whose arithmetic emits machine
code. Sums are vectorised in a fixed order and without fused multiply-adds. Left to the compiler or
to BLAS they would depend on the processor, and a run made on a cluster could not be replayed bit
for bit on a laptop. The loops also go without the checks for overlap and the unrolling that the
compiler would add, which on short vectors cost more than the arithmetic.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..marks import FUNCTIONS, STAND_INS
from ..ordered import WIDTH, chain_count
from .llvm import DOUBLE, INT, POINTER, WORD

# A `streaming` loop prefetches _AHEAD elements ahead, once for each cache line of _LINE elements.
_AHEAD, _LINE = 320, 8


def _operator(instruction: str, *condition: str, reflected: bool = False) -> Callable[..., Any]:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        operands = [self.value, self.like(other)][:: -1 if reflected else 1]
        return Lanes(self.builder, getattr(self.builder, instruction)(*condition, *operands))

    return apply


class Lanes:
    """A few neighbouring numbers, or truth values, in a register."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Any) -> Any:
        """Return `other` as an operand of this width. A constant is repeated in every lane."""
        if isinstance(other, Lanes):
            return other.value
        width = self.value.type.count
        return ir.VectorType(DOUBLE, width)([float(other)] * width)

    def select(self, a: Any, b: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.select(self.value, self.like(a), self.like(b)))

    def __bool__(self) -> bool:
        raise TypeError("a lanewise kernel cannot branch; use choose")

    def __abs__(self) -> "Lanes":
        return (self < 0).select(-self, self)  # type: ignore[no-any-return]

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __radd__(self, other: float) -> "Lanes":
        return self if other == 0 else self + other  # a sum's first term is added to 0

    __add__, __sub__ = _operator("fadd"), _operator("fsub")
    __mul__, __truediv__ = _operator("fmul"), _operator("fdiv")
    __rsub__, __rmul__ = _operator("fsub", reflected=True), _operator("fmul")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lt__, __le__ = _operator("fcmp_ordered", "<"), _operator("fcmp_ordered", "<=")
    __gt__, __ge__ = _operator("fcmp_ordered", ">"), _operator("fcmp_ordered", ">=")
    __eq__, __ne__ = _operator("fcmp_ordered", "=="), _operator("fcmp_unordered", "!=")
    __hash__ = None  # type: ignore[assignment]


class _Window:
    """Stands in for a vector. Its one element is the `width` elements from `first` on."""

    def __init__(self, builder: Any, data: Any, first: Any, width: int) -> None:
        self._builder, self._kind = builder, ir.VectorType(data.type.pointee, width)
        self._place = builder.bitcast(builder.gep(data, [first]), self._kind.as_pointer())

    def __getitem__(self, i: int) -> Lanes:
        builder, kind = self._builder, self._kind
        if kind.element == DOUBLE:
            return Lanes(builder, builder.load(self._place, align=8))
        flags = builder.load(self._place, align=1)
        return Lanes(builder, builder.icmp_unsigned("!=", flags, kind(None)))

    def __setitem__(self, i: int, lanes: Lanes) -> None:
        self._builder.store(lanes.value, self._place, align=8)


def suits(function: Callable[..., Any], kinds: Sequence[Any]) -> bool:
    """Whether `function` is `lanewise`, and gets only contiguous vectors of doubles or flags."""
    if not FUNCTIONS[function].lanewise:
        return False
    arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
    shaped = all(array.ndim == 1 and array.is_contig for array in arrays)
    return shaped and all(array.dtype in (types.float64, types.boolean) for array in arrays)


def signature(function: Callable[..., Any], kinds: Sequence[Any]) -> Any:
    """Give the kernel's numba signature.

    A kernel returns nothing, a sum or a tuple of sums. Running it on empty vectors shows which.
    """
    empty = (np.zeros(0) if isinstance(kind, types.Array) else 0.0 for kind in kinds)
    sums = STAND_INS[function](*empty)
    if isinstance(sums, tuple):
        return types.UniTuple(types.float64, len(sums))(*kinds)
    return (types.none if sums is None else types.float64)(*kinds)


def emit(
    function: Callable[..., Any], context: Any, builder: Any, call: Any, values: Sequence[Any]
) -> Any:
    """Emit the kernel's loop in place of a call to it, and return its result."""
    loop = _Loop(function, context, builder, call.args, values)
    if call.return_type == types.none:
        loop.repeat([[], []])
        loop.finish(2 * WIDTH, [], [])
        return context.get_dummy_value()

    def pairwise(a: Any, b: Any, c: Any, d: Any) -> Any:
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    def variables(initial: Sequence[Any]) -> list[Any]:
        return [cgutils.alloca_once_value(builder, value) for value in initial]

    count = getattr(call.return_type, "count", 1)
    zeros = [ir.VectorType(DOUBLE, WIDTH)(None)] * count
    chains = [variables(zeros) for _ in range(chain_count(count))]
    loop.repeat(chains)
    wide, narrow = chains[0], variables([DOUBLE(0)] * count)
    if len(chains) > 1:
        wide = variables([pairwise(*map(builder.load, each)) for each in zip(*chains, strict=True)])
    loop.finish(len(chains) * WIDTH, wide, narrow)
    sums = []
    for most, rest in zip(map(builder.load, wide), map(builder.load, narrow), strict=True):
        sums.append(builder.fadd(_across(builder, most), rest))
    if call.return_type == types.float64:
        return sums[0]
    return context.make_tuple(builder, call.return_type, sums)


def _across(builder: Any, vector: Any) -> Any:
    """(a + b) + (c + d) for the four lanes of `vector`."""
    swapped = builder.shuffle_vector(vector, vector, ir.VectorType(INT, WIDTH)([1, 0, 3, 2]))
    pairs = builder.fadd(vector, swapped)
    return builder.fadd(*(builder.extract_element(pairs, INT(k)) for k in (0, 2)))


class _Loop:
    """Emits a kernel's loop: `repeat` covers most of the elements, and `finish` the rest."""

    def __init__(
        self,
        function: Callable[..., Any],
        context: Any,
        builder: Any,
        kinds: Sequence[Any],
        values: Sequence[Any],
    ) -> None:
        self._function, self._is_streaming = STAND_INS[function], FUNCTIONS[function].streaming
        self._builder, self._arguments = builder, []
        for position, (kind, value) in enumerate(zip(kinds, values, strict=True)):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                self._arguments.append(array.data)
                self._size, self._last_vector = array.nitems, position
            else:
                self._arguments.append(context.cast(builder, value, kind, types.float64))

    def repeat(self, chains: list[list[Any]]) -> None:
        """Emit the main loop. Each turn adds WIDTH elements to each chain of running sums."""
        builder, stride = self._builder, WIDTH * len(chains)
        last = builder.and_(self._size, WORD(-stride))
        with cgutils.for_range_slice(builder, WORD(0), last, WORD(stride)) as (index, _):
            for k, sums in enumerate(chains):
                if self._is_streaming and k * WIDTH % _LINE == 0:
                    self._fetch(builder.add(index, WORD(k * WIDTH + _AHEAD)))
                self._add(builder.add(index, WORD(k * WIDTH)), WIDTH, sums)
            body = builder.block
        _forbid_unrolling(body.terminator, builder.module)

    def _fetch(self, index: Any) -> None:
        """Prefetch element `index` of each vector. An index past the end is harmless."""
        builder = self._builder
        kind = ir.FunctionType(ir.VoidType(), [POINTER, INT, INT, INT])
        fetch = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        for vector in self._arguments:
            if vector.type != DOUBLE:
                place = builder.bitcast(builder.gep(vector, [index]), POINTER)
                # The three flags mean: for reading, keep in every cache, and data rather than code.
                builder.call(fetch, [place, INT(0), INT(3), INT(1)])

    def finish(self, stride: int, wide: list[Any], narrow: list[Any]) -> None:
        """Emit code for the last elements, of which there are fewer than `stride`.

        Each bit of their count gets one straight block of code, since a loop this short costs more.

        Whole vectors are added to the sums `wide`, and single elements in turn to `narrow`.
        """
        builder = self._builder
        while stride := stride // 2:
            is_left = builder.icmp_unsigned("!=", builder.and_(self._size, WORD(stride)), WORD(0))
            with builder.if_then(is_left):
                first = builder.and_(self._size, WORD(-2 * stride))
                for k in range(0, stride, WIDTH):
                    sums = wide if stride >= WIDTH else narrow
                    self._add(builder.add(first, WORD(k)), min(stride, WIDTH), sums)

    def _add(self, first: Any, width: int, sums: list[Any]) -> None:
        builder = self._builder
        for running, term in zip(sums, self._trace(first, width), strict=True):
            elements = (builder.extract_element(term.value, INT(k)) for k in range(width))
            for addend in [term.value] if width == WIDTH else elements:
                builder.store(builder.fadd(builder.load(running), addend), running)

    def _trace(self, first: Any, width: int) -> Sequence[Lanes]:
        """Run the kernel on stand-ins for `width` elements, and return the terms of its sums."""
        builder, stand_ins = self._builder, list[Any]()
        for argument in self._arguments:
            if argument.type == DOUBLE:
                copies = ir.VectorType(DOUBLE, width)(None)
                for k in range(width):
                    copies = builder.insert_element(copies, argument, INT(k))
                stand_ins.append(Lanes(builder, copies))
            else:
                stand_ins.append(_Window(builder, argument, first, width))
        stand_ins[self._last_vector].size = 1
        terms = self._function(*stand_ins)
        return [terms] if isinstance(terms, Lanes) else terms or []


def _forbid_unrolling(branch: Any, module: Any) -> None:
    hint = module.add_metadata(["llvm.loop.unroll.disable"])
    loop = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM knows a loop's node by its reference to itself
    branch.set_metadata("llvm.loop", loop)
