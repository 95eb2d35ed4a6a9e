"""The spectrum of a large M A, from one run of CG: both ends with a proof, and the inside from the spectral density.

CG solves A x = A x₀ for draws x₀ from N(0, A⁻¹), all as one block-diagonal system. Then z = A^½ x₀ is standard normal,
so it has a weight of about 1 on each eigenvector of A^½ M A^½, whose eigenvalues λᵢ are those of M A. After k steps the
energy of the error, which we can compute since we know x₀, is

    E = Σ |zᵢ|² p(λᵢ)²,

where the polynomial p has the Ritz values as its roots, and p(0) = 1.

Ends: |p| grows away from its roots. So an eigenvalue past a point t outside the Ritz values has a weight of at most
E / p(t)². Once that is far less than any eigenvector can be expected to have, no eigenvalue is there. That Ritz values
have ceased to move would prove nothing.

Inside: the Lanczos matrix is a Gauss quadrature rule for the weights |zᵢ|², and so it counts the eigenvalues above any
threshold. This is stochastic Lanczos quadrature.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal, lapack

from ..kernels.comparison import Array, csr_parts, multiply
from ..solver import lanczos_bands
from .pcg import BreakdownError, cg_steps

PROBES = 4
NO_WEIGHT = 0.01  # An eigenvector's weight is χ² with four degrees of freedom, and less than this once in 80,000 times.
SLACK = 1.05  # Each end is proved to lie within this factor of the last Ritz value.
FEWEST_STEPS = 60  # The ends may converge in fewer, but the density needs this many nodes.
EXHAUSTED = 1e-200  # rᴴMr, relative to its first value, before it can underflow
THRESHOLDS = 100
# An eigenvalue counts as above t by the share 1 − 1 / (1 + (λ/t)^32), which blurs t by a few percent.
FILTER_ORDER = 32
RESOLVED = 10  # If CG stops early, its error E may hide about E eigenvalues. This many times as many are left out.


class IndefiniteError(ArithmeticError):
    """CG has met an r with rᴴMr < 0."""


@dataclass(frozen=True)
class LanczosMatrix:
    """The tridiagonal matrix T of some steps of CG, given each step's length α and its ρ = rᴴMr.

    `energies` holds the error's energy after each step, or infinity where that was not computed.
    """

    alpha: Array
    rho: Array
    energies: Array

    @cached_property
    def bands(self) -> tuple[Array, Array]:
        """The diagonal and the subdiagonal."""
        return lanczos_bands(self.alpha, self.rho)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The smallest and the largest Ritz value."""
        least, largest = (
            eigvalsh_tridiagonal(*self.bands, select="i", select_range=(index, index), tol=np.finfo(float).tiny)[0]
            for index in (0, len(self.rho) - 1)
        )
        return float(least), float(largest)

    def rules_out(self, t: float) -> bool:
        """Tell whether some step's error leaves no room for an eigenvalue past t, which is outside the Ritz values.

        The last step alone would not do, since rounding sets a floor to the error, and none to p(t).
        """
        diagonal, subdiagonal = self.bands
        side = 1 if t < self.ends[0] else -1
        pivots, _, failed = lapack.dpttrf(side * (diagonal - t), self._padded(subdiagonal))
        if failed:
            return False
        # After each step, p(t) = det(T − t) / det T. A determinant is a product of pivots, and those of T are 1 / α.
        log_polynomials = np.log(pivots * self.alpha).cumsum()
        with np.errstate(divide="ignore"):
            return bool((np.log(abs(self.energies) / NO_WEIGHT) < 2 * log_polynomials).any())

    @cached_property
    def proved_ends(self) -> tuple[bool, bool]:
        """Whether the smallest Ritz value, and whether the largest, is proved to be within SLACK of its eigenvalue."""
        least, largest = self.ends
        return least > 0 and self.rules_out(least / SLACK), self.rules_out(largest * SLACK)

    def weight_above(self, t: float) -> float:
        """Give Σ |zᵢ|² over the eigenvalues above t.

        The rule integrates with the weights |zᵢ|² λᵢ. So it is applied to the filter divided by λ, which is the mean of
        1 / (λ − pole) over the filter's poles. Each pole takes one tridiagonal solve, where the rule's nodes and
        weights would take all eigenvectors of T.
        """
        diagonal, subdiagonal = self.bands[0], self._padded(self.bands[1])
        poles = t * np.exp(1j * np.pi * np.arange(1, FILTER_ORDER, 2) / FILTER_ORDER)  # The others are conjugates.
        first = np.eye(1, len(diagonal))[0]
        terms = [lapack.zgtsv(subdiagonal, diagonal - pole, subdiagonal, first)[3][0].real for pole in poles]
        return float(self.rho[0] * np.mean(terms))

    @staticmethod
    def _padded(subdiagonal: Array) -> Array:
        return subdiagonal if subdiagonal.size else np.zeros(1)  # SciPy's wrappers refuse an empty array.


