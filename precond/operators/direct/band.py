"""Cholesky's factorisation in a variable band. It does more operations than a sparse one, but each far faster."""

import numpy as np

from ...inputs import CheckedMatrix
from ...kernels import envelope
from ...kernels.lanes import WIDTH
from ...kernels.layout import aligned_empty
from .analysis import OPERATIONS_PER_CALL, Factors, OwnTriangle, Tally, no_tally, raised_diagonal
from .costs import Band


class BandAnalysis:
    name, ordering = "banded Cholesky", "band"
    nbytes = 0.0

    def __init__(self, band: Band) -> None:
        self.band, self.cost = band, band.cost

    @property
    def entries(self) -> int:
        return self.band.fill

    def factorise(self, matrix: CheckedMatrix, shift: float | np.ndarray, tally: Tally = no_tally) -> Factors | None:
        shape, panel, least, diagonal = self.band.envelope, 0, 1.0, raised_diagonal(matrix, shift)
        panels = len(shape.starts) - 1
        L = envelope.Triangle(shape.starts, aligned_empty(self.band.fill), np.empty(WIDTH * panels))
        while panel < panels:
            first_row = WIDTH * panel
            panel, pivot = envelope.factorise(matrix.rows, diagonal, shape, L, panel, OPERATIONS_PER_CALL)
            if not (least := min(least, pivot)):
                return None
            tally(min(WIDTH * panel, matrix.n) - first_row)
        return OwnTriangle(envelope.solve, L, shape.order).factors(least)
