"""The bundles of arrays that kernels take."""

import math
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .lanes import WIDTH
from .signatures import In, Out, float64, int32, int64, uint32

_Index = TypeVar("_Index")
_Value = TypeVar("_Value")
NOT_LOCATED = np.empty(0, np.int32)


class Rows(NamedTuple, Generic[_Index, _Value]):
    """Compressed sparse rows. Indices that are viewed as unsigned save a kernel the check for negative ones."""

    starts: In[_Index]
    indices: In[_Index]
    values: In[_Value]
    upper: In[int32] = NOT_LOCATED  # if the rows are sorted: where each one's diagonal is, or would be
    parts: int = 1  # 2 if the values are complex, and each is stored as two doubles


class Pattern(NamedTuple):
    """The sorted rows of each column of the result."""

    starts: In[int32]
    rows: In[int32]


class Groups(NamedTuple):
    """Columns that share a submatrix. Each group is a linked list, named by its first column."""

    following: In[int32]  # the group's next column, or -1
    members: In[int32]  # the group's size at its first column, and 0 elsewhere


class Workspace(NamedTuple):
    """One thread's scratch memory."""

    place: Out[uint32]  # for each row of A: 1 + its place in the submatrix, or 0
    batch: Out[int64]  # the group in each lane
    dense: Out[float64]  # a packed lower triangle in each lane, after one spare element
    vectors: Out[float64, 2]  # rows of lanes
    rule: Out[float64, 2]  # each lane's shifts and weights
    pivots: Out[float64]  # of the shifted tridiagonal matrices
    single: Out[float64]  # the vector of a submatrix that is worked on alone
    scalars: Out[float64, 2]  # for each lane: its size and its factor
    clock: Out[int64]  # nanoseconds spent gathering, and in all


def aligned(spare: np.ndarray) -> np.ndarray:
    """All but eight of these doubles, from the first one that begins a cache line."""
    skip = -spare.__array_interface__["data"][0] // 8 % WIDTH
    return spare[skip : skip + len(spare) - WIDTH]


def aligned_empty(count: int) -> np.ndarray:
    """Doubles that start on a cache line, so that no vector load straddles two."""
    return aligned(np.empty(count + WIDTH))


def aligned_zeros(*shape: int) -> np.ndarray:
    return aligned(np.zeros(math.prod(shape) + WIDTH)).reshape(shape)


def new_workspace(n: int, batched: int, tridiagonal: int, single: int, shifts: int) -> Workspace:
    """For these most rows: of a batch, of a tridiagonal matrix, and of a submatrix that is worked on alone."""
    rows = max(batched, tridiagonal) + 1
    # Alone, a submatrix has its shifts across the lanes.
    pivots = max(shifts * (batched + 1), (shifts // WIDTH + 4) * rows * (shifts > 0))
    lengths = 1 + batched * (batched + 1) // 2, 10 * 4 * rows, 2 * (shifts + 4), pivots, single // WIDTH + 1
    memory, ends = aligned_empty(WIDTH * sum(lengths)), [0, *accumulate(lengths)]
    dense, vectors, rule, pivot_rows, vector = (memory[WIDTH * first : WIDTH * stop] for first, stop in pairwise(ends))
    return Workspace(
        place=np.zeros(n, np.uint32),
        batch=np.zeros(WIDTH, np.int64),
        dense=dense,
        vectors=vectors.reshape(10, -1),
        rule=rule.reshape(2, -1),
        pivots=pivot_rows,
        single=vector,
        scalars=np.zeros((2, WIDTH)),
        clock=np.zeros(2, np.int64),
    )
