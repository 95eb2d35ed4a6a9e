"""W as a LinearOperator, and W = K p(KᴴAK) for one fixed polynomial p(x) ≈ x^(-1/2)."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import dct, idct

from ..constants import DOUBLE
from ..errors import InputError, NotConvergedError
from ..inputs import CheckedMatrix
from ..kernels import team
from ..kernels.lanes import WIDTH
from ..kernels.layout import aligned_zeros
from ..kernels.recurrence import repeat
from ..operators.base import PortableOperator
from ..operators.program import Program, Step, from_lanes, renamed, to_lanes
from ..operators.residual import accurate_product
from .lanczos import Split, normal_block, too_long, under_rounding

_SLACK = 1.5  # on the lower bound: the degree grows as its root, and the steps that find it as it nears 1
_HIGHEST_DEGREE = 50_000
_WORK_PER_CALL = 1e8  # entries: then Python gets to see Ctrl-C


class InverseFactor(PortableOperator, ABC):
    """W, with W Wᴴ ≈ A⁻¹."""

    method: str

    @abstractmethod
    def _apply(self, Z: np.ndarray, adjoint: bool) -> np.ndarray:
        """W Z or Wᴴ Z, for up to eight columns of W's type."""

    def _matmat(self, X: Any, adjoint: bool = False) -> np.ndarray:
        X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        if X.ndim > 2:  # SciPy 1.18 passes batches.
            return np.array([self._matmat(one, adjoint) for one in X])
        if X.dtype.kind == "c" and self.dtype.kind != "c":
            return self._matmat(np.ascontiguousarray(X, complex).view(float), adjoint).view(complex)
        Y = np.empty(X.shape, self.dtype)
        for some in (slice(first, first + WIDTH) for first in range(0, X.shape[1], WIDTH)):
            Y[:, some] = self._apply(X[:, some].astype(self.dtype, copy=False), adjoint)
        return Y

    def _matvec(self, x: Any, adjoint: bool = False) -> np.ndarray:
        return self._matmat(np.asarray(x).reshape(-1, self.shape[0]).T, adjoint).T.reshape(x.shape)

    def _rmatmat(self, X: Any) -> np.ndarray:
        return self._matmat(X, True)

    def _rmatvec(self, x: Any) -> np.ndarray:
        return self._matvec(x, True)

    def verify(self, matrix: CheckedMatrix, rtol: float) -> None:
        """Measure ‖WᴴAW - I‖ by the power method, for where rounding may have spoilt it."""
        if matrix.csr.shape != self.shape:
            raise InputError(f"A has shape {matrix.csr.shape}, but W was built for {self.shape}")
        Z = normal_block(matrix)
        for step in range(4):
            Z = self._rmatmat(accurate_product(matrix, self._matmat(Z))) - Z
            size = math.sqrt((abs(Z) ** 2).sum() / WIDTH)
            if size <= (0 if step else rtol / 4):  # The first is about Frobenius's norm, which is a bound.
                return
            Z /= size
        if not size <= 0.75 * rtol:  # The power method approaches the norm from below.
            raise under_rounding(rtol, size)


def expected_degree(low: float, high: float, rtol: float) -> float:
    """Estimate the degree of `root_series`, from the rate at which Chebyshev's series of x^(-1/2) converges."""
    return math.sqrt(high / low) / 2 * math.log(2 / rtol)


def root_series(low: float, high: float, rtol: float) -> np.ndarray:
    """The shortest Chebyshev series with |x p(x)² - 1| ≤ rtol, in an X that falls from 1 at low to -1 at high."""
    if (expected := expected_degree(low, high, rtol)) > _HIGHEST_DEGREE:
        raise too_long(_HIGHEST_DEGREE)
    most = 2 ** math.ceil(math.log2(2 * expected + 8))
    points = 8 * most  # many for each wave of the error
    x = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, points + 1)) ** 2
    series = dct(x**-0.5, 1)
    terms = bisect_left(range(most), True, 1, key=lambda k: abs(x * idct(series[:k], 1, len(x)) ** 2 - 1).max() <= rtol)
    if terms == most:
        raise NotConvergedError("rtol cannot be met, since it is below what rounding leaves")
    series[0] /= 2
    return np.asarray(series[:terms] / points)


def spectrum_bounds(split: Split, digits: float) -> tuple[float, float]:
    """Find an interval that holds B's eigenvalues, on which the polynomial p must approximate x^(-1/2).

    `digits` measures the work to follow, as the digits by which CG would reduce a residual in the same time. The search
    is abandoned as soon as B's condition shows that a factorisation would take less.
    """
    return split.enclose(split.lanczos(normal_block(split.matrix)), _SLACK, digits)


class PolynomialFactor(InverseFactor):
    """p is summed in Chebyshev's polynomials of the third kind, V₋₁ = V₀ = 1, by their differences (Reinsch's form).

    With u = Vₖ(X) z, a step is y += cₖ u, d += 2 (X - 1) u, u += d. That stays accurate at the least eigenvalues.
    """

    def __init__(self, split: Split, bounds: tuple[float, float], rtol: float) -> None:
        """Half of rtol goes to the polynomial, and the rest to rounding."""
        matrix, M, (low, high) = split.matrix, split.M, bounds
        super().__init__(matrix.csr.dtype, M.shape)
        series, slope = root_series(low, high, rtol / 2), 4 / (high - low)
        self._K, self.workers, self.method = M.K, M.workers, f"iterative ({split.name}, degree {len(series) - 1})"
        *product, last = renamed(M.split_steps(matrix.csr), "B.", "u", "d")
        self._steps = [
            Step("y", team.COMBINE, "u", base="y"),
            Step("d", team.COMBINE, "u", base="d"),
            *product,
            last._replace(base="d", weight=-slope),
            Step("u", team.COMBINE, "d", base="u"),
        ]
        self._scalars = np.ones((len(series), len(self._steps)))
        self._scalars[:, 0] = (series + np.append(series[1:], 0)) / 2  # Tₖ = (Vₖ + Vₖ₋₁) / 2
        self._scalars[0, 0] += series[0] / 2
        self._scalars[:, 1] = slope * low
        if (split.rounding + len(series) * DOUBLE) / low > rtol / 8:
            self.verify(matrix, rtol)

    def _apply(self, Z: np.ndarray, adjoint: bool) -> np.ndarray:
        (n, columns), K = Z.shape, self._K
        program = Program(self._steps, n, self.dtype.kind == "c", columns=WIDTH if columns > 1 else 1)
        arena, none = aligned_zeros(program.arena_size), np.empty(0)
        to_lanes(K.conj(copy=False).T @ Z if adjoint else Z, program.vector(arena, "u"))
        for scalars in np.array_split(self._scalars, int(len(self._scalars) * program.work / _WORK_PER_CALL) + 1):
            program.launch(partial(_lead, scalars), arena, none, none, self.workers, len(scalars))
        Y = from_lanes(program.vector(arena, "y"), n, columns)
        return Y if adjoint else K @ Y


def _lead(scalars: np.ndarray, frame: team.Frame) -> None:
    repeat(frame, scalars)
