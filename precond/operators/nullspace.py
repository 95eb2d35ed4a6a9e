"""What is known of a semidefinite matrix's null space: the vectors, the tests that admit them, and the projection.

In doubt a matrix is definite. A vector w is null only if rounding explains its energy wᴴAw. Errors of rounding have
random signs, so along w they sum to about ε √(Σ |wᵢ aᵢⱼ wⱼ|²), far below their bound of ε Σ |wᵢ aᵢⱼ wⱼ|.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..constants import DEVIATIONS, DOUBLE, ERROR_MARGIN, ROUNDINGS, SINGLE
from ..inputs import CheckedMatrix
from ..inputs.matrix import SINGLE_ROUNDING
from ..kernels.spectrum import inner, norm
from .partition import WHOLE, Partition, partition_of
from .residual import accurate_residual

Apply = Callable[[np.ndarray], np.ndarray]


def null_part(Z: sp.csr_array, X: np.ndarray, partition: Partition = WHOLE) -> np.ndarray:
    """The orthogonal projection of X on the span of Z's orthonormal rows."""
    return np.asarray(Z.T @ partition.sum(Z.conj(copy=False) @ X))


class Projection(NamedTuple):
    """What keeps an M for a singular A bounded and definite."""

    Z: sp.csr_array
    scale: float  # M's eigenvalue on the null space

    @classmethod
    def matching(cls, Z: sp.csr_array, apply: Apply) -> "Projection":
        """With M about as large on the null space as it gets on the range: an eigensolver needs no less."""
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
    Z: sp.csr_array  # orthonormal rows: constants on components, and then the vectors that were found
    is_doubtful: np.ndarray  # for each: a b that is not orthogonal to it shows that its small eigenvalue was meant
    precision: float = DOUBLE  # to which A annihilates them
    found: int = 0
    partition: Partition = WHOLE  # Z has the columns of this process's unknowns

    def part(self, X: np.ndarray) -> np.ndarray:
        return null_part(self.Z, X, self.partition)

    def correction(self, matrix: CheckedMatrix, r: np.ndarray, largest: float) -> np.ndarray | None:
        """Galerkin's correction for r, along the vectors whose eigenvalue shows in double precision.

        Rounding gave that eigenvalue, so an amount over the largest is left out, unless the vector is doubtful.
        """
        if self.precision == DOUBLE:
            return None
        Z, total, constants = self.Z, self.partition.sum, self.Z.shape[0] - self.found
        # The constants lie on separate components, so one product serves them all.
        W = np.column_stack([Z[:constants].sum(axis=0), Z[constants:].toarray().T])
        energies = total(Z.conj() @ (matrix.given @ self.partition.with_ghosts(W))).real
        eigenvalues = np.append(energies[:constants, 0], energies[constants:, 1:].diagonal())
        shows = abs(eigenvalues) > DOUBLE * total(abs(Z) ** 2 @ matrix.diagonal())
        amounts = np.divide(total(Z.conj() @ r), eigenvalues, out=np.zeros(len(shows), r.dtype), where=shows)
        amounts[~self.is_doubtful & (abs(amounts) > largest)] = 0
        return self.Z.T @ amounts if amounts.any() else None


def deepest_reduction(null: NullSpace | None) -> float:
    """The most that one run of CG may shrink its residual by. What is left of a null vector would make it diverge."""
    return DEVIATIONS * DOUBLE if null is None else ERROR_MARGIN * null.precision


def extended(
    null: NullSpace | None, v: np.ndarray, is_doubtful: bool = False, partition: Partition = WHOLE
) -> NullSpace | None:
    """With one more vector, unless v lies in the space already."""
    new = v / partition.norm(v)
    for _ in range(2 * (null is not None)):  # Gram-Schmidt, twice
        new = new - null.part(new)  # type: ignore[union-attr]
    if (length := partition.norm(new)) < SINGLE**0.25:
        return null
    row = sp.csr_array(new[None] / length)
    if null is None:
        return NullSpace(row, np.array([is_doubtful]), SINGLE, 1, partition)
    Z = sp.vstack([null.Z, row], "csr")
    return NullSpace(Z, np.append(null.is_doubtful, is_doubtful), SINGLE, null.found + 1, partition)


def _is_whole(matrix: CheckedMatrix, limit: float = 2 / DOUBLE) -> bool:
    """Whether A holds whole numbers, which are exact up to the limit."""
    values = matrix.csr.data.view(np.float64)
    is_whole = all((some == some.round()).all() for some in (values[:64], values))
    return bool(partition_of(matrix).max(abs(values).max(initial=0) if is_whole else np.inf) < limit)


def stated_precision(matrix: CheckedMatrix) -> float:
    """ε of the dtype that A came in, unless its values are exact."""
    is_single = matrix.rounding >= SINGLE_ROUNDING and matrix.is_rounded_to_single
    return SINGLE if is_single and not _is_whole(matrix, 2 / SINGLE) else DOUBLE


