"""What the multigrid kernels share: rows that are being summed, and rows that are being written."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..signatures import OneOf, Out, int32, uint8, uint32

# Numba makes a float of the sum of a signed and an unsigned integer.
ZERO: Any = np.uint64(0)
ONE: Any = np.uint64(1)

# The unknowns at a coarse node. Loops over them are unrolled for the widths listed.
Width: Any = OneOf(1, 2, 3, 4, 6, int)

_Value = TypeVar("_Value")


class Accumulator(NamedTuple, Generic[_Value]):
    """A sparse row being summed. The marks and sums are zero between rows.

    A column is listed without a branch: it is always written, and the list grows only if it had no mark.
    """

    marks: Out[uint8]
    indices: Out[uint32]
    sums: Out[_Value]


class Band(NamedTuple, Generic[_Value]):
    """Where a kernel puts its rows: each one's length at its own number, and the entries one after another."""

    lengths: Out[int32]
    indices: Out[uint32]
    values: Out[_Value]
