"""One rank's rows, and the checks that need no other rank's entries.

Their columns keep the global numbers, so nothing here may make an array as long as a row is wide:
no transpose, no CSC, no list of columns as an index, and no sum of matrices whose rows are unsorted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, TooLargeError
from ..inputs import sparse
from ..inputs.matrix import DOUBLE_ROUNDING, SINGLE_ROUNDING
from ..kernels import distributed as kernels
from ..parallel.collectives import agreed, check_comm

NAME = "A_rows"


def index_type(n: int) -> np.dtype:
    """The type of a global index."""
    return np.dtype(np.int32 if n <= sparse.MAX_INDEX else np.int64)


@dataclass(frozen=True)
class Block:
    """Sorted rows of A from row `first` on, without stored zeros. The arrays may be the caller's."""

    csr: sp.csr_array
    first: int

    @property
    def size(self) -> int:
        return int(self.csr.shape[0])

    @property
    def stop(self) -> int:
        return self.first + self.size

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.csr.indptr, self.csr.indices, self.csr.data

    @cached_property
    def outside(self) -> np.ndarray:
        """The positions of the entries whose column is another rank's row."""
        search = self.csr.indices, self.first, self.stop
        positions = np.empty(kernels.find_outside(*search, np.empty(0, np.int32)), np.int32)
        kernels.find_outside(*search, positions)
        return positions

    def rows_at(self, positions: np.ndarray) -> np.ndarray:
        """The row, counted within the block, of each stored entry."""
        starts = self.csr.indptr
        return starts.searchsorted(positions.astype(starts.dtype, copy=False), side="right") - 1

    def entries(self, positions: np.ndarray) -> np.ndarray:
        """Stored entries as records with global places, fit to send."""
        index = self.csr.indices.dtype
        records = np.empty(len(positions), [("row", index), ("column", index), ("value", self.csr.dtype)])
        records["row"] = self.rows_at(positions) + self.first
        records["column"], records["value"] = self.csr.indices[positions], self.csr.data[positions]
        return records


def with_global_indices(csr: Any, dtype: Any) -> sp.csr_array:
    """The same rows in the types that every rank uses."""
    index, count = index_type(csr.shape[1]), csr.indptr[-1]
    if count > sparse.MAX_INDEX:
        raise TooLargeError(f"{NAME} has 2³¹ or more entries on one rank; use more ranks")
    arrays = (csr.indptr, index), (csr.indices[:count], index), (csr.data[:count], dtype)
    starts, indices, values = (np.require(array, kind, ["C", "A", "W"]) for array, kind in arrays)
    return sparse.compressed(sp.csr_array, csr.shape, starts, indices, values)


def _to_csr(A: Any) -> sp.csr_array:
    if A.shape[0] > sparse.MAX_INDEX or (sp.issparse(A) and A.format == "csr" and A.data.size > sparse.MAX_INDEX):
        raise TooLargeError(f"{NAME} has 2³¹ or more rows or entries on one rank; use more ranks")
    if A.shape[1] <= sparse.MAX_INDEX:
        return sparse.to_csr(A, NAME)
    # The serial check stops at 32-bit indices.
    A, kind = A if sp.issparse(A) else sp.coo_array(A), sparse.working_type(A.dtype)
    sparse.check_structure(A, NAME)
    if A.format != "csr":
        A = A.tocoo()
        A = sp.csr_array((A.data.astype(kind), A.coords), shape=A.shape)
    return with_global_indices(A, kind)


def check_rows(A_rows: Any) -> tuple[sp.csr_array, float]:
    """The rows as tidy CSR, and the asymmetry that their type's rounding can explain."""
    if A_rows is None:
        raise TypeError(f"{NAME} is None; a rank without rows passes scipy.sparse.csr_array((0, n))")
    if getattr(A_rows, "ndim", 2) != 2:
        raise InputError(f"{NAME} must be two-dimensional, n_local × n, but has shape {A_rows.shape}")
    given = sparse.as_matrix(A_rows, NAME)
    csr = _to_csr(given)
    if not (csr.has_canonical_format and (csr.data != 0).all()):
        csr = csr.copy()
        csr.sum_duplicates()
        csr.eliminate_zeros()
    return csr, SINGLE_ROUNDING if given.dtype.char in "efF" and csr.nnz else DOUBLE_ROUNDING


def row_edges(shapes: list[tuple[int, int]]) -> np.ndarray:
    """Where each rank's rows begin, and then n."""
    n = shapes[0][1]
    for rank, (_, width) in enumerate(shapes):
        if width != n:
            raise InputError(
                f"{NAME} must have all of A's columns on every rank, but has {n} on rank 0 and {width} on rank {rank}; "
                "give it the shape (n_local, n)"
            )
    edges = np.cumsum([0, *(height for height, _ in shapes)], dtype=np.int64)
    if edges[-1] != n:
        whole = all(height == n for height, _ in shapes)
        remedy = "pass each rank's own rows, A[first:stop], not the whole" if whole else "give each row to one rank"
        raise InputError(f"A must be square, but the ranks hold {edges[-1]} rows of {n} columns; {remedy}")
    if n == 0:
        raise InputError("A is empty (0 × 0); it needs at least one row")
    return edges


def check_intracomm(comm: Any) -> Any:
    if check_comm(comm) is None or comm.Is_inter():
        raise TypeError(
            f"comm must be an mpi4py intracommunicator, such as MPI.COMM_WORLD, not {comm!r}; "
            "without MPI, use SubmatrixPreconditioner or precond.solve"
        )
    return comm


def agree_on_blocks(csr: sp.csr_array, rounding: float, comm: Any) -> tuple[Block, np.ndarray, float]:
    """This rank's block in the common type, where each rank's begins, and the coarsest rounding. Collective."""
    shapes, types, roundings = zip(*comm.allgather((csr.shape, csr.dtype.char, rounding)), strict=True)
    edges = row_edges(list(shapes))
    with agreed(comm):
        block = Block(with_global_indices(csr, np.result_type(*set(types))), int(edges[comm.rank]))
    return block, edges, max(roundings)


def check_finite(block: Block) -> None:
    finite = np.isfinite(block.csr.data)
    if not finite.all():
        i, j, value = block.entries(finite.argmin(keepdims=True))[0]
        raise InputError(f"A[{i}, {j}] is {value}; every entry must be finite, not NaN or infinite")
