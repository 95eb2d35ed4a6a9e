"""What the multigrid kernels share: compressed rows, and short runs of values as single vectors."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..jit import intrinsic

# Numba makes a float of the sum of a signed and an unsigned integer.
ZERO: Any = np.uint64(0)
ONE: Any = np.uint64(1)

# A tuple whose length is the width of a run. Its type carries that length, so loops over a run are unrolled.
Width = tuple[int, ...]


class Sparse(NamedTuple):
    """Compressed rows. Indices are viewed as unsigned, which saves the check for negative ones."""

    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class Accumulator(NamedTuple):
    """A sparse row being summed. The marks and sums are zero between rows.

    A column is listed without a branch: it is always written, and the list grows only if it had no mark.
    """

    marks: np.ndarray
    indices: np.ndarray
    sums: np.ndarray


class Band(NamedTuple):
    """Where a kernel puts its rows: each one's length at its own number, and the entries one after another."""

    lengths: np.ndarray
    indices: np.ndarray
    values: np.ndarray


@intrinsic
def add_multiple(_: Any, y: Any, i: Any, factor: Any, x: Any, j: Any, width: Any) -> Any:
    """y[i : i + w] += factor · x[j : j + w], where w = len(width)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = []
        for kind, array, index in (y, values[0], values[1]), (x, values[3], values[4]):
            view = context.make_array(kind)(context, builder, array)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, builder.add(index, index.type(len(width) - 1)), view.nitems)
            places.append(builder.gep(view.data, [index]))
        if y.dtype == types.complex128:
            combine = y.dtype(y.dtype, y.dtype, x.dtype)
            for k in range(len(width)):
                to, of = (builder.gep(place, [ir.IntType(64)(k)]) for place in places)
                terms = builder.load(to), values[2], builder.load(of)
                builder.store(context.compile_internal(builder, lambda a, b, c: a + b * c, combine, terms), to)
            return context.get_dummy_value()
        doubles, stored = (ir.VectorType(context.get_data_type(kind.dtype), len(width)) for kind in (y, x))
        to, of = builder.bitcast(places[0], doubles.as_pointer()), builder.bitcast(places[1], stored.as_pointer())
        run = builder.load(of, align=4, typ=stored)
        factors = doubles(None)
        for k in range(len(width)):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(k))
        product = builder.fmul(factors, run if stored == doubles else builder.fpext(run, doubles))
        builder.store(builder.fadd(builder.load(to, align=8, typ=doubles), product), to, align=8)
        return context.get_dummy_value()

    return types.void(y, types.uint64, y.dtype, x, types.uint64, width), emit
