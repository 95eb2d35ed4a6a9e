"""A first guess from the span of earlier solutions (Fischer 1998)."""

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels.spectrum import norm

_KEPT = 8  # solutions: using them costs about half an iteration of multigrid
_DEPENDENT = 1e-15  # of the Gram matrix's largest eigenvalue


class EarlierSolutions:
    """The last few x, and their Gram matrix in A's inner product. NumPy's einsum keeps BLAS's threads asleep."""

    def __init__(self) -> None:
        self.vectors = np.empty((0, 0))
        self.gram = np.empty((0, 0))
        self.count = 0
        self._matrix: CheckedMatrix | None = None  # the one that the Gram matrix is of

    def add(self, matrix: CheckedMatrix, x: np.ndarray) -> None:
        if not 0 < (size := norm(x)) < np.inf:
            return
        if self.vectors.dtype != x.dtype or not self.count:
            self.vectors, self.gram = np.empty((_KEPT, len(x)), x.dtype), np.zeros((_KEPT, _KEPT), x.dtype)
            self.count, self._matrix = 0, matrix
        place, self.count = self.count % _KEPT, self.count + 1
        np.divide(x, size, out=self.vectors[place])
        if self._matrix is matrix:
            self._fill_gram(matrix, place)

    def _products(self, v: np.ndarray) -> np.ndarray:
        return np.einsum("ki,i->k", self.vectors[: self.count], v.conj()).conj()

    def _fill_gram(self, matrix: CheckedMatrix, place: int) -> None:
        products = self._products(matrix.given @ self.vectors[place])
        self.gram[: len(products), place], self.gram[place, : len(products)] = products, products.conj()

    def guess(self, matrix: CheckedMatrix, b: np.ndarray, x0: np.ndarray | None) -> np.ndarray | None:
        """x0 or zero, plus the combination that leaves the least error in the A-norm."""
        if not self.count or np.result_type(b, matrix.csr.dtype, b if x0 is None else x0) != self.vectors.dtype:
            return x0
        b = b if x0 is None else b - matrix.given @ x0
        kept = min(self.count, _KEPT)
        if self._matrix is not matrix:
            for place in range(kept):
                self._fill_gram(matrix, place)
            self._matrix = matrix
        eigenvalues, V = np.linalg.eigh(self.gram[:kept, :kept])
        keep = eigenvalues > _DEPENDENT * abs(eigenvalues).max()
        with np.errstate(over="ignore", invalid="ignore"):
            weights = V[:, keep] @ (V[:, keep].conj().T @ self._products(b) / eigenvalues[keep])
        if not np.isfinite(weights).all():
            return x0
        combination = np.einsum("ki,k->i", self.vectors[:kept], weights)
        return combination if x0 is None else x0 + combination
