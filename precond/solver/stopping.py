"""When one right-hand side is solved, and why it ended otherwise.

CG's own residual drifts from the true one, so it only proposes. A claim rests on a recomputed r = b - A x:

1. ‖r‖ ≤ max(rtol ‖b‖, atol).
2. ‖D⁻¹r‖, by which a Jacobi step would still move x, is small beside ‖x‖. No scaling of the rows changes it.
3. If the rows differ much in scale, so that ‖r‖ says little of most of them, the estimated error is small too,
   and so is the Jacobi step of each cluster of unknowns that is barely coupled to the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import cg
from ..operators.nullspace import DOUBLE

# On well-scaled systems that have met the first test, ‖D⁻¹r‖ / ‖x‖ is at most about 10 rtol.
JACOBI_MARGIN = 30
ERROR_MARGIN, _MARGIN_IF_FOOLED = 100, 10
_BADLY_SCALED = 1e4  # the diagonal's spread: the first test then holds faint rows to a tolerance this much looser
_DEFAULT_RTOL = 1e-5
_DEEPEST = 1e-15  # the most that one run of CG is asked to shrink its residual by
_DEEPEST_IF_INEXACT = 1e-5  # with null vectors that are known to 1e-7, or what they leave would make it diverge
_FRUITLESS_RESTARTS = 3
NOISE_MARGIN = 30
TRUSTED_FROM = 10  # iterations with a local M, before which CG's estimate knows nothing of smooth errors

INDEFINITE = "breakdown: a direction has pᴴAp ≤ 0, so A is not positive definite"
BREAKDOWNS = {
    cg.INDEFINITE_MATRIX: f"{INDEFINITE}, or is singular with b outside its range",
    cg.INDEFINITE_PRECONDITIONER: "breakdown: a residual has rᴴMr ≤ 0, so M is not positive definite",
    cg.OVERFLOWED: "breakdown: a value became infinite or NaN; check M, and the units of A",
}
UNBOUNDED = "stagnation: x grows without bound, so A is singular to rounding, with b outside its range"
_STAGNATION = "stagnation: rounding errors keep the residual above the tolerance"


def remaining_iterations(norms: np.ndarray, tolerance: float) -> float:
    """Project the later half's rate of convergence forwards. Infinite if the residual has not fallen."""
    half = len(norms) // 2
    earlier, now = norms[: half + 1].min(), norms.min()
    if not 0 < now < earlier:
        return math.inf
    return (len(norms) - 1 - half) * max(math.log(now / tolerance), 0) / math.log(earlier / now)


class Sizes(NamedTuple):
    """The norms of one iterate. Those in x's units are multiplied by a gauge that brings D⁻¹b near 1."""

    plain: float  # ‖r‖ as a user would compute it
    residual: float  # the larger of that and, near the tolerance, ‖r‖ without rounding
    inside: float  # of r's part in A's range, which CG can remove
    outside: float  # of its part in the null space, which nothing can
    room: float  # how large `inside` may be
    scaled: float  # ‖D⁻¹r‖
    length: float  # ‖x‖
    noise: float  # the rounding errors in r
    hidden: float = 0.0  # the Jacobi step of barely coupled clusters, where it has been looked for


