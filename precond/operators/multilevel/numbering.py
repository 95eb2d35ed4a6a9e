"""A numbering that keeps neighbours close in memory, for meshes and graphs that come in no such order."""

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from ...inputs.sparse import compressed
from ...kernels.multigrid import graph
from ...kernels.search import new_search
from ...parallel.threads import serially
from ...system import pages
from .bands import arrays

_CACHED = 20_000  # unknowns: the set-up's vectors for fewer stay in a core's own cache
_RUNS, _RUN = 9, 64  # sampled runs of nodes
_LINE = 8  # nodes whose values share cache lines
_SCATTERED = 0.3  # lines for each coupling; a grid has 0.1, and a random numbering 1


def is_scattered(matrix: CheckedMatrix, size: int) -> bool:
    A, nodes = matrix.csr, matrix.n // size
    if matrix.n < _CACHED or nodes < 2 * _RUN:
        return False
    lines = couplings = 0.0
    for first in np.linspace(0, nodes - _RUN, _RUNS + 2, dtype=int)[1:-1]:
        columns = A.indices[A.indptr[size * first] : A.indptr[size * (first + _RUN)]]
        lines, couplings = lines + len(np.unique(columns // (size * _LINE))), couplings + len(columns) / size**2
    return lines > _SCATTERED * couplings


def breadth_first(matrix: CheckedMatrix, size: int) -> tuple[CheckedMatrix, np.ndarray]:
    """A[order][:, order], and the order. A node's unknowns stay together."""
    A = matrix.csr
    entries = (pages.empty(len(A.data), part.dtype) for part in (A.indices, A.data))
    out = compressed(sp.csr_array, A.shape, np.empty_like(A.indptr), *entries)
    search, (cursor, upper) = new_search(matrix.n, size=size), np.zeros((2, matrix.n), np.int32)
    serially(len(A.data), lambda: graph.renumber(arrays(A), search, cursor.view(np.uint32), arrays(out, upper)))
    return CheckedMatrix(out, out, upper, matrix.rounding), search.order


def inverse(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    places[order] = np.arange(len(order), dtype=order.dtype)
    return places


def taken(X: sp.csr_array, order: np.ndarray, columns: bool) -> sp.csr_array:
    """X[order], and its columns likewise if asked. Each row keeps the order of its entries, and so its rounding."""
    rows = X[order]
    indices = inverse(order).take(rows.indices) if columns else rows.indices.astype(np.int32)
    return compressed(sp.csr_array, X.shape, rows.indptr.astype(np.int32), indices, rows.data)
