"""Entries of A⁻¹ from the submatrix inverse X, corrected by draws x from N(0, A⁻¹).

With κ = x - XᵀA x, any X has A⁻¹ = X + Xᵀ - XᵀAX + E[κ κᵀ], so the draws estimate only what X leaves out. This is the
Rao-Blackwellised estimator of Sidén, Lindgren, Bolin and Villani (J. Comput. Graph. Statist. 27(4), 2018). Larger
submatrices cost more and need fewer draws. The first draws, tried on a few blocks of each size, show which is cheapest.
"""

import math
from collections.abc import Iterator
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
from .lanczos import Split, normal_block
from .request import Request
from .root import PolynomialFactor
from .selection import Found, Selection

_LEAST_DRAWS = 32  # With fewer, the standard errors would themselves be too uncertain.
_PILOT_DRAWS, _MOST_DRAWS = 16, 1 << 16
_BIAS = 0.25  # of rtol: the tolerance of the draws, and so the most by which they may bias E[κ²]
_SIZES = 8, 16, 32, 64, 128, 256, 512, 1024  # of a submatrix. A larger one would not fit in a core's cache.
_LEAST_SAMPLED_BLOCKS, _SAMPLED_ROWS = 16, 4096  # Blocks are sampled until they are as many, and have as many rows.
_BLOCKS_HELD = 10  # of eight vectors: the first draws and the latest, each with A x, and κ

Draws = tuple[np.ndarray, np.ndarray]  # x and A x, with eight columns each


class _Offer(NamedTuple):
    """The forecast for one size of submatrix."""

    work: float
    draws: float
    size: int
    centres: np.ndarray


def least_digits(rtol: float) -> float:
    """Measure the work of the fewest draws, in digits of CG on one block."""
    return -_LEAST_DRAWS / WIDTH * math.log10(_BIAS * rtol)


def _spread(draws: int) -> float:
    """Return the relative standard error of a normal variance that is estimated from so many draws.

    It is the deviation of the true variance given the estimate (an inverse χ²), which is a little over √(2 / draws).
    """
    return draws / (draws - 2) * math.sqrt(2 / (draws - 4))


def _root_mean_square(values: np.ndarray) -> float:
    return math.sqrt(np.square(values).mean())


