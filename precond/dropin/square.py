"""Any square matrix, as the caller gave it."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..inputs.matrix import refuse_non_finite, rounding_of
from ..inputs.sparse import MAX_INDEX, compressed, to_csr, working_type
from ..kernels import general
from ..kernels.layout import Rows
from ..kernels.residual import BACKWARD
from ..operators.residual import accurate_residual


class Square:
    """Its arrays are sorted and finite, in double precision, and may be the caller's."""

    def __init__(self, A: Any) -> None:
        self.given, self.n, self.dtype, self.rounding = A, A.shape[0], working_type(A.dtype), rounding_of(A.dtype)
        if not (self._takes(A) or self._takes(csr := to_csr(A))):
            (csr := csr.copy()).sum_duplicates()
            refuse_non_finite(csr, "A")
            self._takes(csr)
        self.nnz = len(self.stored.values)

    def _takes(self, A: Any) -> bool:
        """Whether A is sound and sorted CSR or CSC."""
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
        """A, or its transpose if this is the other kind of compression."""
        A = compressed(kind, (self.n, self.n), *self.stored[:3])
        A.has_canonical_format = True
        return A

    @cached_property
    def csr(self) -> sp.csr_array:
        return to_csr(self.stored_as(sp.csc_array if self.is_by_columns else sp.csr_array))

    def check(self, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float, float]:
        """m = |A| |x| + |b|, the backward error, and ‖m‖ / ‖b‖, by one plain product."""
        vectors, m = (np.ascontiguousarray(b.T), np.ascontiguousarray(x.T)), np.empty(b.shape[::-1])
        error, growth = general.backward_error(self.stored, self.is_by_columns, *vectors, np.empty(self.n, b.dtype), m)
        return m.T, error, growth

    def residual(self, b: np.ndarray, x: np.ndarray, workers: int) -> tuple[np.ndarray, float]:
        """b - A x as if in twice the precision, and the backward error."""
        r, sizes = accurate_residual(
            self.csr, np.ones(self.n), np.ascontiguousarray(b), np.ascontiguousarray(x), workers
        )
        return r, float(sizes[BACKWARD].max()) if np.isfinite(r).all() else np.inf
