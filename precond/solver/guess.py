"""A first guess from the span of earlier solutions (Fischer 1998)."""

import numpy as np

from ..constants import DEVIATIONS, DOUBLE
from ..inputs import CheckedMatrix
from ..kernels.spectrum import norm

_KEPT = 8  # solutions: using them costs about half an iteration of multigrid


class EarlierSolutions:
    """The last few x, and their Gram matrix in A's inner product. NumPy's einsum keeps BLAS's threads asleep."""

    def __init__(self) -> None:
        self.vectors = np.empty((0, 0))
        self.gram = np.empty((0, 0))
        self.count = 0
        self._matrix: CheckedMatrix | None = None  # the one that the Gram matrix is of

    def add(self, matrix: CheckedMatrix, x: np.ndarray) -> None:
        """Keep x in place of the oldest. A change between real and complex starts the collection anew."""
        if not 0 < (size := norm(x)) < np.inf:
            return
        if np.result_type(x, matrix.given.dtype) != x.dtype:  # a real solution of an earlier matrix, and a complex A
            x = x.astype(complex)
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

    def correction(self, matrix: CheckedMatrix, r: np.ndarray) -> np.ndarray | None:
        """For this residual, the combination that leaves the least error in the A-norm."""
        if not self.count or r.dtype != self.vectors.dtype:
            return None
        kept = min(self.count, _KEPT)
        if self._matrix is not matrix:
            for place in range(kept):
                self._fill_gram(matrix, place)
            self._matrix = matrix
        eigenvalues, V = np.linalg.eigh(self.gram[:kept, :kept])
        keep = eigenvalues > DEVIATIONS * DOUBLE * abs(eigenvalues).max()
        weights = V[:, keep] @ (V[:, keep].conj().T @ self._products(r) / eigenvalues[keep])
        return np.einsum("ki,k->i", self.vectors[:kept], weights) if np.isfinite(weights).all() else None
