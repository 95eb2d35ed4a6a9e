"""Null vectors on coarse levels, and the inverse of the coarsest.

An unknown's mass is xᴴDx of the vector x that it stands for on the finest level. Rounding is judged beside that.
"""

import numpy as np
import scipy.sparse as sp

from ...constants import SINGLE
from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ...inputs.sparse import compressed
from ...parallel.threads import serial_blas
from ..nullspace import Energy, Kind, Rounding, classify

_DOUBLE_NOISE, _SINGLE_NOISE = 1e-13, 4e-7


def coarse_rounding(matrix: CheckedMatrix) -> Rounding:
    """What rounding A, and then forming the coarse matrices, may do to the energy of a coarse vector."""
    own = Rounding.of(matrix)
    return Rounding(uniform=_SINGLE_NOISE if own.possible == SINGLE else _DOUBLE_NOISE, negative=own.negative)


def _is_null(rounding: Rounding, energies: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Which of these vectors are null. One with no mass stands for nothing on the finest level, and has no energy."""
    kinds = classify(Energy(energies / np.where(masses > 0, masses, np.finfo(float).tiny ** 0.5)), rounding)
    if (kinds == Kind.INDEFINITE).any():
        raise NotPositiveDefiniteError("A is not positive definite: a smooth vector x has xᴴAx < 0")
    return np.asarray(kinds != Kind.DEFINITE)


def pin_null_unknowns(matrix: CheckedMatrix, masses: np.ndarray, rounding: Rounding) -> sp.csr_array:
    """Give its mass as a diagonal entry, and so no correction, to each null unknown. Returns them as columns."""
    null = _is_null(rounding, matrix.diagonal(), masses).nonzero()[0]
    if not len(null):
        return compressed(
            sp.csr_array, (matrix.n, 0), np.zeros(matrix.n + 1, np.int32), np.empty(0, np.int32), np.empty(0)
        )
    used = null[masses[null] > 0]
    masses[null[masses[null] == 0]] = 1  # No fine unknown takes anything from these.
    matrix.csr.data[matrix.upper[null]] = masses[null]
    return sp.csr_array((np.ones(len(used)), (used, np.arange(len(used)))), (matrix.n, len(used)))


def pseudo_inverse(matrix: CheckedMatrix, masses: np.ndarray, rounding: Rounding) -> tuple[np.ndarray, sp.csr_array]:
    """And the null vectors, as columns that each lie on one component."""
    scales = 1 / np.sqrt(matrix.diagonal())
    unit, masses = scales[:, None] * matrix.csr.toarray() * scales, masses * scales**2
    with serial_blas():
        eigenvalues, V = np.linalg.eigh(unit)
        null = _is_null(rounding, eigenvalues, masses @ abs(V) ** 2)
        if null.sum() > 1:
            count, labels = sp.csgraph.connected_components(unit != 0, directed=False)
            V = np.zeros_like(V)
            for part in (np.flatnonzero(labels == label) for label in range(count)):
                eigenvalues[part], V[np.ix_(part, part)] = np.linalg.eigh(unit[np.ix_(part, part)])
            null = _is_null(rounding, eigenvalues, masses @ abs(V) ** 2)
        vectors = V[:, null] * (abs(V[:, null]) > 1e-9)
        V = scales[:, None] * V[:, ~null] / np.sqrt(eigenvalues[~null])
        return V @ V.conj().T, sp.csr_array(scales[:, None] / scales.max() * vectors)
