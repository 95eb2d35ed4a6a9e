"""The bundles of arrays that the set-up kernels take."""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from .lanes import WIDTH


class Rows(NamedTuple):
    """A Hermitian matrix by sorted rows. Kernels read its upper triangle."""

    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray  # float64; a complex value is two of them
    upper: np.ndarray  # where each row's diagonal is, or would be
    parts: int  # 1 if real, 2 if complex


class Pattern(NamedTuple):
    """The sorted rows of each column of the result."""

    starts: np.ndarray
    rows: np.ndarray


class Groups(NamedTuple):
    """Columns that share a submatrix. Each group is a linked list, named by its first column."""

    following: np.ndarray  # the group's next column, or -1
    members: np.ndarray  # the group's size at its first column, and 0 elsewhere


class Workspace(NamedTuple):
    """One thread's scratch memory."""

    place: np.ndarray  # for each row of A: 1 + its place in the submatrix, or 0
    batch: np.ndarray  # the group in each lane
    dense: np.ndarray  # a packed lower triangle in each lane, after one spare element
    vectors: np.ndarray  # rows of lanes
    rule: np.ndarray  # each lane's shifts and weights
    pivots: np.ndarray  # of the shifted tridiagonal matrices
    single: np.ndarray  # the vector of a submatrix that is worked on alone
    scalars: np.ndarray  # for each lane: its size and its factor
    clock: np.ndarray  # nanoseconds spent gathering, and in all


def _aligned(spare: np.ndarray) -> np.ndarray:
    skip = -spare.__array_interface__["data"][0] // 8 % WIDTH
    return spare[skip : skip + len(spare) - WIDTH]


def aligned_empty(count: int) -> np.ndarray:
    """Doubles that start on a cache line, so that no vector load straddles two."""
    return _aligned(np.empty(count + WIDTH))


def aligned_zeros(*shape: int) -> np.ndarray:
    return _aligned(np.zeros(math.prod(shape) + WIDTH)).reshape(shape)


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
