"""The type of eight doubles, its operators, and the instructions of kernels/lanes.py."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from ..kernels.lanes import WIDTH

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_SPAN = ir.LiteralStructType([_VECTOR.as_pointer(), ir.IntType(64)])


def _declare(name: str, layout: ir.Type) -> types.Type:
    kind = type(name, (types.Type,), {"__module__": __name__})
    register_model(kind)(lambda manager, type_: models.PrimitiveModel(manager, type_, layout))
    return kind(name)


_lanes = _declare("LanesType", _VECTOR)
_singles = _declare("SinglesType", _SINGLES)
_mask = _declare("MaskType", ir.VectorType(ir.IntType(1), WIDTH))
_span = _declare("SpanType", _SPAN)
_read_only_span = _declare("ReadOnlySpanType", _SPAN)


def _lanes_of(array: types.Array) -> types.Type:
    return _singles if array.dtype == types.float32 else _lanes


def _widen(context: Any, builder: Any, value: Any, kind: types.Type, wanted: types.Type = _lanes) -> Any:
    """A number or eight singles as lanes of the wanted type."""
    if kind == wanted:
        return value
    if kind == _singles:
        return builder.fpext(value, _VECTOR)
    vector, number = (_SINGLES, types.float32) if wanted == _singles else (_VECTOR, types.float64)
    single = builder.insert_element(vector(None), context.cast(builder, value, kind, number), _INDEX(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INDEX, WIDTH)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    wanted = _singles if signature.return_type == _singles else _lanes
    return [_widen(context, builder, *pair, wanted) for pair in zip(values, signature.args, strict=True)]


def _call(builder: Any, name: str, values: list[Any]) -> Any:
    prototype = ir.FunctionType(result := values[0].type, [value.type for value in values])
    suffix = f"v{WIDTH}f{32 if result == _SINGLES else 64}"
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}"), values)


def _teach(function: Any, typer: Callable[..., Any]) -> None:
    template = type("Rule", (AbstractTemplate,), {"generic": lambda self, args, _: typer(*args)})
    infer_global(function)(template)


def _operator(function: Any, result: types.Type, emit: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    _teach(function, lambda *kinds: result(*kinds) if _lanes in kinds else None)
    for kinds in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes), (_lanes,):
        lower_builtin(function, *kinds)(lower)


for _name, _emit in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _prefix in "", "i":
        _operator(getattr(operator, _prefix + _name), _lanes, getattr(ir.IRBuilder, _emit))
_operator(operator.neg, _lanes, ir.IRBuilder.fneg)
_operator(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_operator(abs, _lanes, lambda builder, a: _call(builder, "fabs", [a]))
_teach(operator.add, lambda a, b: _singles(a, b) if a == b == _singles else None)
lower_builtin(operator.add, _singles, _singles)(lambda context, builder, _, values: builder.fadd(*values))


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(values[0], 1))
    return builder.gep(builder.extract_value(values[0], 0), [index])


_teach(operator.getitem, lambda span, index: _lanes(span, index) if span in (_span, _read_only_span) else None)
_teach(operator.setitem, lambda span, index, value: types.void(span, index, value) if span == _span else None)


@lower_builtin(operator.getitem, _span, types.Integer)
@lower_builtin(operator.getitem, _read_only_span, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature, values), align=8, typ=_VECTOR)


@lower_builtin(operator.setitem, _span, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _widen(context, builder, values[2], signature.args[2])
    builder.store(value, _element(context, builder, signature, values), align=8)
    return context.get_dummy_value()


@intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        span = builder.insert_value(_SPAN(None), builder.bitcast(view.data, _SPAN.elements[0]), 0)
        return builder.insert_value(span, builder.sdiv(view.nitems, view.nitems.type(WIDTH)), 1)

    span = _span if array.mutable else _read_only_span
    return (span(array), emit) if array.dtype == types.float64 and array.is_contig else None


def _address(context: Any, builder: Any, array: types.Array, value: Any, first: Any) -> tuple[Any, ir.Type]:
    """A pointer to the eight entries of an array that begin at `first`, and their LLVM vector type."""
    view = context.make_array(array)(context, builder, value)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, first, builder.sub(view.nitems, first.type(WIDTH - 1)))
    stored = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
    return builder.bitcast(builder.gep(view.data, [first]), stored.as_pointer()), stored


def _eight(context: Any, builder: Any, array: types.Array, value: Any, first: Any) -> Any:
    address, stored = _address(context, builder, array, value, first)
    return builder.load(address, align=4, typ=stored)


@intrinsic
def eight(_: Any, array: Any, first: Any) -> Any:
    return _lanes_of(array)(array, types.int64), lambda context, builder, _, own: _eight(context, builder, array, *own)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _eight(context, builder, array, values[0], builder.mul(values[1], values[1].type(WIDTH)))
        return _widen(context, builder, value, _lanes_of(array))

    return _lanes(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, first: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, stored = _address(context, builder, array, *values[:2])
        wide = _widen(context, builder, values[2], value)
        builder.store(wide if stored == _VECTOR else builder.fptrunc(wide, stored), address, align=4)
        return context.get_dummy_value()

    return (types.void(array, types.int64, value), emit) if array.mutable else None


@intrinsic
def gather(_: Any, array: Any, indices: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        address, stored = _address(context, builder, indices, *values[1:])
        listed = builder.bitcast(address, stored.element.as_pointer())
        result = context.get_value_type(signature.return_type)(None)
        for k in map(_INDEX, range(WIDTH)):
            index = builder.zext(builder.load(builder.gep(listed, [k])), view.nitems.type)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, view.nitems)
            result = builder.insert_element(result, builder.load(builder.gep(view.data, [index])), k)
        return result

    return _lanes_of(array)(array, indices, types.int64), emit


@intrinsic
def zeros_as(_: Any, array: Any) -> Any:
    return _lanes_of(array)(array), lambda context, *_: context.get_value_type(_lanes_of(array))(None)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _lanes(value), lambda *call: _operands(*call)[0]


@intrinsic
def lane_numbers(_: Any) -> Any:
    return _lanes(), lambda *call: _VECTOR([float(k) for k in range(WIDTH)])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    result = _singles if {a, b, c} <= {_singles, types.float32} else _lanes
    return result(a, b, c), lambda *call: _call(call[1], "fmuladd", _operands(*call))


@intrinsic
def exact_fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _lanes(a, b, c), lambda *call: _call(call[1], "fma", _operands(*call))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanes(a), lambda *call: _call(call[1], "sqrt", _operands(*call))


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _widen(context, builder, values[1], yes), _widen(context, builder, values[2], no)
        return builder.select(values[0], *choices)

    return _lanes(mask, yes, no), emit


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    return types.float64(a, types.int64), lambda context, builder, _, values: builder.extract_element(*values)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in 4, 2, 1:
        partners = ir.VectorType(_INDEX, WIDTH)([i ^ distance for i in range(WIDTH)])
        value = combine(value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, _INDEX(0))


@intrinsic
def total(_: Any, a: Any) -> Any:
    return types.float64(a), lambda context, builder, _, values: _fold(builder, values[0], builder.fadd)


@intrinsic
def largest(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fold(builder, values[0], lambda x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))

    return types.float64(a), emit


def _within(context: Any, builder: Any, array: types.Array, values: Any) -> tuple[Any, Any, Any]:
    """For eight entries from an index: their address, whether all exist, and the array."""
    view, first = context.make_array(array)(context, builder, values[0]), values[1]
    address = builder.bitcast(builder.gep(view.data, [first]), context.get_value_type(_lanes_of(array)).as_pointer())
    last = builder.add(first, first.type(WIDTH - 1))
    whole = builder.and_(builder.icmp_signed(">=", first, first.type(0)), builder.icmp_signed("<", last, view.nitems))
    return address, whole, view


def _each_existing(builder: Any, view: Any, first: Any, spare: Any, copy: Callable[[Any, Any], None]) -> None:
    """Call copy(entry's address, lane's address in spare) for the lanes that lie within the array."""
    lanes = builder.bitcast(spare, view.data.type)
    low = builder.select(builder.icmp_signed("<", first, first.type(0)), builder.neg(first), first.type(0))
    room = builder.sub(view.nitems, first)
    high = builder.select(builder.icmp_signed("<", room, room.type(WIDTH)), room, room.type(WIDTH))
    with cgutils.for_range_slice(builder, low, high, first.type(1)) as (k, _):
        copy(builder.gep(view.data, [builder.add(first, k)]), builder.gep(lanes, [k]))


@intrinsic
def window(_: Any, array: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, whole, view = _within(context, builder, array, values)
        vector = context.get_value_type(signature.return_type)
        result, spare = (cgutils.alloca_once(builder, vector) for _ in range(2))
        with builder.if_else(whole, likely=True) as (inside, at_an_end):
            with inside:
                builder.store(builder.load(address, align=4, typ=vector), result)
            with at_an_end:
                builder.store(vector(None), spare)
                _each_existing(
                    builder, view, values[1], spare, lambda entry, to: builder.store(builder.load(entry), to)
                )
                builder.store(builder.load(spare), result)
        return builder.load(result)

    return _lanes_of(array)(array, types.int64), emit
