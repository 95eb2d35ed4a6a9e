"""What is known of a semidefinite matrix's null space."""

import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..inputs import CheckedMatrix
from ..kernels.spectrum import inner, norm

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
_SAMPLED_ROWS = 200


def rayleigh_quotient(matrix: CheckedMatrix, v: np.ndarray) -> float:
    """vᴴAv / vᴴDv, which is of the size of rounding for a null vector, in any units."""
    d = matrix.diagonal()
    v = v / norm(v * np.sqrt(d))
    return inner(v, matrix.csr @ v)


def _row_sums(matrix: CheckedMatrix) -> tuple[np.ndarray, np.ndarray]:
    """And their rounding errors, in units of the precision."""
    A = matrix.given
    return A @ np.ones(matrix.n), matrix.diagonal() * (4 + 2 * np.sqrt(np.diff(A.indptr)))


def plain_null_space(matrix: CheckedMatrix, smoothest: float) -> "NullSpace | None":
    """If a row is empty, or every row sums to zero. smoothest is the sum of all entries over the trace."""
    if len(matrix.empty_rows):
        return NullSpace(matrix)
    if not abs(smoothest) <= 8 * SINGLE:
        return None
    if smoothest > 64 * DOUBLE and not matrix.is_rounded_to_single:
        # Rounding leaves sums of either sign, so a few rows tell it from a small shift.
        starts, few = matrix.csr.indptr[: _SAMPLED_ROWS + 1], matrix.upper[:_SAMPLED_ROWS]
        values = matrix.csr.data[: starts[-1]].real
        if (np.add.reduceat(values, starts[:-1]) > -64 * DOUBLE * values[few]).all():
            return None
    sums, rounding = row_sums = _row_sums(matrix)
    return NullSpace(matrix, row_sums) if (abs(sums) <= SINGLE * rounding).all() else None


class NullSpace:
    """Orthonormal null vectors: a constant on each floating component, and any others that have been found."""

    def __init__(self, matrix: CheckedMatrix, row_sums: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        (sums, rounding), self.diagonal, n = row_sums or _row_sums(matrix), matrix.diagonal(), matrix.n
        self.found: list[np.ndarray] = []
        self.constants = sp.csr_array((0, n))
        self.eigenvalues, self.definite, self.is_exact = np.empty(0), np.empty(0, bool), True
        if not (near := abs(sums) <= SINGLE * rounding).any():
            return
        pattern = matrix.csr if not matrix.is_complex else abs(matrix.csr)
        count, labels = connected_components(pattern, connection="strong")

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(labels, values, count) if count > 1 else values.sum(keepdims=True)

        floating = total(~near) == 0
        if not floating.any():
            return
        sums, is_single = sums.real, matrix.is_rounded_to_single
        exact = total(abs(sums) > DOUBLE * rounding) == 0
        if count == 1 and exact[0]:  # the usual case, which needs none of the passes below
            self.constants = sp.csr_array((np.full(n, n**-0.5), np.arange(n), [0, n]), (1, n))
            self.eigenvalues, self.definite = np.zeros(1), np.zeros(1, bool)
            return
        # Rounding leaves sums of either sign. Sums that are all positive are a small shift, which may be meant.
        floating &= exact | is_single | (total(sums < -DOUBLE * rounding) > 0)
        definite = total(sums <= 0) == 0
        if not is_single:
            definite |= total(sums / self.diagonal) ** 2 > 25 * total((sums / self.diagonal) ** 2)
        sizes, rows = np.bincount(labels), np.flatnonzero(floating[labels])
        starts = np.concatenate([[0], floating[labels].cumsum()])
        numbers, shape = (floating.cumsum() - 1)[labels[rows]], (int(floating.sum()), n)
        self.constants = sp.csc_array((sizes[labels[rows]] ** -0.5, numbers, starts), shape)
        self.eigenvalues = np.where(exact, 0, total(sums) / sizes)[floating]
        self.definite, self.is_exact = (definite & ~exact)[floating], bool(exact[floating].all())

    def __len__(self) -> int:
        return self.constants.shape[0] + len(self.found)

    def part(self, X: np.ndarray) -> np.ndarray:
        """The orthogonal projection of the columns of X on the null space."""
        part = self.constants.T @ (self.constants @ X)
        for v in self.found:
            part = part + v[:, None] * np.einsum("i,ik", v.conj(), X)
        return part

    def part_by_scale(self, X: np.ndarray) -> np.ndarray:
        """What else to take from X to leave it in the range: shares by the diagonal, which spare the faint rows."""
        if self.found:
            return self.part(X)
        N = self.constants
        weights = N @ (self.diagonal * (N.T @ np.ones(N.shape[0])))
        return self.diagonal[:, None] * (N.T @ (N @ X / weights[:, None]))

    def correction(self, r: np.ndarray, largest: float) -> np.ndarray | None:
        """The constants that remove r's part along vectors that are null only to single precision, if not too large."""
        amounts = np.divide(
            self.constants @ r, self.eigenvalues, out=np.zeros(len(self.definite), r.dtype), where=self.eigenvalues != 0
        )
        amounts[~self.definite & (abs(amounts) > largest)] = 0
        return self.constants.T @ amounts if amounts.any() else None

    def with_vector(self, v: np.ndarray) -> "NullSpace":
        """A larger space, unless v mostly lies in this one."""
        v = v / norm(v)
        new = v - self.part(v[:, None])[:, 0]
        if norm(new) < 0.01:
            return self
        larger = copy.copy(self)
        larger.found, larger.is_exact = [*self.found, new / norm(new)], False
        return larger
