"""Draws from N(0, A⁻¹) for estimating its entries, and their deflation.

If a few modes carry much of the variance, as under a weak prior, no submatrix can explain them, and each draw tells
little. For any Q with QᵀAQ = I, a draw is the sum of the independent parts Q QᵀA x and x - Q QᵀA x. The first has the
known covariance Q Qᵀ, so only the second needs to be drawn.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.lanes import WIDTH
from ..parallel.threads import serial_blas
from .lanczos import Split, normal_block
from .root import PolynomialFactor, expected_degree, spectrum_bounds

_DEPENDENT = 1e-8  # of the largest energy in a basis: a direction with less is dropped, since it may be rounding


class VectorBlock(NamedTuple):
    """Eight vectors x, with A x."""

    x: np.ndarray
    products: np.ndarray
    bias: float = 0.0  # of draws: a bound on the relative error of any variance under their distribution


class Sampler:
    """A source of draws for a real A. They are scaled to be draws for `unit`, which is A at unit diagonal."""

    def __init__(self, split: Split, digits: float, rng: np.random.Generator) -> None:
        """Prepare to draw, by bounding B's spectrum. `digits` is as for `spectrum_bounds`."""
        self._split, self._rng, self._bounds = split, rng, spectrum_bounds(split, digits)
        self.scales = 1 / np.sqrt(split.matrix.diagonal())
        self.unit = split.matrix.scaled(self.scales)
        self.modes: list[VectorBlock] = []  # Q, once the draws are deflated

    def work_per_draw(self, tolerance: float) -> float:
        """Forecast the work of one draw x = K p(B) z and of A x, from the degree that p needs for this tolerance."""
        return self._split.work_of(expected_degree(*self._bounds, tolerance) + 2) / WIDTH

    def blocks(self, tolerance: float) -> Iterator[VectorBlock]:
        """Yield draws x = W z, eight at a time, where ‖WᵀAW - I‖ ≤ tolerance. Deflated modes are projected out."""
        W = PolynomialFactor(self._split, self._bounds, tolerance)
        while True:
            x = W @ normal_block(self.unit, self._rng)
            x /= self.scales[:, None]
            for Q, AQ, _ in self.modes:
                with serial_blas():
                    x -= Q @ (AQ.T @ x)
            yield VectorBlock(x, self.unit.csr @ x, tolerance)

    def deflate(self, draws: VectorBlock) -> None:
        """Find up to eight dominant modes by a step of inverse iteration from these draws, which are then used up."""
        W, scales = PolynomialFactor(self._split, self._bounds, draws.bias), self.scales[:, None]
        Q = W @ W.rmatmat(draws.x / scales) / scales
        with serial_blas():
            for _ in range(2):  # The vectors are nearly parallel, so one pass leaves them only roughly orthonormal.
                energies, directions = np.linalg.eigh(Q.T @ (self.unit.csr @ Q))
                is_kept = energies > _DEPENDENT * energies[-1]
                Q = Q @ (directions / np.sqrt(np.where(is_kept, energies, np.inf)))
        self.modes = [VectorBlock(Q, self.unit.csr @ Q)]
