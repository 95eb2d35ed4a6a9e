"""Probes for errors that CG has not met yet.

For any w, Galerkin's step (wᴴr / wᴴAw) w is a part of the error. Errors that leave almost no residual lie mostly along
the constants, along B, or along a constant on a cluster of unknowns that is barely coupled to the rest.
"""

from functools import partial

import numpy as np

from ..constants import DEVIATIONS, DOUBLE, ERROR_MARGIN, ILL_SCALED
from ..inputs import CheckedMatrix
from ..inputs.inspection import in_bands
from ..kernels.probes import cluster_energies, join_clusters
from ..kernels.spectrum import norm
from ..operators.partition import partition_of


class ClusterProbes:
    """Sets of unknowns that are strongly coupled among themselves, and barely to the rest.

    They are sought at ever lower thresholds of coupling. A set is kept if the constant on it has so little energy that
    the rows' own Jacobi steps would miss an error along it.
    """

    def __init__(self, matrix: CheckedMatrix, precision: float, workers: int) -> None:
        diagonal, n = matrix.diagonal(), matrix.n
        label, threshold, strongest = np.arange(n, dtype=np.int32), 1.0, 1.0
        self.levels: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # rows, their clusters, and the energies
        while not matrix.is_complex and threshold > ILL_SCALED * DOUBLE:
            threshold /= ERROR_MARGIN
            if strongest < threshold:  # This threshold would join no further unknowns.
                continue
            if join_clusters(matrix.rows, diagonal, threshold, label) == 1:
                break
            sums = np.empty(n)
            sum_rows = partial(cluster_energies, matrix.rows, diagonal, label, sums)
            strongest = max(in_bands(sum_rows, matrix.csr, workers))
            weight, energy = np.bincount(label, diagonal, n), np.bincount(label, sums, n)
            hidden = (energy > DEVIATIONS * precision * weight) & (energy * ILL_SCALED**0.5 < weight)
            if hidden.any():
                rows = np.flatnonzero(hidden[label])
                self.levels.append((rows, (hidden.cumsum() - 1)[label[rows]], energy[hidden]))

    def error(self, r: np.ndarray) -> float:
        """How far Galerkin's steps along the clusters would move x, at the threshold where that is farthest."""
        steps = [0.0]
        for rows, clusters, energy in self.levels:
            sums = np.hypot(*(np.bincount(clusters, part) for part in (r[rows].real, r[rows].imag)))
            steps.append(norm((sums / energy)[clusters]))
        return max(steps)


class ModeProbes:
    """The columns of B as probes, except those that are null vectors."""

    def __init__(self, matrix: CheckedMatrix, B: np.ndarray, precision: float) -> None:
        self.partition = partition = partition_of(matrix)
        squares = (B := B / partition.max(abs(B).max(axis=0, initial=0))).real ** 2 + B.imag**2
        energies = partition.sum(np.einsum("ik,ik->k", B.conj(), matrix.csr @ partition.with_ghosts(B)).real)
        kept = energies > DEVIATIONS * precision * partition.sum(np.einsum("i,ik->k", matrix.diagonal(), squares))
        self.rows = (B[:, kept] * (np.sqrt(partition.sum(squares.sum(axis=0)))[kept] / energies[kept])).conj().T

    def error(self, r: np.ndarray) -> float:
        """How far Galerkin's step along one of them would move x, at most."""
        return float(abs(self.partition.sum(np.einsum("ki,i->k", self.rows, r))).max(initial=0))
