"""Entries of A⁻¹ from the submatrix inverse X, corrected by draws x from N(0, A⁻¹).

With κ = x - XᵀA x, any X has A⁻¹ = X + Xᵀ - XᵀAX + E[κ κᵀ], so the draws estimate only what X leaves out. This is the
Rao-Blackwellised estimator of Sidén, Lindgren, Bolin and Villani (arXiv:1705.08656). Larger submatrices
cost more and need fewer draws. The first draws, tried on a few blocks of each size, show which is cheapest.
"""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..constants import DEVIATIONS, DOUBLE, OVERRUN
from ..errors import NotConvergedError
from ..inputs.sparse import MAX_INDEX, golden_sample
from ..kernels.lanes import WIDTH
from ..kernels.layout import Pattern
from ..operators.direct import Tally, no_tally
from ..parallel.threads import serially
from .blocks import BlockInverse, find_centres
from .draws import Sampler, VectorBlock
from .lanczos import Split, under_rounding
from .request import Request
from .selection import Found, Selection

# Until the pilot draws are known, the job is assumed to take about a hundred draws. They cost as much as reducing the
# residuals of eight vectors by this many digits with CG.
EXPECTED_DIGITS = 24
_PILOT_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 16, 32, 1 << 16  # With under 32, the standard errors would be too uncertain.
_DEFLATED_FROM = 320  # Deflate if more draws than this are forecast. Deflating costs about a tenth as many.
_BIAS = 0.2  # W is inexact, and may bias E[κ²] by at most this share of the standard error.
_SIZES = 8, 16, 32, 64, 128, 256, 384, 512, 768, 1024  # rows of a submatrix, which should fit in a core's cache
_FRUGALITY = 0.25  # Offers are ranked by work × size^0.25, so twice the memory for X has to save a sixth of the work.
_LEAST_SAMPLED_BLOCKS, _SAMPLED_ROWS = 16, 4096  # A forecast samples at least 16 blocks, and 4,096 submatrix rows.
_BLOCKS_HELD = 10  # n × 8 arrays in memory: the pilot draws, the modes and the latest draws, each with A x, and κ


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
        self.budget, self.bar, self.workers = request.budget, request.bar, request.system.workers
        self.selection, self.rtol, self.spend, self.lower = selection, rtol, split.spend, selection.lower_triangle()
        n, nnz = split.matrix.n, split.matrix.csr.nnz
        self.held_bytes = split.nbytes + 8 * nnz + 20 * len(self.lower.rows) + 8 * WIDTH * _BLOCKS_HELD * n  # beside X
        self.budget.hold(self.held_bytes)
        self.sampler = Sampler(split, EXPECTED_DIGITS, rng)
        self.unit = self.sampler.unit

    def estimate(self) -> Found:
        """Choose the submatrices, compute X, and draw until the standard errors meet rtol."""
        n, bar, lower, scales = self.unit.n, self.bar, self.lower, self.sampler.scales
        offer, pilot = self._choose()
        if offer.draws > _DEFLATED_FROM:
            self.sampler.deflate(pilot[0])
            del pilot
            offer, pilot = self._choose()
        self._require_within_reach(offer.draws, taken=0)
        self.spend(offer.work)
        bar.begin("submatrix inverse", "columns", n)
        X = BlockInverse(self.unit, offer.size, offer.centres, np.arange(n), self.workers, bar.advance)
        bar.begin("its covariances", "columns", n)
        values = self._known(X, lower, bar.advance)
        bar.begin("correcting", "draws", math.ceil(offer.draws))
        error, draws = self._correct(X, values, chain(pilot, self.sampler.blocks(_tolerance(offer.draws))))
        triangle = sp.csr_array((values, lower.rows, lower.starts), (n, n))

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            first, second = np.minimum(rows, columns), np.maximum(rows, columns)
            return serially(len(rows), lambda: triangle[first, second] * scales[first] * scales[second])

        return Found(entries, error, f"iterative (submatrices of {offer.size} rows, {draws} draws)")

    def _choose(self) -> tuple[_Offer, list[VectorBlock]]:
        """Take the pilot draws, and find the best size of submatrix for them. Returns its offer, and those draws.

        Ever larger sizes are tried, until the next would cost more than the best whole job or not fit in memory.
        """
        self.bar.begin("choosing the submatrices", "sizes")
        pilot, offers = list(islice(self.sampler.blocks(_tolerance(_LEAST_DRAWS)), _PILOT_DRAWS // WIDTH)), []
        for size in sorted({min(size, self.unit.n) for size in _SIZES}):
            centres = find_centres(self.unit, size)
            distinct = np.flatnonzero(centres == np.arange(self.unit.n))
            nbytes = self.held_bytes + BlockInverse.peak_bytes(self.unit, size, len(distinct), self.workers)
            if size > _SIZES[0] and not (self.budget.fits(nbytes) and len(distinct) * size <= MAX_INDEX):
                break
            self.budget.hold(nbytes)
            offers.append(latest := self._offer(size, centres, distinct, pilot))
            best = min(offers, key=lambda offer: (offer.draws > _MOST_DRAWS, offer.work * offer.size**_FRUGALITY))
            self.bar.advance(1)
            # Stop if a larger size could not win even with the fewest draws allowed. Its set-up is assumed to cost
            # twice this one's.
            next_work = 2 * latest.setup_work + self._work_of_draws(_LEAST_DRAWS, size)
            if next_work > best.work and best.draws <= _MOST_DRAWS:
                break
        return best, pilot

    def _offer(self, size: int, centres: np.ndarray, distinct: np.ndarray, pilot: list[VectorBlock]) -> _Offer:
        """Forecast the job for one size. X is computed on a few blocks, where the pilot draws estimate E[κ²]."""
        count = max(_LEAST_SAMPLED_BLOCKS, _SAMPLED_ROWS // size)
        is_sampled = np.isin(centres, distinct[golden_sample(len(distinct), count)])
        X = BlockInverse(self.unit, size, centres, columns := np.flatnonzero(is_sampled), self.workers)
        known = self._known(X, Pattern(np.append(0, is_sampled.cumsum()).astype(np.int32), columns.astype(np.int32)))
        rest = np.mean([X.unexplained(block)[columns] ** 2 for block in pilot], axis=(0, 2))
        draws = self._needed_draws(math.sqrt(np.square(rest / (known + rest)).mean()))
        setup_work = X.setup_work * self.unit.n / len(columns)
        return _Offer(setup_work + self._work_of_draws(draws, size), setup_work, draws, size, centres)

    def _known(self, X: BlockInverse, lower: Pattern, tally: Tally = no_tally) -> np.ndarray:
        """Compute the part of A⁻¹ that needs no draws: what X explains, and what the deflated modes add to E[κ κᵀ]."""
        values = X.explained(lower, tally)
        for modes in self.sampler.modes:
            X.add_unexplained(modes, lower, values)
        return values

    def _correct(self, X: BlockInverse, values: np.ndarray, blocks: Iterator[VectorBlock]) -> tuple[np.ndarray, int]:
        """Add the mean of κ κᵀ to the known values. Returns the variances' relative errors, and the number of draws."""
        diagonal = self.lower.starts[:-1]
        known, sums, draws, summed_bias = values[diagonal], np.zeros(len(values)), 0, 0.0
        # Rounding disturbs XᵀAX by about ε ‖X[:, j]‖², and that is at most ε Xⱼⱼ times the trace of A[R, R]⁻¹.
        if (rounding := DEVIATIONS * DOUBLE * X.size * float(known.max())) > self.rtol / 2:
            raise under_rounding(self.rtol, rounding)
        while True:
            X.add_unexplained(block := next(blocks), self.lower, sums)
            draws, summed_bias = draws + WIDTH, summed_bias + WIDTH * block.bias
            shares = sums[diagonal] / (draws * known + sums[diagonal])
            error = shares * (_spread(draws) + summed_bias / draws) + rounding
            if draws >= _LEAST_DRAWS and self.selection.overall(error) <= self.rtol:
                break
            needed = max(self._needed_draws(self.selection.overall(shares)), draws + WIDTH)
            self.bar.advance(WIDTH, math.ceil(needed))
            self._require_within_reach(needed, draws)
            self.spend(self._work_of_draws(needed, X.size) * (1 - draws / needed))
        self.bar.advance(WIDTH, draws)
        values += sums / draws
        return error, draws

    def _needed_draws(self, unexplained: float) -> float:
        """Count the draws needed for rtol. `unexplained` is the root mean square of E[κⱼ²] over the j-th variance."""
        return max(2 * ((1 + _BIAS) * unexplained / self.rtol) ** 2 + WIDTH, _LEAST_DRAWS)

    def _work_of_draws(self, draws: float, size: int) -> float:
        """Forecast the work of so many draws, and of their products with X."""
        return draws * (self.sampler.work_per_draw(_tolerance(draws)) + self.unit.n * size / WIDTH)

    def _require_within_reach(self, draws: float, taken: int) -> None:
        """Raise if the limit on draws has been reached, or if the forecast `draws` is far beyond it."""
        if taken >= _MOST_DRAWS or not draws <= OVERRUN * _MOST_DRAWS:
            raise NotConvergedError(
                f"rtol={self.rtol:g} cannot be met: it needs about {draws:.1g} draws, of {_MOST_DRAWS:,} at most; "
                "raise rtol or max_memory, or try method='direct'"
            )
