"""Single passes over a block of sorted rows whose column indices are global. `first` is the block's first row."""

from itertools import product
from typing import Any

import numpy as np

from .declare import kernel, kernel_for
from .layout import Rows
from .signatures import (
    In,
    Index,
    OneOf,
    Out,
    Stored,
    Value,
    complex64,
    complex128,
    float32,
    float64,
    int32,
    int64,
    uint32,
    uint64,
)
from .structure import lower_bound

_Scalar: Any = OneOf(float32, float64, complex64, complex128)  # PETSc's


@kernel
def is_hermitian_inside(block: Rows[Index, Value], first: int, cursor: Out[int32], diagonal: Out[float64]) -> bool:
    """Whether the block's square part is Hermitian and has a full diagonal, which is then stored.

    cursor[k] walks along row k as the rows above it are read, and must arrive at its diagonal.
    """
    starts, indices, values = block[:3]
    size = len(cursor)
    for i in range(size):
        p = uint64(starts[i])
        while p < uint64(starts[i + 1]) and indices[p] < first:
            p += uint64(1)
        cursor[i] = p
    for i in range(size):
        own, end = uint64(cursor[i]), uint64(starts[i + 1])
        if own == end or indices[own] != first + i or values[own].imag != 0:
            return False
        diagonal[i] = values[own].real
        for p in range(own + uint64(1), end):
            if indices[p] >= first + size:
                break
            k = uint32(indices[p] - first)
            mirror = uint32(cursor[k])
            if mirror == starts[k + uint32(1)] or indices[mirror] != first + i:
                return False
            if values[mirror] != values[p].conjugate():
                return False
            cursor[k] += 1
    return True


@kernel
def find_outside(indices: In[Index], first: int, stop: int, out: Out[int32]) -> int:
    """Count the indices outside a range, and store as many of their positions as out has room for."""
    count = 0
    for chunk in range(0, len(indices), 256):
        some = indices[chunk : chunk + 256]
        found = 0
        for p in range(len(some)):
            found += (some[p] < first) | (some[p] >= stop)
        if found == 0 or count + found > len(out):
            count += found
            continue
        for p in range(len(some)):
            if some[p] < first or some[p] >= stop:
                out[count] = chunk + p
                count += 1
    return count


@kernel
def find_listed(indices: In[Index], begins: In[Index], ends: In[Index], listed: In[Index], out: Out[int32]) -> int:
    """Store the positions, within each span, of the indices that a sorted list has too. Returns their number.

    Each side skips ahead by searching, so a dense row costs no more than the list.
    """
    count = 0
    for span in range(len(begins)):
        p, end, q = np.int64(begins[span]), np.int64(ends[span]), 0
        while p < end:
            q = lower_bound(listed, q, len(listed), indices[p])
            if q == len(listed):
                break
            if listed[q] == indices[p]:
                out[count] = p
                count, p = count + 1, p + 1
            else:
                p = lower_bound(indices, p, end, listed[q])
    return count


@kernel
def renumber(
    block: Rows[Index, Value], first: int, offset: int, places: In[int64], local: Out[Rows[int32, Value]]
) -> None:
    """Copy the block into the local matrix from row offset on, whose start is set, and note the diagonals.

    places has the new column of each entry outside the square part, in order; -1 drops it.
    """
    starts, indices, values = block[:3]
    new_starts, new_indices, new_values = local[:3]
    size = len(starts) - 1
    q, outside = uint64(new_starts[offset]), 0
    for i in range(size):
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            column = indices[p] - first
            if column == i:
                local.upper[uint64(offset + i)] = q
            if uint64(column) < uint64(size):
                column += offset
            else:
                column, outside = places[outside], outside + 1
                if column < 0:
                    continue
            new_indices[q], new_values[q] = column, values[p]
            q += uint64(1)
        new_starts[uint64(offset + i + 1)] = q


@kernel
def look_up(table: In[Index], keys: In[int32], out: Out[Index]) -> None:
    """out = table[keys], without the 64-bit copy of the keys that NumPy makes."""
    for p in range(len(keys)):
        out[p] = table[uint32(keys[p])]


@kernel
def split_columns(
    block: Rows[Index, Stored], first: int, inside: Out[Rows[Index, Stored]], outside: Out[Rows[Index, Stored]]
) -> None:
    """Part the block into its square, numbered from zero, and the rest. inside may have the block's own entries."""
    starts, indices, values = block[:3]
    size = len(starts) - 1
    kept = moved = uint64(0)
    inside.starts[0] = outside.starts[0] = 0
    for i in range(size):
        for p in range(uint64(starts[i]), uint64(starts[i + 1])):
            if uint64(indices[p] - first) < uint64(size):
                inside.indices[kept], inside.values[kept] = indices[p] - first, values[p]
                kept += uint64(1)
            else:
                outside.indices[moved], outside.values[moved] = indices[p], values[p]
                moved += uint64(1)
        inside.starts[i + 1], outside.starts[i + 1] = kept, moved


@kernel_for(
    (Stored, _Scalar),
    *product((float32, float64), (float64, float32)),
    *product(Stored.choices, (complex128, complex64)),
)
def outer_products(columns: Rows[uint32, Stored], x: In[_Scalar], y: Out[_Scalar]) -> None:
    """y = K Kᴴ x as the sum of k (kᴴx) over K's columns k, each of which is then read from memory only once."""
    starts, rows, values = columns[:3]
    zero, one, two = y.dtype.type(0), uint64(1), uint64(2)
    for i in range(len(y)):
        y[i] = zero
    for j in range(len(starts) - 1):
        first, end = uint64(starts[j]), uint64(starts[j + 1])
        p, even, odd = first, zero, zero
        while p + one < end:
            even += values[p].conjugate() * x[rows[p]]
            odd += values[p + one].conjugate() * x[rows[p + one]]
            p += two
        if p < end:
            even += values[p].conjugate() * x[rows[p]]
        p, even = first, even + odd
        while p + one < end:
            y[rows[p]] += values[p] * even
            y[rows[p + one]] += values[p + one] * even
            p += two
        if p < end:
            y[rows[p]] += values[p] * even
