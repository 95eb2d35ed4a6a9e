"""Any square matrix, for `spsolve`. The checks are kept short, since a small LU takes only microseconds."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..kernels import general
from ..kernels.layout import Rows
from .inspection import tidied
from .matrix import refuse_non_finite, rounding_of
from .sparse import MAX_INDEX, compressed, to_csr, working_type


class Square:
    """A square matrix by rows or by columns, in double precision: sorted, finite, and with no stored zeros.

    Its arrays may be the caller's.
    """

    def __init__(self, A: Any, workers: int = 1) -> None:
        self.given, self.n, self.dtype, self.rounding = A, A.shape[0], working_type(A.dtype), rounding_of(A.dtype)
        if not (self._takes(A) or self._takes(csr := to_csr(A))):
            is_converted = sp.issparse(A) and A.format != "csr"  # Then its arrays are not the caller's.
            if is_converted:
                csr.eliminate_zeros()  # first, since in a BSR matrix they may be most of what would be sorted
            csr = tidied(csr, workers)
            csr.eliminate_zeros()
            refuse_non_finite(csr, "A")
            self._takes(csr)
        self.nnz = len(self.stored.values)

    def _takes(self, A: Any) -> bool:
        """Take A's arrays as they are. Returns False if A is not CSR or CSC, or they need tidying."""
        kind = getattr(A, "format", "")
        if kind not in ("csr", "csc") or len(A.indptr) != self.n + 1 or max(self.n, A.data.size) > MAX_INDEX:
            return False
        values, self.is_by_columns = A.data.astype(self.dtype, copy=False), kind == "csc"
        try:
            is_sound, self.has_empty_line, self.bandwidth = general.survey(A.indptr, A.indices, values)
        except TypeError:  # of strides, or of index types
            return False
        self.stored = Rows(A.indptr.astype(np.int32, copy=False), A.indices.astype(np.int32, copy=False), values)
        return bool(is_sound)

    def stored_as(self, kind: type) -> Any:
        """The stored arrays as a SciPy matrix of this class: A, or its transpose for the other format."""
        A = compressed(kind, (self.n, self.n), *self.stored[:3])
        A.has_canonical_format = True
        return A

    @cached_property
    def csr(self) -> sp.csr_array:
        return to_csr(self.stored_as(sp.csc_array if self.is_by_columns else sp.csr_array))

    @cached_property
    def row_sizes(self) -> np.ndarray:
        """The largest entry of each row, or zero."""
        starts, sizes = self.csr.indptr, np.append(abs(self.csr.data), 0)
        return np.asarray(np.maximum.reduceat(sizes, starts[:-1]) * (starts[1:] > starts[:-1]))

    def backward_error(self, b: np.ndarray, x: np.ndarray, m: np.ndarray | None = None) -> tuple[float, float]:
        """The largest |b - A x| / m, by a plain product, and ‖m‖ / ‖b‖, which bounds A's condition from below.

        b and x are vectors or columns. m = |A| |x| + |b| is written into `m`, one column after another, if given.
        """
        scratch = np.empty(self.n, self.dtype), np.empty(b.size) if m is None else m
        return general.backward_error(self.stored, self.is_by_columns, b.ravel("F"), x.ravel("F"), *scratch)

    def magnitudes(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """|A| |x| + |b|."""
        self.backward_error(b, x, m := np.empty(b.size))
        return m.reshape(b.shape, order="F")


def with_pinned_unknowns(A: Any) -> tuple[sp.csr_array, np.ndarray]:
    """A with the identity's row and column wherever its diagonal is infinite, and the numbers of those unknowns.

    An LU makes such an unknown zero, and drops its equation. networkx grounds a graph's Laplacian that way.
    """
    entries = to_csr(A).tocoo(copy=True)
    is_pinned = np.isinf(entries.diagonal())
    on_diagonal, in_line = entries.row == entries.col, is_pinned[entries.row] | is_pinned[entries.col]
    entries.data[in_line & (on_diagonal | np.isfinite(entries.data))] = 0  # A NaN there is still an error.
    return sp.csr_array(entries + sp.diags_array(is_pinned.astype(float))), np.flatnonzero(is_pinned)