def likely_precision(matrix: CheckedMatrix) -> float:
    """The same, or single precision's if A looks cast up from that."""
    return SINGLE if matrix.is_rounded_to_single and not _is_whole(matrix) else stated_precision(matrix)


class Energy(NamedTuple):
    """wᴴAw, and what rounding A's entries by one unit would do to it, all over wᴴDw."""

    value: float
    typical: float
    worst: float

    @classmethod
    def of(cls, matrix: CheckedMatrix, w: np.ndarray) -> "Energy":
        A, partition = matrix.csr, partition_of(matrix)
        w = w / partition.norm(w * np.sqrt(matrix.diagonal()))
        terms = abs(A.data) * partition.with_ghosts(abs(w)).take(A.indices) * abs(w).repeat(np.diff(A.indptr))
        sums = inner(w, product(matrix, w[:, None])[:, 0]), inner(terms, terms), terms.sum()
        value, squares, worst = partition.sum(np.array(sums)).tolist()
        return cls(value, squares**0.5, worst)

    def is_rounding(self, precision: float) -> bool:
        return self.value <= DEVIATIONS * precision / 2 * self.typical

    def may_be_rounding(self, precision: float) -> bool:
        """As on a uniform mesh, where every row is rounded alike."""
        return self.value <= precision / 2 * self.worst or self.is_rounding(precision)


def product(matrix: CheckedMatrix, W: np.ndarray) -> np.ndarray:
    """A W, right even where it cancels."""
    W = np.ascontiguousarray(W, np.result_type(W, matrix.csr.dtype))
    return -accurate_residual(matrix.given, matrix.diagonal(), np.zeros_like(W), partition_of(matrix).with_ghosts(W))[0]


def negative_rounding(matrix: CheckedMatrix) -> float:
    """An eigenvalue under minus this, at unit diagonal, shows that A is indefinite."""
    shown = min(-ROUNDINGS * matrix.constant_energy, SINGLE_ROUNDING)  # if A was written with few digits
    return SINGLE_ROUNDING if matrix.is_rounded_to_single else max(matrix.rounding, shown)


def evident_null_space(matrix: CheckedMatrix) -> NullSpace | None:
    """If a row is empty or all entries cancel."""
    may_float = abs(matrix.constant_energy) <= DEVIATIONS * SINGLE or partition_of(matrix).sum(len(matrix.empty_rows))
    return floating_constants(matrix) if may_float else None


def floating_constants(matrix: CheckedMatrix) -> NullSpace | None:
    """A constant on each component whose row sums are only rounding."""
    n, diagonal, partition = matrix.n, matrix.diagonal(), partition_of(matrix)
    complex_sums = product(matrix, np.ones((n, 1)))[:, 0]
    sums, sizes = complex_sums.real, abs(complex_sums) / diagonal
    if not partition.max((is_small := sizes <= ROUNDINGS * SINGLE).any()):
        return None
    precision = likely_precision(matrix)
    # Sums that are all positive beyond rounding were meant, unless A has been through single precision.
    if not partition.max((sums <= ROUNDINGS * DOUBLE * diagonal).any() | (precision > DOUBLE)):
        return None
    count, labels = partition.components(matrix, is_small)

    def total(values: np.ndarray) -> np.ndarray:
        own = np.bincount(labels, values, count) if count > 1 else values.sum(keepdims=True, dtype=float)
        return np.asarray(partition.sum(own))

    traces = total(diagonal)
    shares, weights = sums / traces[labels], diagonal / traces[labels]
    energy = total(shares)
    # Sums of either sign that cancel are rounding, to whatever digits A was once written.
    is_noise = energy <= DEVIATIONS * np.sqrt(2 * total(shares.clip(max=0) ** 2))
    is_exact = (total(sizes > ROUNDINGS * DOUBLE) == 0) & (is_noise | (energy <= DOUBLE * (not _is_whole(matrix))))
    typical, worst = precision * DEVIATIONS * np.sqrt(total(weights**2)), stated_precision(matrix)
    is_doubtful = ~is_exact & ~is_noise & (energy <= np.maximum(typical, worst) / 2) & (precision > DOUBLE)
    floats = (total(~is_small) == 0) & (is_exact | is_noise | is_doubtful)
    if not floats.any():
        return None
    rows = np.flatnonzero(floats[labels]) if count > 1 else np.arange(n)
    rows = rows[labels[rows].argsort(kind="stable")] if count > 1 else rows
    members = np.bincount(labels, minlength=count)[floats]
    values = np.repeat(partition.sum(members) ** -0.5, members)
    Z = sp.csr_array((values, rows, np.append(0, members.cumsum())), (len(members), n))
    return NullSpace(Z, is_doubtful[floats], DOUBLE if is_exact[floats].all() else SINGLE, 0, partition)
