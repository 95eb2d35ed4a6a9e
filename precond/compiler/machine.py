"""The instructions of kernels/machine.py. Those that differ between systems are calls to boundary.c."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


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


def _system_call(name: str) -> Any:
    @intrinsic
    def call(_: Any) -> Any:
        return types.int64(), lambda context, builder, *_: _external(builder, name, _INT64)

    return call


SYSTEM_CALLS = "precond_pause", "precond_give_way", "precond_nanoseconds"
pause, give_way, nanoseconds = map(_system_call, SYSTEM_CALLS)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_slot(context, builder, signature, values), cgutils.voidptr_t)
        _external(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(3), _INT32(1))
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


def _array(context: Any, builder: Any, kind: types.Array, data: Any, length: Any) -> Any:
    view = context.make_array(kind)(context, builder)
    size = _INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    context.populate_array(view, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
    return view._getvalue()


@intrinsic
def array_at(_: Any, address: Any, length: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.inttoptr(values[0], context.get_data_type(kind.dtype).as_pointer())
        return _array(context, builder, kind, data, values[1])

    return kind(types.int64, types.int64, dtype), emit


@intrinsic(prefer_literal=True)
def on_stack(_: Any, length: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(context.get_data_type(kind.dtype), length.literal_value)
        data.align = 64
        return _array(context, builder, kind, data, _INT64(length.literal_value))

    return (kind(length, dtype), emit) if isinstance(length, types.IntegerLiteral) else None


@intrinsic
def chosen(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(yes.bitwidth)
        mask, (first, second) = builder.sext(values[0], bits), (builder.bitcast(value, bits) for value in values[1:])
        return builder.bitcast(builder.xor(second, builder.and_(mask, builder.xor(first, second))), values[1].type)

    return yes(types.boolean, yes, yes), emit


@intrinsic
def fused_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    double = types.float64
    return double(double, double, double), lambda context, builder, _, values: builder.fma(*values)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])


def _run(context: Any, builder: Any, kind: Any, array: Any, first: Any, length: Any) -> Any:
    """The address of array[first : first + length]."""
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in first, builder.add(first, builder.sub(length, _INT64(1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.gep(view.data, [first])


@intrinsic
def bytes_between(_: Any, text: Any, first: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_BYTE, 64)
        lows, highs = (
            builder.shuffle_vector(single, single, ir.VectorType(_INT32, 64)(None))
            for single in (builder.insert_element(vector(None), value, _INT32(0)) for value in values[2:])
        )
        address = builder.bitcast(_run(context, builder, text, *values[:2], _INT64(64)), vector.as_pointer())  # type: ignore[call-arg]
        offsets = builder.sub(builder.load(address, align=1, typ=vector), lows)
        return builder.bitcast(builder.icmp_unsigned("<=", offsets, builder.sub(highs, lows)), _INT64)

    return types.uint64(text, types.int64, types.uint8, types.uint8), emit


@intrinsic(prefer_literal=True)
def add_multiple(_: Any, y: Any, i: Any, factor: Any, x: Any, j: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = _run(context, builder, y, values[0], values[1], values[5])
        source = _run(context, builder, x, values[3], values[4], values[5])
        if y.dtype == types.complex128 or not isinstance(width, types.IntegerLiteral):
            combine = y.dtype(y.dtype, y.dtype, x.dtype)
            with cgutils.for_range(builder, values[5]) as loop:
                to, of = builder.gep(target, [loop.index]), builder.gep(source, [loop.index])
                terms = builder.load(to), values[2], builder.load(of)
                builder.store(context.compile_internal(builder, lambda a, b, c: a + b * c, combine, terms), to)
            return context.get_dummy_value()
        doubles, stored = (ir.VectorType(context.get_data_type(kind.dtype), width.literal_value) for kind in (y, x))
        to, of = builder.bitcast(target, doubles.as_pointer()), builder.bitcast(source, stored.as_pointer())
        run = builder.load(of, align=4, typ=stored)
        factors = doubles(None)
        for k in range(width.literal_value):
            factors = builder.insert_element(factors, values[2], _INT32(k))
        product = builder.fmul(factors, run if stored == doubles else builder.fpext(run, doubles))
        builder.store(builder.fadd(builder.load(to, align=8, typ=doubles), product), to, align=8)
        return context.get_dummy_value()

    return (types.void(y, types.uint64, y.dtype, x, types.uint64, types.int64), emit) if y.mutable else None
