"""The bundles of arrays that the set-up kernels take."""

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
    scalars: np.ndarray  # for each lane: its size, its factor and its rule
    clock: np.ndarray  # nanoseconds spent gathering, and in all


def aligned_zeros(*shape: int) -> np.ndarray:
    """Doubles that start on a cache line, so that no vector load straddles two."""
    count = shape[0] * (shape[1] if len(shape) > 1 else 1)
    spare = np.zeros(count + WIDTH)
    skip = -spare.ctypes.data // 8 % WIDTH
    return spare[skip : skip + count].reshape(shape)


def new_workspace(n: int, dense_size: int, vector_size: int, shifts: int) -> Workspace:
    return Workspace(
        place=np.zeros(n, np.uint32),
        batch=np.zeros(WIDTH, np.int64),
        dense=aligned_zeros(WIDTH * (1 + dense_size * (dense_size + 1) // 2)),
        vectors=aligned_zeros(11, 4 * WIDTH * (vector_size + 1)),
        rule=aligned_zeros(2, WIDTH * shifts),
        scalars=np.zeros((3, WIDTH)),
        clock=np.zeros(2, np.int64),
    )
