"""LAPACK's LU factorisation in a band, with partial pivoting."""

import numpy as np
from scipy.linalg import lapack

from ...inputs.square import Square
from ..nullspace import Apply


class BandLU:
    """It factorises the transpose of a matrix that is stored by rows, which spares a conversion."""

    name, is_stable = "banded LU", True

    def __init__(self, A: Square) -> None:
        self.A = A

    def factorise(self) -> Apply | None:
        A = self.A
        (starts, rows, values), width, is_transposed = A.stored[:3], A.bandwidth, not A.is_by_columns
        # LAPACK's layout: each column of A is a row here, after room for the fill that pivoting makes.
        band, origins = np.zeros((A.n, 3 * width + 1), A.dtype), np.arange(A.n) * (3 * width) + 2 * width
        band.ravel()[origins.repeat(starts[1:] - starts[:-1]) + rows] = values
        if width == 1 and A.n > 2:
            return self._tridiagonal(band[:-1, 3], band[:, 2], band[1:, 1], "T" if is_transposed else "N")
        factorise, solve = (lapack.dgbtrf, lapack.dgbtrs) if A.dtype is np.float64 else (lapack.zgbtrf, lapack.zgbtrs)
        band, pivots, zero_pivot = factorise(band.T, width, width, overwrite_ab=1)
        return None if zero_pivot else lambda b: solve(band, width, width, b, pivots, is_transposed)[0]

    def _tridiagonal(self, below: np.ndarray, diagonal: np.ndarray, above: np.ndarray, trans: str) -> Apply | None:
        """These routines take half the time of those for a band, which call BLAS once for each column."""
        is_real = self.A.dtype is np.float64
        factorise, solve = (lapack.dgttrf, lapack.dgttrs) if is_real else (lapack.zgttrf, lapack.zgttrs)
        *factors, zero_pivot = factorise(below, diagonal, above)
        return None if zero_pivot else lambda b: solve(*factors, b, trans)[0]