class Column:
    """One right-hand side on its way to a solution."""

    def __init__(self, rhs_norm: float, rtol: float, atol: float) -> None:
        self.rhs_norm, self.tolerance = rhs_norm, max(rtol * rhs_norm, atol)
        # atol asks for the accuracy that it would bring on the heaviest rows. Where that is more than
        # atol / ‖b‖ of x, as with a penalty, it is let off with this.
        self.relative = max(rtol, min(atol / (rhs_norm or 1), _DEFAULT_RTOL), DOUBLE)
        self.absolute, self.least_length, self.is_wary = math.inf, 0.0, False
        self.amplification = 0.0  # from ‖D⁻¹r‖ to the error, to assume while CG's estimate has too little to go by
        self.iterations = self.fruitless = 0
        self.reason, self.error = "", math.inf
        self.target, self.scaled_target = self.tolerance, math.inf
        self.norms: list[np.ndarray] = []
        self.scaled_norms: list[np.ndarray] = []
        self._least = self._least_scaled = math.inf

    def guard(self, absolute: float, least_length: float, spread: float) -> None:
        """Add the second and third tests. absolute is atol in x's units."""
        self.absolute, self.least_length, self.is_wary = absolute, least_length, spread > _BADLY_SCALED

    def _accuracy(self) -> float:
        return max(self.relative * max(self.sizes.length, self.least_length), self.absolute)

    def _excess_error(self) -> float:
        estimated = 0.0 if math.isnan(self.error) else self.error * self.sizes.length
        return max(estimated, self.amplification * self.sizes.scaled) / self._allowed_error() if self.is_wary else 0.0

    def _allowed_error(self) -> float:
        accuracy = self._accuracy()
        margin = _MARGIN_IF_FOOLED if self.scaled_norms else ERROR_MARGIN
        return min(margin * accuracy, math.sqrt(accuracy * max(self.sizes.length, accuracy))) or math.inf

    def may_hide_errors(self, sizes: Sizes, is_local: bool) -> bool:
        """Whether to look at the clusters before a claim. A global M sees them, unless it has been fooled already."""
        return sizes.residual <= self.tolerance and self.is_wary and (is_local or bool(self.scaled_norms))

    @property
    def is_sound(self) -> bool:
        """Whether all tests hold but that of the estimated error."""
        sizes = self.sizes
        is_balanced = sizes.scaled <= JACOBI_MARGIN * self._accuracy() and sizes.hidden <= self._allowed_error()
        return sizes.residual <= self.tolerance and is_balanced

    @property
    def is_outside_range(self) -> bool:
        """Whether all that can be solved is, and the rest is over the tolerance."""
        sizes = self.sizes
        return sizes.outside > max(self.tolerance, NOISE_MARGIN * sizes.noise) and (
            sizes.inside <= max(sizes.room, NOISE_MARGIN * DOUBLE * sizes.outside)
        )

    def begin(self, sizes: Sizes, error: float, is_exact: bool) -> None:
        """Judge the first guess. An error that is not known is NaN."""
        self.sizes, self.error = sizes, sizes.hidden / sizes.length if sizes.hidden else error
        self._least, self._least_scaled = sizes.residual, sizes.scaled
        self.norms.append(np.array([sizes.residual]))
        self.target = max(sizes.room, (_DEEPEST if is_exact else _DEEPEST_IF_INEXACT) * sizes.inside)
        if self.is_sound and not self._excess_error() > 1:
            self.reason = "converged"
        elif sizes.residual <= self.tolerance:
            self._aim_at_scaled()

    def restart(self, sizes: Sizes, is_exact: bool) -> None:
        """Judge an iterate that CG did not give, and to which no earlier one compares."""
        self._least, self.fruitless = math.inf, 0
        self.judge(sizes, self.error, is_exact, was_reached=False)

    def judge(self, sizes: Sizes, error: float, is_exact: bool, was_reached: bool) -> None:
        """Judge an iterate, and set the next targets. was_reached says that CG believed it had met the last ones."""
        self.sizes, self.error = sizes, max(error, sizes.hidden / (sizes.length or 1))
        if self.is_sound and not self._excess_error() > 1:
            self.reason = "converged"
        has_gained = sizes.inside <= 0.8 * self._least or (
            self.absolute < math.inf and sizes.residual <= self.tolerance and sizes.scaled < 0.8 * self._least_scaled
        )
        self._least, self._least_scaled = min(self._least, sizes.inside), min(self._least_scaled, sizes.scaled)
        if was_reached:
            self.norms[-1][-1] = sizes.residual
            self.fruitless = 0 if has_gained else self.fruitless + 1
            self.target = max(0.2 * sizes.room, 1e-3 * sizes.inside)
        else:
            self.target = max(sizes.room, (_DEEPEST if is_exact else _DEEPEST_IF_INEXACT) * sizes.inside)
        if not self.reason and sizes.residual <= self.tolerance:
            self._aim_at_scaled()
        if self.fruitless >= _FRUITLESS_RESTARTS or sizes.inside == 0:
            self.end(_STAGNATION)

    def _aim_at_scaled(self) -> None:
        """The residual test alone has been fooled. From now on, CG watches ‖D⁻¹r‖ too."""
        self.is_wary, scaled = True, self.sizes.scaled
        self.scaled_norms = self.scaled_norms or [np.array([scaled])]
        wanted = JACOBI_MARGIN * self._accuracy()
        wanted = min(wanted, scaled / excess) if 0 < (excess := self._excess_error()) < math.inf else wanted
        self.target, self.scaled_target = self.sizes.room, max(0.5 * wanted, 1e-8 * scaled)

    def end(self, reason: str) -> None:
        """Stop for a reason, unless a better one is known. Only to rounding does the estimated error give way."""
        if self.reason or (self.is_sound and reason == _STAGNATION):
            self.reason = self.reason or "converged"
        elif self.sizes.outside > max(self.tolerance, NOISE_MARGIN * self.sizes.noise):
            kind = "is the least-squares solution" if self.is_outside_range else "is unfinished"
            self.reason = (
                f"{reason.partition(':')[0]}: A is singular, and b is outside its range by "
                f"{self.sizes.outside / self.rhs_norm:.2g} of its norm, which is over the tolerance; x {kind}"
            )
        elif self.sizes.residual <= self.tolerance:
            self.reason = f"{reason}; the residual is small, but it hides an error on the rows of small scale"
        else:
            self.reason = reason

    def record(self, log: np.ndarray) -> None:
        self.iterations += len(log)
        self.norms.append(log[:, cg.NORM].copy())
        if self.scaled_norms:
            self.scaled_norms.append(log[:, cg.SCALED])

    def projected(self, taken: int) -> float:
        """The iterations still to come, going by the last `taken`."""
        if self.scaled_norms:
            return remaining_iterations(np.concatenate(self.scaled_norms)[-1 - taken :], self.scaled_target)
        norms = np.concatenate(self.norms)[-1 - taken :]
        return remaining_iterations(norms, max(self.sizes.room, _DEEPEST * self.rhs_norm))

    def estimated_error(self) -> float:
        """Without a run of CG to go by, it is the size of a Jacobi step."""
        if not math.isnan(self.error):
            return float(self.error)
        return self.sizes.scaled / self.sizes.length if self.sizes.length else math.inf if self.rhs_norm else 0.0

    def digits(self) -> float:
        """The decimal digits that the last verified iterate lacks."""
        lacking = self.sizes.inside / max(self.sizes.room, _DEEPEST * self.rhs_norm, 1e-300)
        lacking = max(lacking, self.sizes.scaled / max(self.scaled_target, 1e-300))
        return math.log10(min(lacking, 1e16)) if lacking > 1 else 0.0
