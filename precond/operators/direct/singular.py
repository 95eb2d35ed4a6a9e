"""A factorisation of a matrix that may be singular.

Pinning an unknown, by doubling its diagonal entry, removes one null vector and changes no solution for a b in the
range. So a singular A is factorised as exactly as a definite one, once its null vectors are known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...constants import DEVIATIONS, DOUBLE, GAP, MOST_NULL_VECTORS, ROUNDINGS, SINGLE
from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ..nullspace import (
    Apply,
    Energy,
    Kind,
    NullSpace,
    Rounding,
    classify,
    count_null,
    extended,
    floating_constants,
    likely_precision,
    lowest_vectors,
    pinned_unknowns,
)
from .analysis import Factors

# It is given the share by which to raise each diagonal entry, and returns None if the matrix is then not definite.
Factorise = Callable[[float | np.ndarray], Factors | None]


class Inverse(NamedTuple):
    """A⁻¹ on the range of A."""

    apply: Apply  # to columns
    null: NullSpace | None
    is_exact: bool  # as far as rounding allows. Otherwise it serves only as a preconditioner.


def has_tiny_pivot(matrix: CheckedMatrix, factors: Factors) -> bool:
    """Whether a pivot could be a null vector's, which is its rounding errors summed over up to n unknowns."""
    rounding = factors.least_pivot / (DEVIATIONS * matrix.n)
    return rounding <= SINGLE and rounding <= likely_precision(matrix)  # The first spares most matrices the second.


def inverse(matrix: CheckedMatrix, factorise: Factorise, constants: NullSpace | None) -> Inverse:
    """Factorise A, and seek null vectors only if a pivot is tiny or negative. `constants` are those known already."""
    factors = factorise(_pins(matrix, constants))
    if factors is not None and not has_tiny_pivot(matrix, factors):
        return Inverse(factors.solve, constants, True)
    if constants is None and (constants := floating_constants(matrix)) is not None:
        del factors
        return inverse(matrix, factorise, constants)
    if factors is None:
        return _after_failed_pivot(matrix, factorise, constants)
    # The factorisation has succeeded, so a vector is null only if errors of random signs explain its energy.
    rounding = Rounding.of(matrix)
    if classify(lowest_vectors(matrix, factors.solve, constants, 1)[1][0], rounding) is Kind.DEFINITE:
        return Inverse(factors.solve, constants, True)
    # One null vector is evidence for others, whose errors of rounding may then have added up.
    W, energies = lowest_vectors(matrix, factors.solve, constants)
    rounding = rounding._replace(uniform=DOUBLE)
    return Inverse(factors.solve, _admitted(constants, W, energies[: count_null(energies, rounding)], rounding), True)


def _after_failed_pivot(matrix: CheckedMatrix, factorise: Factorise, constants: NullSpace | None) -> Inverse:
    """Find the lowest vectors with slightly shifted factors, pin those that may be null, and factorise again."""
    shifted = _with_least_shift(matrix, factorise, _pins(matrix, constants), ROUNDINGS * DOUBLE)[0]
    W, energies = lowest_vectors(matrix, shifted.solve, constants)
    del shifted
    # A negative eigenvalue shows how coarsely A was rounded. The failed pivot is evidence of uniform rounding too.
    precision = max(likely_precision(matrix), -ROUNDINGS * energies[0].value)
    rounding = Rounding.of(matrix)._replace(possible=precision, uniform=precision)
    count = max(sum(classify(energy, rounding) is not Kind.DEFINITE for energy in energies), 1)
    if count > MOST_NULL_VECTORS or (factors := factorise(_pins(matrix, constants, W[:, :count]))) is None:
        return _filtered(matrix, factorise, constants, precision)
    beyond_doubt = sum(classify(each, rounding._replace(uniform=0)) is not Kind.DEFINITE for each in energies[:count])
    nullity = count_null(energies, rounding) or beyond_doubt
    # A pin on a vector that is not null changes the solution, and a tiny pivot shows a vector that has none.
    is_exact = nullity == count and factors.least_pivot > DEVIATIONS * DOUBLE
    return Inverse(factors.solve, _admitted(constants, W, energies[:nullity], rounding), is_exact)


def _admitted(null: NullSpace | None, W: np.ndarray, energies: list[Energy], rounding: Rounding) -> NullSpace | None:
    """The null space with W's first columns, one for each of these energies."""
    for w, energy in zip(W.T, energies, strict=False):
        null = extended(null, w.copy(), classify(energy, rounding) is not Kind.NULL)
    return null


def _pins(matrix: CheckedMatrix, constants: NullSpace | None, W: np.ndarray | None = None) -> float | np.ndarray:
    """The share by which to raise each diagonal entry: 1 for a pinned unknown, and 0 for the others."""
    if constants is None and W is None:
        return 0.0
    return np.bincount(pinned_unknowns(matrix, constants, W), minlength=matrix.n).astype(float)


def _with_least_shift(
    matrix: CheckedMatrix, factorise: Factorise, pins: float | np.ndarray, shift: float
) -> tuple[Factors, float]:
    """The factors with the least shift that makes A definite, from this one up to what rounding explains."""
    largest = max(Rounding.of(matrix).negative, shift)
    while (factors := factorise(pins + shift)) is None:
        if shift >= largest:
            raise NotPositiveDefiniteError("A is not positive definite: its factorisation has a negative pivot")
        shift = min(GAP * shift, largest)
    return factors, shift


def _filtered(matrix: CheckedMatrix, factorise: Factorise, null: NullSpace | None, noise: float) -> Inverse:
    """A preconditioner for more null vectors than can be pinned: S A S + γ D⁻¹, where S = (A + δ D)⁻¹.

    It turns an eigenvalue λ ≫ δ into 1/λ, and one of rounding's size into about γ.
    """
    factors, shift = _with_least_shift(matrix, factorise, 0.0, min(ROUNDINGS * noise**0.5, SINGLE * GAP))
    floor = DEVIATIONS * noise / shift**2 / matrix.diagonal()[:, None]
    return Inverse(lambda b: factors.solve(matrix.csr @ factors.solve(b)) + floor * b, null, False)
