"""ILU(0) as the paper uses it: no fill, no pivoting, no shift, negative pivots allowed."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..kernels.comparison import Array, csr_parts, factorise, substitute


class IncompleteLU(LinearOperator):
    """Applies (LU)⁻¹, where L and U keep to A's non-zeros and (LU)ᵢⱼ = Aᵢⱼ on them.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a pivot is zero or not finite.
    """

    def __init__(self, A: sp.sparray) -> None:
        A = sp.csr_array(A, copy=True)
        A.sum_duplicates()
        A.eliminate_zeros()
        n = A.shape[0]
        if A.shape != (n, n):
            raise ValueError(f"ILU(0) needs a square matrix, not one of shape {A.shape}")
        diagonal = np.flatnonzero(A.indices == np.repeat(np.arange(n), np.diff(A.indptr)))
        self._parts = (*csr_parts(A), diagonal.astype(np.uint64))
        absent = np.flatnonzero(A.diagonal() == 0)
        row = absent[0] if absent.size else factorise(*self._parts, np.full(n, -1))
        if row >= 0:
            raise np.linalg.LinAlgError(f"ILU(0) has a zero or non-finite pivot in row {row}")
        super().__init__(self._parts[2].dtype, A.shape)

    def factors(self) -> tuple[sp.csr_array, sp.csr_array]:
        """Give L, with its unit diagonal, and U."""
        starts, columns, values, _ = self._parts
        both = sp.csr_array((values, columns.astype(np.int64), starts.astype(np.int64)), shape=self.shape)
        return sp.tril(both, -1, "csr") + sp.eye_array(self.shape[0]), sp.triu(both, 0, "csr")

    def _matvec(self, r: Array) -> Array:
        z = np.array(r, dtype=np.result_type(r.dtype, self.dtype), order="C")
        for vector in z.reshape(-1, self.shape[0]):  # SciPy 1.18 may pass a stack of vectors.
            substitute(*self._parts, vector)
        return z
