"""The search for null vectors with a factorisation of A, or of a matrix very near it."""

import numpy as np

from ...constants import GAP, MOST_NULL_VECTORS
from ...inputs import CheckedMatrix
from ...parallel.threads import serial_blas
from ..residual import accurate_product
from .admission import Energy, Kind, Rounding, classify
from .space import Apply, NullSpace, in_range


def lowest_vectors(
    matrix: CheckedMatrix, solve: Apply, null: NullSpace | None, count: int = MOST_NULL_VECTORS + 4
) -> tuple[np.ndarray, list[Energy]]:
    """The lowest Ritz vectors of A w = λ D w outside the known null space, as columns, with their energies."""
    roots, known = np.sqrt(matrix.diagonal())[:, None], 0 if null is None else null.Z.shape[0]
    Q = np.random.default_rng(0).standard_normal((matrix.n, max(min(count, matrix.n - known), 1)))
    with serial_blas():
        for _ in range(3):
            Q = np.linalg.qr(roots * in_range(solve((roots * Q).astype(matrix.csr.dtype)), null))[0]
        W = Q / roots
        # Twice, since the first rotation leaves the small eigenvalues only as exact as the largest.
        for size in len(W.T), (len(W.T) * 3 + 3) // 4:
            W[:, :size] = W[:, :size] @ np.linalg.eigh(W[:, :size].conj().T @ accurate_product(matrix, W[:, :size]))[1]
    return W, [Energy.of(matrix, w.copy()) for w in W.T]


def count_null(energies: list[Energy], rounding: Rounding) -> int:
    """How many of the lowest vectors are null: those under a gap in the spectrum, if rounding explains them.

    Without such a gap A has no numerical rank, and is only ill-conditioned.
    """
    for count in range(len(energies) - 1, 0, -1):
        below, above = energies[count - 1], energies[count]
        if classify(below, rounding) is not Kind.DEFINITE and above.value > GAP * abs(below.value):
            return count
    return 0