def estimate_eigenvalues(
    A: sp.csr_array, precondition: Callable[[Array], Array], draws: Array, seconds: float, most_steps: float = math.inf
) -> Array:
    """Estimate the n eigenvalues of M A, ascending, for a Hermitian M and the rows of `draws` from N(0, A⁻¹).

    If the time or the steps run out, the smallest are NaN, as far as they are not resolved.

    Raises
    ------
    IndefiniteError
        If M turns out to be indefinite.
    """
    parts, n, deadline = csr_parts(A), A.shape[0], time.perf_counter() + seconds
    blocks = [slice(start, start + n) for start in range(0, draws.size, n)]

    def product(p: Array, q: Array) -> float:
        return sum(multiply(*parts, p[block], q[block]) for block in blocks)

    def precondition_each(r: Array) -> Array:
        return np.concatenate([precondition(r[block]) for block in blocks])

    solution = draws.ravel()
    x, r, scratch = np.zeros_like(solution), np.empty_like(solution), np.empty_like(solution)
    total = product(solution, r)
    steps: list[tuple[float, float, float]] = []
    next_energy, next_check = 1, FEWEST_STEPS
    with suppress(BreakdownError):  # An exact M leaves r = 0. Any other breakdown leaves the ends unproved.
        for count, (rho, curvature, _, _) in enumerate(cg_steps(product, precondition_each, x, r, 1.0), 1):
            if steps and abs(rho) < EXHAUSTED * steps[0][1]:
                break
            if rho < 0:
                raise IndefiniteError
            is_last = count >= most_steps or time.perf_counter() > deadline
            energy = math.inf
            if is_last or count == next_energy:  # It costs a product with A, so it is computed every 2% of the steps.
                energy, next_energy = product(solution - x, scratch), count + 1 + count // 50
            steps.append((rho / curvature, rho, energy))
            if is_last:
                break
            if count == next_check:
                if all(LanczosMatrix(*np.transpose(steps)).proved_ends):
                    break
                next_check += count // 10
    return _eigenvalues(LanczosMatrix(*np.transpose(steps)), total, n) if steps else np.full(n, np.nan)


def _eigenvalues(T: LanczosMatrix, total: float, n: int) -> Array:
    """Invert the count of eigenvalues below each threshold. `total` is the energy at the start, Σ |zᵢ|²."""
    (least, largest), (has_least, has_largest) = T.ends, T.proved_ends
    if not has_largest or least <= 0:
        return np.full(n, np.nan)
    thresholds = np.geomspace(least, largest, THRESHOLDS)
    counts = np.maximum.accumulate([n * (1 - T.weight_above(t) / total) for t in thresholds])
    # The count reaches i − ½ at the eigenvalue number i.
    values = np.exp(np.interp(np.arange(n) + 0.5, counts, np.log(thresholds)))
    values[[0, -1]] = least, largest
    if not has_least:
        values[: min(n - 1, math.ceil(RESOLVED * max(n * T.energies.min() / total, 1)))] = np.nan
    return values
