"""A factor of a matrix that may be singular, and the null vectors that it shows.

Holding an unknown, by doubling its diagonal entry, removes one null vector and changes no solution for a b in the
range. So a singular A is factorised as exactly as a definite one, once its null vectors are known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...constants import DEVIATIONS, DOUBLE, GAP, MOST_NULL_VECTORS, ROUNDINGS, SINGLE
from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ...parallel.threads import serial_blas
from ..nullspace import (
    Apply,
    Energy,
    NullSpace,
    extended,
    floating_constants,
    likely_precision,
    negative_rounding,
    product,
    stated_precision,
)
from .analysis import Factors

# From the share by which each diagonal entry is raised. None if the matrix is then not definite.
Factorise = Callable[[float | np.ndarray], Factors | None]


class Inverse(NamedTuple):
    apply: Apply  # to columns
    null: NullSpace | None
    is_exact: bool  # on the range, as far as rounding allows


def inverse(matrix: CheckedMatrix, factorise: Factorise, null: NullSpace | None) -> Inverse:
    """`null` holds the constants that are evident."""
    precision = likely_precision(matrix)
    factor = factorise(held := _held_constants(matrix, null))
    # A null vector's pivot is its rounding errors, summed over up to n unknowns.
    if factor is not None and factor.least_pivot > DEVIATIONS * precision * matrix.n:
        return Inverse(factor.solve, null, True)
    if null is None and (null := floating_constants(matrix)) is not None:
        del factor
        return inverse(matrix, factorise, null)
    if factor is not None:
        return _unless_singular(matrix, factor, null, precision)
    W, energies = _lowest_vectors(matrix, _shifted(matrix, factorise, held, ROUNDINGS * DOUBLE)[0].solve, null)
    # A negative eigenvalue shows how coarsely A was rounded.
    precision = max(precision, -ROUNDINGS * energies[0].value)
    count = max(sum(energy.may_be_rounding(precision) for energy in energies), 1)
    if count <= MOST_NULL_VECTORS:
        held = held + _held_vectors(matrix, W[:, :count])
        if (factor := factorise(held)) is not None:
            nullity = _nullity(energies, precision, count)
            return Inverse(factor.solve, _with_vectors(null, W[:, :nullity]), nullity == count)
    return _filtered(matrix, factorise, null, precision)


def _unless_singular(matrix: CheckedMatrix, factor: Factors, null: NullSpace | None, precision: float) -> Inverse:
    """The factorisation has succeeded, so it takes all the evidence to call a vector null."""
    if not _lowest_vectors(matrix, factor.solve, null, 1)[1][0].is_rounding(precision):
        return Inverse(factor.solve, null, True)
    W, energies = _lowest_vectors(matrix, factor.solve, null)
    nullity = _nullity(energies, precision, 0)
    return Inverse(factor.solve, _with_vectors(null, W[:, :nullity], precision > stated_precision(matrix)), True)


def _nullity(energies: list[Energy], precision: float, failed_pivots: int) -> int:
    """How many of the lowest vectors are null: those under a gap or, with no gap, those that rounding explains."""
    for count in range(len(energies) - 1, 0, -1):
        below = energies[count - 1]
        is_rounding = below.may_be_rounding if failed_pivots else below.is_rounding
        if is_rounding(precision) and energies[count].value > GAP * abs(below.value):
            return count
    return sum(energy.is_rounding(precision) for energy in energies[:failed_pivots])


def _with_vectors(null: NullSpace | None, W: np.ndarray, is_doubtful: bool = False) -> NullSpace | None:
    for w in W.T:
        null = extended(null, w.copy(), is_doubtful)
    return null


def _held_constants(matrix: CheckedMatrix, null: NullSpace | None) -> float | np.ndarray:
    """The heaviest unknown of each floating component. An empty row has its diagonal entry already."""
    if null is None:
        return 0.0
    Z, held, weights = null.Z, np.zeros(matrix.n), matrix.diagonal()[null.Z.indices]
    heaviest = np.flatnonzero(weights == np.maximum.reduceat(weights, Z.indptr[:-1]).repeat(np.diff(Z.indptr)))
    held[Z.indices[heaviest[heaviest.searchsorted(Z.indptr[:-1])]]] = 1
    return held


def _held_vectors(matrix: CheckedMatrix, W: np.ndarray) -> np.ndarray:
    """The unknowns on which these vectors differ most, by QR with pivoting."""
    with serial_blas():
        order = scipy.linalg.qr(W.T * np.sqrt(matrix.diagonal()), mode="r", pivoting=True)[1]
    return np.bincount(order[: W.shape[1]], minlength=matrix.n)


def _shifted(
    matrix: CheckedMatrix, factorise: Factorise, held: float | np.ndarray, shift: float
) -> tuple[Factors, float]:
    """With the least shift that serves, from this one to the largest that rounding explains."""
    largest = max(negative_rounding(matrix), shift)
    while (factor := factorise(held + shift)) is None:
        if shift >= largest:
            raise NotPositiveDefiniteError("A is not positive definite: its factorisation has a negative pivot")
        shift = min(GAP * shift, largest)
    return factor, shift


def _lowest_vectors(
    matrix: CheckedMatrix, solve: Apply, null: NullSpace | None, count: int = MOST_NULL_VECTORS + 4
) -> tuple[np.ndarray, list[Energy]]:
    """Ritz vectors of A w = λ D w beside the known null space, by inverse iteration on a block."""
    roots, known = np.sqrt(matrix.diagonal())[:, None], 0 if null is None else null.Z.shape[0]
    Q = np.random.default_rng(0).standard_normal((matrix.n, max(min(count, matrix.n - known), 1)))
    with serial_blas():
        for _ in range(3):
            W = solve((roots * Q).astype(matrix.csr.dtype))
            Q = np.linalg.qr(roots * (W if null is None else W - null.part(W)))[0]
        W = Q / roots
        # Twice, since the first rotation leaves the small eigenvalues only as exact as the largest.
        for size in len(W.T), (len(W.T) * 3 + 3) // 4:
            W[:, :size] = W[:, :size] @ np.linalg.eigh(W[:, :size].conj().T @ product(matrix, W[:, :size]))[1]
    return W, [Energy.of(matrix, w.copy()) for w in W.T]


def _filtered(matrix: CheckedMatrix, factorise: Factorise, null: NullSpace | None, noise: float) -> Inverse:
    """For more null vectors than can be held: S A S + γ D⁻¹, where S = (A + δ D)⁻¹.

    It turns an eigenvalue λ ≫ δ into 1/λ, and one of rounding's size into about γ.
    """
    factor, shift = _shifted(matrix, factorise, 0.0, min(ROUNDINGS * noise**0.5, SINGLE * GAP))
    floor = DEVIATIONS * noise / shift**2 / matrix.diagonal()[:, None]
    return Inverse(lambda b: factor.solve(matrix.csr @ factor.solve(b)) + floor * b, null, False)
