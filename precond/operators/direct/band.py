"""LAPACK's banded Cholesky factorisation."""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ...inputs import CheckedMatrix
from ...kernels.probes import fill_band
from ...kernels.substitution import band_substitution, narrow_substitution
from ...parallel.threads import serial_blas
from .analysis import Factor
from .costs import Graph

# Diagonals, past which LAPACK's vectors along the band pay for its calls: for several columns, and for one.
_NARROW, _NARROW_FOR_ONE = 40, 8


class BandAnalysis:
    name, ordering = "banded Cholesky", "band"

    def __init__(self, graph: Graph) -> None:
        self.cost, self.is_reordered = graph.band
        self.place = graph.levels.place if self.is_reordered else np.arange(graph.n, dtype=np.int32)
        self.width = graph.levels.bandwidth if self.is_reordered else graph.bandwidth

    def factorise(self, matrix: CheckedMatrix, scales: np.ndarray, shift: float) -> Factor | None:
        band = np.zeros((matrix.n, self.width + 1))
        fill_band(matrix.rows, scales, self.place, band)
        band[:, 0] = 1 + shift
        with serial_blas():
            L, failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
        least = float(L[0].min()) ** 2
        if failed or not least > 0:
            return None

        def solve(b: np.ndarray) -> np.ndarray:
            together = b.shape[1] > 2 and self.width <= _NARROW
            x = np.asarray(b, order="C" if together else "F")
            if self.is_reordered:
                x = np.empty_like(x)
                x[self.place] = b
            if together:
                band_substitution(L.T, x)
            elif self.width <= _NARROW_FOR_ONE:
                for column in x.T:
                    narrow_substitution(L.T, column)
            else:
                x = dpbtrs(L, x, lower=1, overwrite_b=1)[0]
            return x[self.place] if self.is_reordered else x

        return Factor(solve, least)
