"""The criterion of `spsolve`: x must be as accurate as a direct solver's.

An x passes if its componentwise backward error (Oettli and Prager) is small, and so is its error as the lengths of
successive corrections show it. The second test matters since CG leaves a smooth residual, which does more harm to x
than a factorisation's rough residual of the same size.

Each run of CG, or each substitution, is one round of iterative refinement.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...constants import AIM, DOUBLE, SINGLE
from ...operators.nullspace import NullSpace
from ..status import Status
from .base import Checkpoint, Criterion, Norms, Target, Verdict

_FIRST_REDUCTION = 1e-7  # half the digits, which CG's true residual can nearly always reach
_DEEPEST_REDUCTION, _SHALLOWEST_REDUCTION = 1e-9, 1e-2  # of a later round
_SHARE_OF_OTHERS = 1e-4
_MOST_ROUNDS = 50  # enough for an x that decays to underflow


class _Rounds(NamedTuple):
    rounds: int = 0  # with the present M
    correction: float = math.inf  # the length of the last one
    reduction: float = _FIRST_REDUCTION  # that was asked of it
    reached: float = 1.0  # the reduction so far in the round that is under way
    is_singular: bool = False  # x owes its large part along a null vector to an eigenvalue that is only rounding


class BackwardError(Criterion):
    """Accepts x at these two relative errors. Lengths are in the maximum norm.

    `Norms.outside_range` is taken to be the backward error that r's part in the null space forces on any bounded x.
    """

    def __init__(
        self,
        backward_error: float,
        forward_error: float,
        rhs_norm: float,
        maxiter: int,
        is_operator: bool = False,
        probed_error: Callable[[np.ndarray], float] = lambda r: 0.0,
    ) -> None:
        """Accept x once its relative backward and forward errors are within these two bounds.

        `is_operator` says that the caller applies A⁻¹ to many vectors, as a shift-invert eigensolver does. A very
        large x must then be more accurate, so that its error does not swamp the other solutions.
        `probed_error` estimates, from a residual, the error along a vector on which CG converges slowly.
        """
        self.rhs_norm, self.is_operator, self.probed_error = rhs_norm, is_operator, probed_error
        self.backward_error, self.forward_error = backward_error, forward_error
        self.tolerance, self.maxiter = _FIRST_REDUCTION * rhs_norm, maxiter

    def restart(self, norms: Norms, earlier: Verdict | None) -> Verdict:
        """The new M finishes the round that was under way, which then counts as the first."""
        reduction = _FIRST_REDUCTION if earlier is None else earlier.target.reduction / earlier.memory.reached
        target = Target(reduction=_within_limits(reduction))
        memory = _Rounds(is_singular=earlier is not None and earlier.memory.is_singular and norms.x > 0)
        return Verdict(Status.RUNNING, target, self._digits_left(target, memory), memory=memory)

    def judge_guess(
        self, norms: Norms, earlier: Verdict, iterations: int, r: np.ndarray, null: NullSpace | None
    ) -> Verdict:
        """Without a correction there is no estimate of the error, so only an exact x passes."""
        return earlier if norms.backward_error else earlier._replace(status=Status.CONVERGED, error=0.0)

    def judge(
        self,
        norms: Norms,
        earlier: Verdict,
        iterations: int,
        r: np.ndarray,
        null: NullSpace | None,
        checkpoint: Checkpoint,
    ) -> Verdict:
        if not checkpoint.is_proposal:
            memory = earlier.memory._replace(reached=checkpoint.reduction or DOUBLE)
            return earlier._replace(digits_left=self._digits_left(earlier.target, memory), memory=memory)
        is_cg, rounds = checkpoint.log is not None, earlier.memory.rounds
        has_diverged = rounds > 0 and not checkpoint.correction < earlier.target.longest
        error = self._error(earlier, checkpoint.correction, is_cg, has_diverged) if norms.backward_error else 0.0
        if is_cg and null is None:
            error = max(error, self.probed_error(r))
        last = (checkpoint.correction, earlier.target.reduction) if rounds else (norms.x, _FIRST_REDUCTION)
        memory = _Rounds(rounds + 1, *last, is_singular=earlier.memory.is_singular)
        is_exhausted = has_diverged or rounds >= _MOST_ROUNDS or not checkpoint.has_stopped
        # No other factorisation would do better than an LU, or than one whose x is still good to single precision.
        is_best = not checkpoint.needs_definite or (not is_cg and error <= SINGLE * norms.x)
        status = self._status(norms, error, null, is_exhausted, is_best)
        if status is Status.CONVERGED and is_cg and self._allowed_error(norms) <= self.backward_error / 100:
            status = Status.STAGNATED  # So near singularity, CG misses some of the lowest modes in each product.
        return self._verdict(status, norms, earlier, error, memory)

    def judge_null_correction(self, norms: Norms, earlier: Verdict, iterations: int, null: NullSpace) -> Verdict:
        """What has been added is not in question, so only the backward error is tested again."""
        memory = _Rounds(1, norms.x, is_singular=earlier.status is Status.OUTSIDE_RANGE)
        return self._verdict(self._status(norms, 0.0, null, False, False), norms, earlier, 0.0, memory)

    @staticmethod
    def was_accurate_at_once(verdict: Verdict, norms: Norms, share: float) -> bool:
        """Whether x has converged, and no correction after its first solve has moved it by more than this share."""
        rounds, correction = verdict.memory.rounds, verdict.memory.correction
        return verdict.status is Status.CONVERGED and (rounds < 2 or (rounds == 2 and correction <= share * norms.x))

    def _allowed_error(self, norms: Norms) -> float:
        """The error that x may have, over its length.

        A nearly singular A makes some products huge. Their errors must stay far under the size of the other products.
        """
        if not self.is_operator or not norms.rounding > 0:
            return self.forward_error
        inverse_growth = DOUBLE * self.rhs_norm / norms.rounding  # ‖b‖ / ‖|A| |x|‖
        return min(self.forward_error, max(_SHARE_OF_OTHERS * inverse_growth, self.backward_error / 100))

    def _error(self, earlier: Verdict, correction: float, is_cg: bool, has_diverged: bool) -> float:
        """The estimated error of x, which is the length that the next correction would have."""
        memory, asked = earlier.memory, earlier.target.reduction
        if not memory.rounds or earlier.target.negligible:  # Neither of these corrections tells of the error.
            return earlier.error
        if has_diverged:
            return correction
        # The next correction should shrink as this one has, and for CG in proportion to the reduction that is asked.
        contraction = correction / memory.correction if memory.correction else 1.0
        return correction * min(max(contraction * asked / memory.reduction, asked / AIM) if is_cg else contraction, 1)

    def _status(self, norms: Norms, error: float, null: NullSpace | None, is_exhausted: bool, is_best: bool) -> Status:
        is_stable = norms.backward_error <= self.backward_error
        # A doubtful vector's eigenvalue shows in double precision. An LU keeps x's part along it, as callers want.
        is_doubtful = null is not None and bool(null.is_doubtful.any())
        if is_doubtful and self.backward_error < SINGLE:
            return Status.UNBOUNDED
        if is_stable and error <= self._allowed_error(norms) * norms.x:
            return Status.CONVERGED
        if null is not None and norms.outside_range > self.backward_error / 2:
            # A null correction gives what an LU would, but only along vectors that are null to the precision asked.
            return Status.UNBOUNDED if is_doubtful or null.precision > self.backward_error else Status.OUTSIDE_RANGE
        if not is_exhausted and norms.backward_error < math.inf:
            return Status.RUNNING
        return Status.ROUNDING if is_stable and is_best else Status.STAGNATED

    def _verdict(self, status: Status, norms: Norms, earlier: Verdict, error: float, memory: _Rounds) -> Verdict:
        """The verdict with this status, and the target of the next round."""
        if memory.is_singular and status is Status.CONVERGED:
            status, error = Status.ROUNDING, norms.x
        relative = _FIRST_REDUCTION / AIM if error == math.inf else error / (norms.x or 1)
        shortfall = max(norms.backward_error / self.backward_error, relative / self._allowed_error(norms), 1)
        # Once x is accurate in norm, only rows where it is tiny still fail. The others' rounding would drown those.
        negligible = AIM * self.backward_error if error <= self._allowed_error(norms) * norms.x else 0.0
        # Corrections must halve, except the first of an unstable x, and the first that leaves rows out.
        is_first = (memory.rounds == 1 and norms.backward_error > self.backward_error) or (
            negligible > earlier.target.negligible
        )
        longest = math.inf if is_first else memory.correction / 2
        target = Target(reduction=_within_limits(AIM / shortfall), longest=longest, negligible=negligible)
        return Verdict(status, target, self._digits_left(target, memory), error, must_restart=True, memory=memory)

    def _digits_left(self, target: Target, memory: _Rounds) -> float:
        """The digits of this round. After the first there is always a second, to the backward error."""
        second = 1 if memory.rounds else _within_limits(self.backward_error / _FIRST_REDUCTION)
        return math.log10(max(memory.reached / target.reduction, 2) / second)


def _within_limits(reduction: float) -> float:
    return min(max(reduction, _DEEPEST_REDUCTION), _SHALLOWEST_REDUCTION)
