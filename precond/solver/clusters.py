"""Errors that hide from every row: those that are constant on a cluster which is barely coupled to the rest.

With weights over many decades such an error leaves almost no residual, and CG with a local M is slow to meet it.
The Jacobi step of each whole cluster shows it.
"""

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels.probes import strong_clusters
from ..kernels.spectrum import norm
from ..operators.nullspace import DOUBLE

_THRESHOLDS = (1e-2, 1e-4, 1e-6, 1e-8)
_HIDDEN = 1e-4  # a cluster's Rayleigh quotient: above it, the rows' own Jacobi steps show its error well enough


class Clusters:
    def __init__(self, matrix: CheckedMatrix) -> None:
        self.diagonal, n = matrix.diagonal(), matrix.n
        label, scales = np.arange(n, dtype=np.int32), self.diagonal**-0.5
        self.levels: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # rows, their clusters, and the energies
        for threshold in () if matrix.is_complex else _THRESHOLDS:
            strong_clusters(matrix.rows, scales, threshold, label, energy := np.zeros(n))
            if not label.any():  # All is one, and nothing is barely coupled.
                break
            weight = np.bincount(label, self.diagonal, n)
            hidden = (energy > 8 * DOUBLE * weight) & (energy < _HIDDEN * weight)
            if hidden.any():
                rows = np.flatnonzero(hidden[label])
                self.levels.append((rows, (hidden.cumsum() - 1)[label[rows]], energy[hidden]))

    def step(self, r: np.ndarray, x: np.ndarray) -> float:
        """How far the clusters' Jacobi steps would move x, beyond what the rounding of r explains."""
        steps = [0.0]
        for rows, clusters, energy in self.levels:
            sums = np.hypot(*(np.bincount(clusters, part) for part in (r[rows].real, r[rows].imag)))
            noise = 4 * DOUBLE * np.sqrt(np.bincount(clusters, abs(self.diagonal[rows] * x[rows]) ** 2))
            steps.append(norm((np.maximum(sums - noise, 0) / energy)[clusters]))
        return max(steps)
