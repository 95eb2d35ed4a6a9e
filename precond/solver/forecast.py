"""What each preconditioner would cost and save on a matrix, from counts alone.

Work is counted in units of about a nanosecond of one core. The constants were fitted to the collection's
matrices and to model problems; a factor of two in one moves a decision only where it matters little.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..inputs import CheckedMatrix, check_matrix
from ..kernels import adaptive
from ..submatrix.columns.adaptive import STRENGTHS, Growth, real_form

_SAMPLE = 32
_SAMPLED_ROWS = 256
_ELLIPTIC_BELOW = 0.25  # the share of positive off-diagonal weight up to which smooth errors are near constant
MULTILEVEL_ITERATIONS = 14


class Forecast(NamedTuple):
    setup: float
    iteration: float
    gain: float  # Jacobi's iterations over this preconditioner's


def remaining_iterations(norms: np.ndarray, tolerance: float) -> float:
    """Project the later half's rate of convergence forwards. Infinite if the residual has not fallen."""
    half = len(norms) // 2
    earlier, now = norms[: half + 1].min(), norms.min()
    if not 0 < now < earlier:
        return math.inf
    return (len(norms) - 1 - half) * max(math.log(now / tolerance), 0) / math.log(earlier / now)


def _spread(n: int, count: int) -> np.ndarray:
    """Indices by the golden ratio, which no grid's period can match."""
    return (np.arange(1, min(count, n) + 1) * 0.6180339887498949 % 1 * n).astype(np.int32)


class Forecaster:
    def __init__(self, matrix: CheckedMatrix) -> None:
        self.matrix, self.n, self.nnz = matrix, matrix.n, len(matrix.csr.data)
        # Long rows are mostly stored as tiles, at a lower cost an entry.
        self.jacobi = Forecast(0, 1000 + 4 * self.n + (0.3 if self.nnz > 15 * self.n else 0.5) * self.nnz, 1)
        self._adaptive: dict[int, Forecast] = {}

    def growth(self, strength: int) -> Growth:
        """Far short of the full pattern, which would be a direct solve."""
        return STRENGTHS[strength]._replace(entries=min(STRENGTHS[strength].entries, self.n // 4))

    @cached_property
    def _real(self) -> CheckedMatrix:
        return check_matrix(real_form(self.matrix.csr)) if self.matrix.is_complex else self.matrix

    def least_adaptive_setup(self) -> float:
        return 2e5 + 400 * self.n

    def adaptive(self, strength: int) -> Forecast:
        """Grow a few columns. How far they shrink their pivots, the Kaporin number, tells the gain."""
        if strength not in self._adaptive:
            real, growth = self._real, self.growth(strength)
            columns, room = _spread(real.n, _SAMPLE), _SAMPLE * (growth.entries + 1)
            lengths, values = np.empty(len(columns), np.int32), np.empty(room)
            work, rows = adaptive.new_candidates(real.n, growth.entries), np.empty(room, np.int32)
            stored, spent = adaptive.adaptive_columns(real.rows, columns, growth.min_gain, work, lengths, rows, values)
            shrinkage = values[lengths.cumsum() - lengths] ** 2 * real.csr.data[real.upper[columns]]
            kaporin = float(np.log(np.where(shrinkage > 1, shrinkage, 1)).mean())
            length, row = stored / len(columns), self.nnz / self.n
            self._adaptive[strength] = Forecast(
                setup=2e5 + self.n * (200 + (length - 1) * (140 + 1.5 * row) + 0.1 * spent / len(columns)),
                iteration=self.jacobi.iteration + 500 + self.n * (4 + 0.9 * length),
                gain=1 + 2.7 * kaporin * length**0.7,
            )
        return self._adaptive[strength]

    def multilevel(self, vectors: int) -> Forecast:
        """Its gain is not a ratio: the iterations are about the same on any problem that suits it."""
        setup = 2e6 + 300 * self.n + self.nnz * (60 + 8 * vectors)
        return Forecast(setup, 5 * self.jacobi.iteration, math.nan)

    @cached_property
    def is_elliptic(self) -> bool:
        """Whether the couplings are mostly negative, as in diffusion problems and networks."""
        A, upper, rows = self.matrix.csr, self.matrix.upper, _spread(self.n, _SAMPLED_ROWS)
        lengths = np.minimum(A.indptr[rows + 1] - upper[rows] - 1, 200)
        places = np.repeat(upper[rows] + 1 - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
        roots = np.sqrt(A.data[upper[A.indices[places]]].real) * np.repeat(np.sqrt(A.data[upper[rows]].real), lengths)
        couplings = A.data[places] / roots
        return bool(abs(couplings + abs(couplings)).sum() < 2 * _ELLIPTIC_BELOW * abs(couplings).sum())

    @cached_property
    def width(self) -> float:
        """For a mesh, its cells from boundary to boundary: only boundary rows keep A 1 from being zero."""
        A = self.matrix.csr
        ratio = float(self.matrix.diagonal().sum() / max(A.data.real.sum(), 1e-300))
        return min(ratio, math.sqrt(self.n))
