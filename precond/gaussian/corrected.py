"""Entries of A⁻¹ from the submatrix inverse X, corrected by draws x from N(0, A⁻¹).

With κ = x - XᵀA x, any X has A⁻¹ = X + Xᵀ - XᵀAX + E[κ κᵀ], so the draws estimate only what X leaves out. This is the
Rao-Blackwellised estimator of Sidén, Lindgren, Bolin and Villani (J. Comput. Graph. Statist. 27(4), 2018). Larger
submatrices cost more and need fewer draws. The first draws, tried on a few blocks of each size, show which is cheapest.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..constants import DEVIATIONS, DOUBLE, OVERRUN
from ..errors import NotConvergedError
from ..inputs.sparse import golden_sample
from ..kernels import covariance
from ..kernels.lanes import WIDTH
from ..kernels.layout import Pattern
from ..parallel.threads import serially
from .blocks import BlockInverse, find_centres
from .lanczos import Split, normal_block, under_rounding
from .request import Request
from .root import PolynomialFactor, expected_degree, spectrum_bounds
from .selection import Found, Selection

EXPECTED_DIGITS = 24  # of CG on a block: the work of a hundred draws, which is assumed until the first ones are known
_PILOT_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 16, 32, 1 << 16  # With under 32, the standard errors would be too uncertain.
_BIAS = 0.2  # of the standard error: the most by which the inexact W may bias E[κ²]
_SIZES = 8, 16, 32, 64, 128, 256, 512, 1024  # of a submatrix. A larger one would not fit in a core's cache.
_LEAST_SAMPLED_BLOCKS, _SAMPLED_ROWS = 16, 4096  # Blocks are sampled until they are as many, and have as many rows.
_BLOCKS_HELD = 10  # of eight vectors: the first draws and the latest, each with A x, and κ


class _Draws(NamedTuple):
    """Eight draws, at unit diagonal."""

    x: np.ndarray
    products: np.ndarray  # A x
    bias: float  # a bound on the relative error of any variance under their distribution


class _Offer(NamedTuple):
    """The forecast for one size of submatrix."""

    work: float
    setup_work: float  # the part that is not for the draws
    draws: float
    size: int
    centres: np.ndarray


def _spread(draws: float) -> float:
    """Return the relative standard error of a normal variance that is estimated from so many draws.

    It is the deviation of the true variance given the estimate (an inverse χ²), which is a little over √(2 / draws).
    """
    return draws / (draws - 2) * math.sqrt(2 / (draws - 4))


def _tolerance(draws: float) -> float:
    """Return the tolerance that W needs, if there will be so many draws."""
    return _BIAS * _spread(min(draws, _MOST_DRAWS))


class CorrectedInverse:
    """The estimator for one real A. It works at unit diagonal, where X fits in single precision whatever A's units."""

    def __init__(
        self, request: Request, split: Split, selection: Selection, rtol: float, rng: np.random.Generator
    ) -> None:
        self.request, self.split, self.selection, self.rtol, self.rng = request, split, selection, rtol, rng
        self.bounds, self.scales = spectrum_bounds(split, EXPECTED_DIGITS), 1 / np.sqrt(split.matrix.diagonal())
        self.unit, self.workers = split.matrix.scaled(self.scales), request.system.workers

    def _draws(self, expected: float) -> Iterator[_Draws]:
        """Draw without end, as accurately as the expected number of draws calls for."""
        W = PolynomialFactor(self.split, self.bounds, bias := _tolerance(expected))
        while True:
            x = W @ normal_block(self.unit, self.rng)
            x /= self.scales[:, None]
            yield _Draws(x, self.unit.csr @ x, bias)

    def _needed_draws(self, unexplained: float) -> float:
        """Count the draws that meet rtol, if X leaves this root mean square share of the variances unexplained."""
        return max(2 * ((1 + _BIAS) * unexplained / self.rtol) ** 2 + WIDTH, _LEAST_DRAWS)

    def _work_per_draw(self, draws: float, size: int) -> float:
        """Forecast the work of one of so many draws, with its products by A and X."""
        degree = expected_degree(*self.bounds, _tolerance(draws))
        return (self.split.work_of(degree + 2) + self.unit.n * size) / WIDTH

    def _offer(self, size: int, centres: np.ndarray, distinct: np.ndarray, pilot: list[_Draws]) -> _Offer:
        """Compute X on a few blocks, and forecast the whole job from what it leaves of the first draws."""
        n, count = self.unit.n, max(_LEAST_SAMPLED_BLOCKS, _SAMPLED_ROWS // size)
        is_sampled = np.isin(centres, distinct[golden_sample(len(distinct), count)])
        X = BlockInverse(self.unit, size, centres, columns := np.flatnonzero(is_sampled), self.workers)
        known = X.explained(Pattern(np.append(0, is_sampled.cumsum()).astype(np.int32), columns.astype(np.int32)))
        rest = np.mean([X.unexplained(x, products)[columns] ** 2 for x, products, _ in pilot], axis=(0, 2))
        draws = self._needed_draws(math.sqrt(np.square(rest / (known + rest)).mean()))
        setup_work = X.setup_work * n / len(columns)
        return _Offer(setup_work + draws * self._work_per_draw(draws, size), setup_work, draws, size, centres)

    def _choose(self, pilot: list[_Draws], held_bytes: float) -> _Offer:
        """Try ever larger submatrices, until the next would cost more than the best whole job or not fit in memory."""
        budget, offers = self.request.budget, list[_Offer]()
        for size in sorted({min(size, self.unit.n) for size in _SIZES}):
            distinct = np.unique(centres := find_centres(self.unit, size))
            nbytes = held_bytes + BlockInverse.peak_bytes(self.unit, size, len(distinct), self.workers)
            if offers and not budget.fits(nbytes):
                break
            budget.hold(nbytes)
            offers.append(offer := self._offer(size, centres, distinct, pilot))
            self.request.bar.advance(1)
            # Twice the rows take three times the set-up or more, and no size does with fewer than the least draws.
            next_work = 3 * offer.setup_work + _LEAST_DRAWS * self._work_per_draw(_LEAST_DRAWS, size)
            if next_work > min(each.work for each in offers if each.draws <= max(offer.draws, _MOST_DRAWS)):
                break
        return min(offers, key=lambda offer: (offer.draws > _MOST_DRAWS, offer.work))

    def _require(self, draws: float, most: float) -> None:
        if not draws <= most:
            raise NotConvergedError(
                f"rtol={self.rtol:g} cannot be met: it needs about {draws:.1g} draws, of {_MOST_DRAWS:,} at most; "
                "raise rtol or max_memory, or try method='direct'"
            )

    def estimate(self) -> Found:
        """Choose the submatrices, compute X, and draw until the standard errors meet rtol."""
        n, bar, lower = self.unit.n, self.request.bar, self.selection.lower_triangle()
        held_bytes = self.split.nbytes + 8 * self.unit.csr.nnz + 20 * len(lower.rows) + 8 * WIDTH * _BLOCKS_HELD * n
        self.request.budget.hold(held_bytes)
        bar.begin("choosing the submatrices", "sizes")
        pilot = list(islice(self._draws(_LEAST_DRAWS), _PILOT_DRAWS // WIDTH))
        offer = self._choose(pilot, held_bytes)
        self._require(offer.draws, OVERRUN * _MOST_DRAWS)
        self.split.spend(offer.work)
        bar.begin("submatrix inverse", "columns", n)
        X = BlockInverse(self.unit, offer.size, offer.centres, np.arange(n), self.workers, bar.advance)
        bar.begin("its covariances", "columns", n)
        values = X.explained(lower, bar.advance)
        bar.begin("correcting", "draws", math.ceil(offer.draws))
        error, draws = self._correct(X, lower, values, chain(pilot, self._draws(offer.draws)))
        triangle = sp.csr_array((values, lower.rows, lower.starts), (n, n))

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            first, second = np.minimum(rows, columns), np.maximum(rows, columns)
            return serially(len(rows), lambda: triangle[first, second] * self.scales[first] * self.scales[second])

        return Found(entries, error, f"iterative (submatrices of {offer.size} rows, {draws} draws)")

    def _correct(
        self, X: BlockInverse, lower: Pattern, values: np.ndarray, stream: Iterator[_Draws]
    ) -> tuple[np.ndarray, int]:
        """Add the mean of κ κᵀ to the values. Returns the variances' relative errors, and the number of draws."""
        known, sums, draws, summed_bias = values[lower.starts[:-1]], np.zeros(len(values)), 0, 0.0
        # Rounding disturbs XᵀAX by about ε ‖X[:, j]‖², and that is at most ε Xⱼⱼ times the trace of A[R, R]⁻¹.
        if (rounding := DEVIATIONS * DOUBLE * X.size * float(known.max())) > self.rtol / 2:
            raise under_rounding(self.rtol, rounding)
        while True:
            x, products, bias = next(stream)
            kappa = X.unexplained(x, products).ravel()
            serially(len(sums), partial(covariance.add_products, lower, kappa, sums))
            draws, summed_bias = draws + WIDTH, summed_bias + WIDTH * bias
            rest = sums[lower.starts[:-1]] / draws
            shares = rest / (known + rest)
            error = shares * (_spread(draws) + summed_bias / draws) + rounding
            if draws >= _LEAST_DRAWS and self.selection.overall(error) <= self.rtol:
                break
            needed = max(self._needed_draws(self.selection.overall(shares)), draws + WIDTH)
            self.request.bar.advance(WIDTH, math.ceil(needed))
            self._require(needed, _MOST_DRAWS * (1 if draws >= _MOST_DRAWS else OVERRUN))
            self.split.spend((needed - draws) * self._work_per_draw(needed, X.size))
        self.request.bar.advance(WIDTH, draws)
        values += sums / draws
        return error, draws
