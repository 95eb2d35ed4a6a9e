"""One signature of a kernel as LLVM bitcode, with the entry point `int entry(int64_t *words)` that boundary.c calls.

The words hold the arguments in order: a number in one, and an array as its address and then its shape. The results
replace them. The entry point returns 0, or 1 if the kernel raised, which only a check of bounds can make it do.

This rewrites the kernels' modules, so it runs only in the build's worker processes.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from ..kernels.declare import Inlined, Instruction, Step
from ..kernels.library import KernelError
from ..kernels.signatures import Array, Record, Type
from . import fingerprint, lanes, machine

NUMBA_VERSION = "0.68.1"  # as in pyproject.toml

_WORD, _STATUS = ir.IntType(64), ir.IntType(32)
_MOST_WORDS = 256  # as in boundary.c
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}
# Without Numba's runtime a kernel cannot allocate, and counts no references.
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


@cache
def _compiled(step: Step) -> Any:
    if isinstance(step, Instruction):
        return (vars(lanes) | vars(machine))[step.function.__name__]
    return numba.njit(inline="always" if isinstance(step, Inlined) else "never", **_OPTIONS)(step.function)


@cache
def _prepare() -> None:
    # NumPy 1 gives other types to the constants that are frozen into kernels.
    if numba.__version__ != NUMBA_VERSION or np.__version__.startswith("1."):
        raise KernelError(
            f"the kernels are built by Numba {NUMBA_VERSION} with NumPy 2, not {numba.__version__} with "
            f"{np.__version__}; install those, or let `pip install -e .` fetch them for the build"
        )
    # Numba links each compiled kernel into this process, and aborts if it calls an unknown function. The functions of
    # boundary.c exist only in the finished library, so they get a dummy address. No kernel is ever run here.
    for symbol in machine.SYSTEM_CALLS:
        binding.add_symbol(symbol, 1)
    fingerprint.signatures()
    for module in fingerprint.kernel_modules():
        vars(module).update({name: _compiled(step) for name, step in vars(module).items() if isinstance(step, Step)})


def _numba_type(kind: Type) -> Any:
    if isinstance(kind, Array):
        return types.Array(numba.from_dtype(kind.dtype), kind.rank, "C", readonly=not kind.writable)
    if isinstance(kind, Record):
        fields = [_numba_type(field) for field in kind.fields]
        return types.BaseTuple.from_types(fields, None if kind.cls is tuple else kind.cls)
    return _NUMBERS[kind] if isinstance(kind, type) else types.literal(kind)


def _unpack(context: Any, builder: Any, kind: Any, slots: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_unpack(context, builder, field, slots) for field in kind])
    word = builder.load(next(slots), typ=_WORD)
    if isinstance(kind, types.Array):
        view, shape = context.make_array(kind)(context, builder), [builder.load(next(slots)) for _ in range(kind.ndim)]
        strides = [size := _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(word, view.data.type)
        context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return view._getvalue()
    if isinstance(kind, types.IntegerLiteral):
        return _WORD(kind.literal_value)
    if kind == types.float64:
        return builder.bitcast(word, ir.DoubleType())
    return builder.icmp_signed("!=", word, _WORD(0)) if kind == types.boolean else word


def _pack(context: Any, builder: Any, value: Any, found: Any, declared: Any, slots: Iterator[Any]) -> None:
    if isinstance(declared, types.BaseTuple):
        for part in zip(cgutils.unpack_tuple(builder, value), found, declared, strict=True):
            _pack(context, builder, *part, slots)
    elif declared == types.float64:
        builder.store(builder.bitcast(context.cast(builder, value, found, declared), _WORD), next(slots))
    else:
        builder.store(context.cast(builder, value, found, types.int64), next(slots))


def bitcode(name: str) -> bytes:
    _prepare()
    kernel, signature = fingerprint.signatures()[name]
    arguments = tuple(_numba_type(field) for field in signature.arguments.fields)
    _compiled(kernel).compile(arguments)
    compiled = _compiled(kernel).overloads[arguments]
    context, returned = compiled.target_context, compiled.signature.return_type

    module = context.create_module("entry")
    entry = ir.Function(module, ir.FunctionType(_STATUS, [_WORD.as_pointer()]), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())

    def slots() -> Iterator[Any]:
        yield from (builder.gep(entry.args[0], [_WORD(k)]) for k in range(_MOST_WORDS))
        raise KernelError(f"{kernel.name} has more arguments than fit in {_MOST_WORDS} words")

    given = slots()
    values = [_unpack(context, builder, kind, given) for kind in arguments]
    callee = context.declare_function(module, compiled.fndesc)
    status, result = context.call_conv.call_function(builder, callee, returned, arguments, values)
    if signature.result is not None:
        _pack(context, builder, result, returned, _numba_type(signature.result), slots())
    builder.ret(builder.zext(status.is_error, _STATUS))

    linked = binding.parse_assembly(str(module))
    linked.link_in(binding.parse_assembly(compiled.library.get_llvm_str()))
    linked.verify()
    return bytes(linked.as_bitcode())
