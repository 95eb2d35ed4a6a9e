"""Which entries of A⁻¹ are wanted, and the result that holds them.

Both routes work on a real matrix. For a complex A that is its real form, whose inverse is the real form of A⁻¹.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..inputs import CheckedMatrix, check_matrix
from ..inputs.real_form import real_form
from ..inputs.sparse import compressed, diagonal_positions, index_arrays
from ..kernels.layout import Pattern
from ..operators.direct import EntryReader
from ..submatrix.patterns import build_pattern, check_shape

_REMEDY = "choose a sparser pattern"


@dataclass(frozen=True, eq=False)
class SelectedInverse:
    """Entries of A⁻¹, as `selected_inverse` returns them.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        A⁻¹ on A's pattern, or on the given pattern and the diagonal.
    diagonal : ndarray
        Its diagonal, as real numbers: the marginal variances of N(0, A⁻¹).
    error : ndarray
        For each variance, a standard error with the draws' bias added, or what rounding leaves of a factorisation.
    method : str
        The route that was taken. It begins with "direct" or "iterative".
    """

    matrix: sp.csr_array
    diagonal: np.ndarray
    error: np.ndarray
    method: str


class Found(NamedTuple):
    """What a route has found of the real matrix's inverse."""

    entries: EntryReader
    relative_error: np.ndarray  # of each diagonal entry
    method: str


def _marks(pattern: Pattern) -> sp.csr_array:
    """Convert a pattern, which is stored by columns, into its transpose as a boolean CSR matrix."""
    n = len(pattern.starts) - 1
    return compressed(sp.csr_array, (n, n), pattern.starts, pattern.rows, np.ones(len(pattern.rows), bool))


def stored_pattern(matrix: CheckedMatrix) -> sp.csr_array:
    """Return A's pattern as a symmetric boolean matrix. It includes the zeros that the caller stored explicitly."""
    if matrix.stored is None:
        return _marks(Pattern(matrix.csr.indptr, matrix.csr.indices))
    return (marks := _marks(matrix.stored)) + marks.T


def real_matrix(matrix: CheckedMatrix) -> CheckedMatrix:
    """Return A if it is real, and otherwise its real form."""
    if not matrix.is_complex:
        return matrix
    matrix.refuse_empty_rows()
    return check_matrix(real_form(matrix.csr), rounding=matrix.rounding)


class Selection:
    """The wanted entries of A⁻¹, and those of the real matrix's inverse that they are made of."""

    def __init__(self, matrix: CheckedMatrix, pattern: Any) -> None:
        self.parts = 1 + matrix.is_complex
        if pattern is None:
            self.wanted = self._symmetric = stored_pattern(matrix)
        else:
            by_columns = _marks(build_pattern(matrix, check_shape(matrix.n, pattern, 1, False, None))[0])
            self.wanted = by_columns.T.tocsr()
            self._symmetric = self.wanted + by_columns
        if matrix.is_complex:
            self._symmetric = sp.kron(self._symmetric, sp.csr_array(np.ones((2, 2), bool)), "csr")

    @property
    def nbytes(self) -> float:
        """The memory of the result, and of the indices and values from which it is put together."""
        return 28.0 * self.parts * self.wanted.nnz + 5 * self._symmetric.nnz

    def overall(self, relative_error: np.ndarray) -> float:
        """Return the root mean square of the variances' relative errors, which is what rtol bounds.

        The real form of a complex A has each variance twice. Only the first is reported, so only that counts.
        """
        return math.sqrt(np.square(relative_error[:: self.parts]).mean())

    def lower_triangle(self) -> Pattern:
        """Return the needed entries on and under the diagonal, by columns. Each column begins with its diagonal."""
        upper = sp.triu(self._symmetric, format="csr")
        upper.sort_indices()
        return Pattern(*index_arrays(upper, "the pattern", _REMEDY))

    def padded(self, real: CheckedMatrix) -> CheckedMatrix:
        """Store a zero in the real matrix wherever an entry is needed, so that its Cholesky factor has all of them."""
        A = real.csr
        if np.array_equal(A.indptr, self._symmetric.indptr) and np.array_equal(A.indices, self._symmetric.indices):
            return real
        union = A + 1j * self._symmetric  # A real sum would drop the zeros.
        union.sort_indices()
        A = compressed(sp.csr_array, A.shape, *index_arrays(union, "the pattern", _REMEDY), union.data.real.copy())
        return replace(real, csr=A, given=A, upper=diagonal_positions(A, np.arange(real.n)))

    def result(self, found: Found) -> SelectedInverse:
        """Build the result, by reading the wanted entries from what a route has found.

        For a complex A, the entry a + ib is read from the block [[a, -b], [b, a]] of the real form's inverse.
        """
        starts, columns = (indices.copy() for indices in index_arrays(self.wanted, "the pattern", _REMEDY))
        rows = np.arange(len(starts) - 1, dtype=np.int32).repeat(np.diff(starts))
        if self.parts == 1:
            values = found.entries(rows, columns)
        else:  # The mean of both estimates of b makes the result exactly Hermitian.
            i, j = 2 * rows, 2 * columns
            values = found.entries(i, j) + 0.5j * (found.entries(i + 1, j) - found.entries(i, j + 1))
        diagonal = values[rows == columns].real.copy()
        matrix = sp.csr_array((values, columns, starts), self.wanted.shape)
        return SelectedInverse(matrix, diagonal, diagonal * found.relative_error[:: self.parts], found.method)
