"""What a level's smoother and its coarsening both want to know about its matrix."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from ...kernels.multigrid import graph, nodes, splitting
from ...parallel.threads import Queue
from .bands import Filler, accumulator, arrays, collect, each_band
from .galerkin import mirrored

# Positive couplings over the diagonal, in the mean row. Linear elements on fair meshes stay under this.
NEARLY_M_MATRIX = 0.15


class RowSums(NamedTuple):
    largest: np.ndarray  # of -A[i, j]
    total: np.ndarray
    positive: np.ndarray  # with the diagonal


def row_sums(A: sp.csr_array, pool: Queue) -> RowSums:
    sums = RowSums(*np.empty((3, A.shape[0])))
    each_band(lambda first, stop: splitting.measure_rows(arrays(A), first, stop, *sums), A.indptr, pool)
    return sums


def absolute_product(A: sp.csr_array, x: np.ndarray, pool: Queue) -> np.ndarray:
    """|A| x."""
    y = np.empty(len(x))
    each_band(lambda first, stop: graph.absolute_sums(arrays(A), x, first, stop, y), A.indptr, pool)
    return y


class Couplings:
    """A level's matrix, with `size` unknowns at each node. Each fact is computed when it is first asked for."""

    def __init__(self, matrix: CheckedMatrix, size: int, pool: Queue, finer: "Couplings | None" = None) -> None:
        self.matrix, self.size, self.pool, self.diagonal = matrix, size, pool, matrix.diagonal()
        # Coarse levels of a hard problem are hard, even where their positive couplings are few.
        self._may_be_m_matrix = size == 1 and not matrix.is_complex and (finer is None or finer.nearly_m_matrix)

    @cached_property
    def rows(self) -> RowSums:
        return row_sums(self.matrix.csr, self.pool)

    @cached_property
    def nearly_m_matrix(self) -> bool:
        return self._may_be_m_matrix and bool((self.rows.positive / self.diagonal).mean() < 1 + NEARLY_M_MATRIX)

    @cached_property
    def nodes(self) -> CheckedMatrix:
        """The Frobenius norms of the blocks that couple the nodes, at unit diagonal."""
        A, size, scales = self.matrix.csr, self.size, 1 / np.sqrt(self.diagonal)
        count, starts = self.matrix.n // size, A.indptr[::size]

        def new_filler() -> Filler:
            work = accumulator(self.pool, count)
            return lambda first, stop, out: nodes.node_rows(arrays(A), scales, size, work, first, stop, out)

        def room(first: int, stop: int) -> int:
            return int(starts[stop] - starts[first])

        lower = collect(new_filler, starts, room, (count, count), float, self.pool)
        return mirrored(lower, self.pool)
