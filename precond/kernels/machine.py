"""What kernels need from the processor and the system: atomics, a clock, prefetching, raw arrays."""

import platform
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from ..system import clock_address, yield_address
from .jit import intrinsic

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")

# Kernels know the system's functions by these names alone.
binding.add_symbol("precond_give_way", yield_address())
binding.add_symbol("precond_clock", clock_address())


def _slot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(view.data, [values[1]])


def _checked_slot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if context.enable_boundscheck:
        view = context.make_array(signature.args[0])(context, builder, values[0])
        cgutils.do_boundscheck(context, builder, values[1], view.nitems)
    return _slot(context, builder, signature, values)


def _external(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    prototype = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), values)


def _atomic_update(operation: str) -> Any:
    @intrinsic
    def update(_: Any, array: Any, index: Any, value: Any) -> Any:
        """Change array[index] in one indivisible step, and return what it held."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            slot = _checked_slot(context, builder, signature, values)
            return builder.atomic_rmw(operation, slot, values[2], "acq_rel")

        return types.int64(array, types.int64, types.int64), emit

    return update


atomic_add = _atomic_update("add")
atomic_max = _atomic_update("max")
atomic_swap = _atomic_update("xchg")


@intrinsic
def atomic_load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_checked_slot(context, builder, signature, values), "acquire", 8, typ=_INT64)

    return types.int64(array, types.int64), emit


@intrinsic
def pause(_: Any) -> Any:
    """Tell the processor that this is a waiting loop."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        if _IS_X86:
            _external(builder, "llvm.x86.sse2.pause", ir.VoidType())
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def give_way(_: Any) -> Any:
    """Offer this core to another thread."""
    return types.int32(), lambda context, builder, *_: _external(builder, "precond_give_way", _INT32)


@intrinsic
def nanoseconds(_: Any) -> Any:
    """The monotonic clock."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        if sys.version_info < (3, 13):
            return _external(builder, "precond_clock", _INT64)
        moment = cgutils.alloca_once(builder, _INT64)
        _external(builder, "precond_clock", _INT32, moment)
        return builder.load(moment, typ=_INT64)

    return types.int64(), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading array[index]. Harmless past the array's end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_slot(context, builder, signature, values), cgutils.voidptr_t)
        _external(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


@intrinsic
def array_at(_: Any, address: Any, length: Any, dtype: Any) -> Any:
    """The array at an address. Its owner must outlive the view."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(kind)(context, builder)
        size = _INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        data = builder.inttoptr(values[0], view.data.type)
        context.populate_array(view, data=data, shape=[values[1]], strides=[size], itemsize=size, meminfo=None)
        return view._getvalue()

    return kind(types.int64, types.int64, dtype), emit


@intrinsic
def fused_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c with one rounding, on any processor."""
    double = types.float64
    return double(double, double, double), lambda context, builder, _, values: builder.fma(*values)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.int64(types.uint64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)
