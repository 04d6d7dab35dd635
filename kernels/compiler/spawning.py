"""The compiled versions of the functions in ``threads``. They use POSIX threads."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .. import threads
from ..marks import STAND_INS, inline_kernel
from .linking import KNOWS_INTERNALS
from .llvm import INT, POINTER, WORD, call_c

_JOB = ir.LiteralStructType([POINTER, WORD, WORD, INT])
_ARGUMENTS, _NUMBER, _THREAD, _REFUSED = range(4)


def _field(builder: Any, job: Any, field: int) -> Any:
    return cgutils.gep_inbounds(builder, job, 0, field)


def _entry_point(context: Any, module: Any, work: Any, kinds: Any) -> Any:
    """Emit the C function that a thread starts in. It calls `work` with one `_JOB`'s arguments."""
    from . import internals

    kind = ir.FunctionType(POINTER, [_JOB.as_pointer()])
    entry = ir.Function(module, kind, module.get_unique_name("job"))
    entry.linkage = "internal"
    entry.attributes.add("noinline")
    builder, (job,) = ir.IRBuilder(entry.append_basic_block()), entry.args
    place = builder.load(_field(builder, job, _ARGUMENTS))
    packed = builder.load(builder.bitcast(place, context.get_value_type(kinds).as_pointer()))
    values = [builder.load(_field(builder, job, _NUMBER)), *cgutils.unpack_tuple(builder, packed)]
    internals.call(context, builder, work, (types.int64, *kinds), values)
    builder.ret(POINTER(None))
    return entry


def _in_threads(context: Any, count: Any, work: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = _entry_point(context, builder.module, work, arguments)
        shared = builder.bitcast(cgutils.alloca_once_value(builder, values[2]), POINTER)
        jobs = cgutils.alloca_once(builder, _JOB, size=threads.MOST_THREADS)
        null = POINTER(None)
        with cgutils.for_range(builder, values[0]) as loop:
            job = builder.gep(jobs, [loop.index])
            builder.store(shared, _field(builder, job, _ARGUMENTS))
            builder.store(loop.index, _field(builder, job, _NUMBER))
            builder.store(INT(1), _field(builder, job, _REFUSED))
            with builder.if_then(cgutils.is_true(builder, loop.index)):
                thread = _field(builder, job, _THREAD)
                refused = call_c(builder, "pthread_create", thread, null, entry, job)
                builder.store(refused, _field(builder, job, _REFUSED))
        # This thread does the first job, and any job for which the system refused a new thread.
        with cgutils.for_range(builder, values[0]) as loop:
            job = builder.gep(jobs, [loop.index])
            refused = cgutils.is_true(builder, builder.load(_field(builder, job, _REFUSED)))
            with builder.if_else(refused) as (here, elsewhere):
                with here:
                    builder.call(entry, [job])
                with elsewhere:
                    thread = builder.load(_field(builder, job, _THREAD))
                    call_c(builder, "pthread_join", thread, null)
        return context.get_dummy_value()

    return types.none(types.int64, work, arguments), emit


def _cut(context: Any, arguments: Any, first: Any, last: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed, first, last = values
        for position, kind in enumerate(arguments):
            if isinstance(kind, types.Array):
                vector = context.make_array(kind)(
                    context, builder, builder.extract_value(packed, position)
                )
                vector.data = builder.gep(vector.data, [first])
                vector.nitems = builder.sub(last, first)
                vector.shape = cgutils.pack_array(builder, [vector.nitems])
                packed = builder.insert_value(packed, vector._getvalue(), position)
        return packed

    return arguments(arguments, types.int64, types.int64), emit


_emit_in_threads, _emit_cut = map(extending.intrinsic, (_in_threads, _cut))


def _compiled_in_threads(count: Any, work: Any, arguments: Any) -> Any:
    return _emit_in_threads(count, work, arguments)


def _compiled_cut(arguments: Any, first: Any, last: Any) -> Any:
    return _emit_cut(arguments, first, last)


inline_kernel(threads.in_threads)
if KNOWS_INTERNALS:  # otherwise one thread does the jobs in turn
    STAND_INS[threads.in_threads] = _compiled_in_threads
STAND_INS[inline_kernel(threads.cut)] = _compiled_cut
