"""The principal submatrix of A on a rank's own rows and its ghosts, which the serial code can work on.

It keeps the global order, so every submatrix is the one that a serial run gathers.
"""

import numpy as np
import scipy.sparse as sp

from ..errors import TooLargeError
from ..inputs import CheckedMatrix
from ..inputs.sparse import compressed, diagonal_positions
from ..kernels import distributed as kernels
from ..kernels.layout import Rows
from .block import Block

_MOST_ENTRIES = np.iinfo(np.int32).max


def _find(ghosts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The place of each column among the ghosts, or -1."""
    places = ghosts.searchsorted(columns)
    return np.where(np.append(ghosts, -1)[places] == columns, places, -1)


def _ghost_rows(
    block: Block, ghosts: np.ndarray, numbers: np.ndarray, diagonal: np.ndarray, couplings: np.ndarray, offset: int
) -> sp.csr_array:
    """The ghosts' rows in local numbers: their diagonal, their couplings both ways, and the mirror of our entries."""
    own = block.entries(block.outside)
    reached = _find(ghosts, own["column"])
    own, reached = own[reached >= 0], reached[reached >= 0]
    later = _find(ghosts, couplings["column"])
    couplings, later = couplings[later >= 0], later[later >= 0]
    earlier = ghosts.searchsorted(couplings["row"])
    rows = [np.arange(len(ghosts)), earlier, later, reached]
    columns = [numbers, numbers[later], numbers[earlier], own["row"] - block.first + offset]
    values = [diagonal, couplings["value"], couplings["value"].conj(), own["value"].conj()]
    places = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.concatenate(values), places), shape=(len(ghosts), len(ghosts) + block.size))


def local_matrix(
    block: Block, ghosts: np.ndarray, diagonal: np.ndarray, couplings: np.ndarray, rounding: float
) -> tuple[CheckedMatrix, slice]:
    """The matrix, and the block's place in it. diagonal is that of the ghosts."""
    offset, size = int(ghosts.searchsorted(block.first)), len(ghosts) + block.size
    owned = slice(offset, offset + block.size)
    numbers = np.r_[:offset, owned.stop : size]
    outer = _ghost_rows(block, ghosts, numbers, diagonal, couplings, offset)
    places = np.append(numbers, -1)[_find(ghosts, block.csr.indices[block.outside])]
    inner_count, head = block.csr.nnz - int((places < 0).sum()), int(outer.indptr[offset])
    count, tail = inner_count + outer.nnz, head + inner_count
    if count > _MOST_ENTRIES:
        raise TooLargeError("one rank's rows and the entries that they reach number 2³¹ or more; use more ranks")

    starts, indices, values = np.empty(size + 1, np.int32), np.empty(count, np.int32), np.empty(count, block.csr.dtype)
    starts[: offset + 1], starts[owned.stop :] = outer.indptr[: offset + 1], outer.indptr[offset:] + inner_count
    for whole, part in (indices, outer.indices), (values, outer.data):
        whole[:head], whole[tail:] = part[:head], part[head:]
    upper = np.empty(size, np.int32)
    upper[numbers] = diagonal_positions(outer, numbers)
    upper[owned.stop :] += inner_count
    kernels.renumber(
        Rows(*block.arrays),
        block.first,
        offset,
        places.astype(np.int64, copy=False),
        Rows(starts, indices, values, upper),
    )

    csr = compressed(sp.csr_array, (size, size), starts, indices, values)
    own_rows = np.arange(block.first, block.stop, dtype=ghosts.dtype)
    numbering = np.concatenate([ghosts[:offset], own_rows, ghosts[offset:]])
    return CheckedMatrix(csr, csr, upper, rounding, numbering=numbering), owned
