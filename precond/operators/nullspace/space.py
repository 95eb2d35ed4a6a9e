"""A null space: its vectors, the projection on them, and the unknowns that a factorisation pins to remove it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...constants import DEVIATIONS, DOUBLE, ERROR_MARGIN, SINGLE
from ...inputs import CheckedMatrix
from ...kernels.spectrum import inner, norm
from ...parallel.threads import serial_blas
from ..partition import WHOLE, Partition
from ..residual import accurate_product

Apply = Callable[[np.ndarray], np.ndarray]


def null_part(Z: sp.csr_array, X: np.ndarray, partition: Partition = WHOLE) -> np.ndarray:
    """The orthogonal projection of X on the span of Z's orthonormal rows."""
    return np.asarray(Z.T @ partition.sum(Z.conj(copy=False) @ X))


class Projection(NamedTuple):
    """Wraps an M for a singular A, so that it stays bounded and definite."""

    Z: sp.csr_array
    scale: float  # M's eigenvalue on the null space

    @classmethod
    def matching(cls, Z: sp.csr_array, apply: Apply) -> "Projection":
        """The one that makes M about as large on the null space as it gets on the range, as an eigensolver needs."""
        v, scale = np.random.default_rng(0).standard_normal(Z.shape[1]).astype(Z.dtype), 0.0
        for _ in range(3):
            v = v / (norm(v) or 1)
            image = cls(Z, 0).around(apply, v)
            v, scale = image, inner(v.astype(image.dtype), image)
        return cls(Z, scale if scale > 0 else 1.0)

    def around(self, apply: Apply, X: np.ndarray) -> np.ndarray:
        """Π M Π X + scale (I - Π) X, where Π projects on the range."""
        outside = null_part(self.Z, X)
        Y = apply(X - outside)
        return np.asarray(Y - null_part(self.Z, Y) + self.scale * outside)


@dataclass(frozen=True)
class NullSpace:
    """The vectors that `classify` has admitted."""

    Z: sp.csr_array  # orthonormal rows: constants on components, and then the vectors that were found
    is_doubtful: np.ndarray  # for each, whether its tiny eigenvalue may have been meant
    precision: float = DOUBLE  # to which A annihilates them
    found: int = 0  # the number of rows that are not constants
    partition: Partition = WHOLE  # Z has the columns of this process's unknowns

    def part(self, X: np.ndarray) -> np.ndarray:
        """The orthogonal projection of X on the null space."""
        return null_part(self.Z, X, self.partition)

    def galerkin_amounts(self, matrix: CheckedMatrix, r: np.ndarray) -> np.ndarray:
        """The multiples of Z's rows that would remove r's part along them, by their own tiny eigenvalues.

        An eigenvalue that does not show in double precision gives none.
        """
        Z, total, constants = self.Z, self.partition.sum, self.Z.shape[0] - self.found
        # The constants lie on separate components, so one product serves them all.
        W = np.column_stack([Z[:constants].sum(axis=0), Z[constants:].toarray().T])
        energies, loads = total(Z.conj() @ accurate_product(matrix, W)), total(Z.conj() @ r)
        eigenvalues = np.append(energies[:constants, 0], energies[constants:, 1:].diagonal()).real
        shows = abs(eigenvalues) > DOUBLE * total(abs(Z) ** 2 @ matrix.diagonal())
        amounts = np.divide(loads, eigenvalues, out=np.zeros(len(shows), r.dtype), where=shows)
        if self.found and shows.all() and constants <= 1:  # A couples these vectors, so they are solved for together.
            amounts = np.linalg.lstsq(energies[:, 1 - constants :], loads, rcond=None)[0]
        return amounts


def in_range(X: np.ndarray, null: NullSpace | None) -> np.ndarray:
    """X without its part in the null space."""
    return X if null is None else X - null.part(X)


def deepest_reduction(null: NullSpace | None) -> float:
    """The most that one run of CG may shrink its residual by. What is left of a null vector would make it diverge."""
    return DEVIATIONS * DOUBLE if null is None else ERROR_MARGIN * null.precision


def extended(
    null: NullSpace | None, v: np.ndarray, is_doubtful: bool = False, partition: Partition = WHOLE
) -> NullSpace | None:
    """The null space with one more vector, unless v lies in it already."""
    new = v / partition.norm(v)
    for _ in range(2 * (null is not None)):  # Gram-Schmidt, twice
        new = in_range(new, null)
    if (length := partition.norm(new)) < SINGLE**0.25:
        return null
    row = sp.csr_array(new[None] / length)
    if null is None:
        return NullSpace(row, np.array([is_doubtful]), SINGLE, 1, partition)
    Z = sp.vstack([null.Z, row], "csr")
    return NullSpace(Z, np.append(null.is_doubtful, is_doubtful), SINGLE, null.found + 1, partition)


def pinned_unknowns(matrix: CheckedMatrix, constants: NullSpace | None, W: np.ndarray | None = None) -> np.ndarray:
    """Unknowns such that no null vector is zero on all of them: one for each constant, and for each column of W.

    They are the pivots of one elimination on the whole basis. Chosen apart, two might pin the same vector.
    """
    pinned, diagonal = np.empty(0, int), matrix.diagonal()
    if constants is not None:  # They do not overlap, so each takes its heaviest unknown.
        Z, weights = constants.Z, diagonal[constants.Z.indices]
        heaviest = np.flatnonzero(weights == np.maximum.reduceat(weights, Z.indptr[:-1]).repeat(np.diff(Z.indptr)))
        places = heaviest[heaviest.searchsorted(Z.indptr[:-1])]
        pinned = Z.indices[places]
        if W is not None:  # What remains to be pinned are the combinations that are zero at those unknowns.
            W = W - Z.T @ (W[pinned] / Z.data[places, None])
    if W is None:
        return pinned
    with serial_blas():
        order = scipy.linalg.qr(W.T * np.sqrt(diagonal), mode="r", pivoting=True)[1]
    return np.append(pinned, order[: W.shape[1]])