class CorrectedInverse:
    """The estimator for one real A. It works at unit diagonal, where X fits in single precision whatever A's units."""

    def __init__(
        self, request: Request, split: Split, selection: Selection, rtol: float, rng: np.random.Generator
    ) -> None:
        self.request, self.split, self.selection, self.rtol, self.rng = request, split, selection, rtol, rng
        self.W = PolynomialFactor(split, _BIAS * rtol, least_digits(rtol))
        self.scales = 1 / np.sqrt(split.matrix.diagonal())
        self.unit, self.workers = split.matrix.scaled(self.scales), request.system.workers

    def _draws(self) -> Iterator[Draws]:
        while True:
            x = self.W @ normal_block(self.unit, self.rng)
            x /= self.scales[:, None]
            yield x, self.unit.csr @ x

    def _needed_draws(self, unexplained: float) -> float:
        """Count the draws that meet rtol, if X leaves this root mean square share of the variances unexplained."""
        return max(2 * (unexplained / (1 - _BIAS * unexplained) / self.rtol) ** 2, _LEAST_DRAWS)

    def _work_of_draws(self, draws: float, size: int) -> float:
        """Forecast the work of drawing, and of a product each with A and X."""
        return draws / WIDTH * (self.split.work_of(self.W.degree + 2) + self.unit.n * size)

    def _offer(self, size: int, centres: np.ndarray, distinct: np.ndarray, pilot: list[Draws]) -> _Offer:
        """Compute X on a few blocks, and forecast the whole job from what it leaves of the first draws."""
        n, count = self.unit.n, max(_LEAST_SAMPLED_BLOCKS, _SAMPLED_ROWS // size)
        is_sampled = np.isin(centres, distinct[golden_sample(len(distinct), count)])
        X = BlockInverse(self.unit, size, centres, columns := np.flatnonzero(is_sampled), self.workers)
        known = X.explained(Pattern(np.append(0, is_sampled.cumsum()).astype(np.int32), columns.astype(np.int32)))
        rest = np.mean([np.square(X.unexplained(*block)[columns]).mean(axis=1) for block in pilot], axis=0)
        draws = self._needed_draws(_root_mean_square(rest / (known + rest)))
        return _Offer(X.setup_work * n / len(columns) + self._work_of_draws(draws, size), draws, size, centres)

    def _choose(self, pilot: list[Draws], held_bytes: float) -> _Offer:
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
            setup = offer.work - self._work_of_draws(offer.draws, size)
            if 3 * setup + self._work_of_draws(_LEAST_DRAWS, size) > min(each.work for each in offers):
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
        n, bar, lower, stream = self.unit.n, self.request.bar, self.selection.lower_triangle(), self._draws()
        held_bytes = self.split.nbytes + 8 * self.unit.csr.nnz + 20 * len(lower.rows) + 8 * WIDTH * _BLOCKS_HELD * n
        self.request.budget.hold(held_bytes)
        bar.begin("choosing the submatrices", "sizes")
        offer = self._choose(pilot := list(islice(stream, _PILOT_DRAWS // WIDTH)), held_bytes)
        self._require(offer.draws, OVERRUN * _MOST_DRAWS)
        self.split.spend(offer.work)
        bar.begin("submatrix inverse", "columns", n)
        X = BlockInverse(self.unit, offer.size, offer.centres, np.arange(n), self.workers, bar.advance)
        bar.begin("its covariances", "columns", n)
        values = X.explained(lower, bar.advance)
        bar.begin("correcting", "draws", math.ceil(offer.draws))
        error, draws = self._correct(X, lower, values, chain(pilot, stream))
        triangle = sp.csr_array((values, lower.rows, lower.starts), (n, n))

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            first, second = np.minimum(rows, columns), np.maximum(rows, columns)
            return serially(len(rows), lambda: triangle[first, second] * self.scales[first] * self.scales[second])

        return Found(entries, error, f"iterative (submatrices of {offer.size} rows, {draws} draws)")

    def _correct(
        self, X: BlockInverse, lower: Pattern, values: np.ndarray, stream: Iterator[Draws]
    ) -> tuple[np.ndarray, int]:
        """Add the mean of κ κᵀ to the values. Returns the variances' relative errors, and the number of draws."""
        known, sums, draws = values[lower.starts[:-1]], np.zeros(len(values)), 0
        # Rounding disturbs XᵀAX by about ε ‖X[:, j]‖², and that is at most ε Xⱼⱼ times the trace of A[R, R]⁻¹.
        rounding = DEVIATIONS * DOUBLE * X.size * float(known.max())
        while True:
            covariance.add_products(lower, X.unexplained(*next(stream)).ravel(), 0, len(known), sums)
            rest = sums[lower.starts[:-1]] / (draws := draws + WIDTH)
            shares = rest / (known + rest)
            error = shares * (_spread(draws) + _BIAS * self.rtol) + rounding
            if is_done := draws >= _LEAST_DRAWS and self.selection.overall(error) <= self.rtol:
                values += sums / draws
            needed = max(self._needed_draws(self.selection.overall(shares)), draws + WIDTH)
            self.request.bar.advance(WIDTH, draws if is_done else math.ceil(needed))
            if is_done:
                return error, draws
            if rounding > self.rtol / 2:
                raise NotConvergedError(f"rtol={self.rtol:g} cannot be met, since rounding leaves about {rounding:.0e}")
            self._require(needed, _MOST_DRAWS * (1 if draws >= _MOST_DRAWS else OVERRUN))
            self.split.spend(self._work_of_draws(needed - draws, X.size))
