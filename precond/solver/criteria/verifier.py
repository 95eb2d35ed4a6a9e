"""The criterion of `solve`.

CG's own residual drifts from the true one, so CG only proposes an x. That is accepted on a recomputed r = b - A x:

1. ‖r‖ ≤ max(rtol ‖b‖, atol), both as a plain product leaves it and without that rounding.
2. ‖D⁻¹r‖, by which a Jacobi step would still move x, is small beside ‖x‖. No scaling of the rows changes it.
3. The error that the probes show is small. If the rows differ so much in scale that ‖r‖ says little of most of them,
   CG's estimate of the error must be small too.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...constants import AIM, ERROR_MARGIN, LEAST_STEPS, ROUNDINGS, STEP_MARGIN
from ...kernels.cg import RHO
from ...operators.nullspace import NullSpace, deepest_reduction
from ..lanczos import estimated_error, ritz_range
from ..status import Status
from .base import Checkpoint, Criterion, Norms, Target, Verdict
from .goal import Goal, Stalls, target_after_drift


def excess(goal: Goal, norms: Norms, error: float) -> float:
    """The factor by which the second or the third test is missed. The error is in x's units."""
    accuracy = max(goal.relative * norms.x, goal.absolute)
    if not accuracy:
        return 1 / goal.relative if norms.jacobi_step else 0.0
    share = min(ERROR_MARGIN * goal.relative, math.sqrt(goal.relative))  # so that a loose tolerance still asks a digit
    allowed_error = max(share * norms.x, ERROR_MARGIN * goal.absolute)
    return max(norms.jacobi_step / (STEP_MARGIN * accuracy), error / allowed_error)


def verify(goal: Goal, norms: Norms, error: float, iterations: int, has_stagnated: bool) -> Status:
    """The status of an x with these norms and this error."""
    has_stagnated = has_stagnated or not norms.in_range
    # On stagnation the test of the error is skipped, since no further step could improve x.
    if norms.residual <= goal.tolerance and excess(goal, norms, 0 if has_stagnated else error) <= 1:
        return Status.CONVERGED
    if goal.is_outside_range(norms) and norms.in_range <= max(goal.tolerance, ROUNDINGS * norms.rounding):
        return Status.OUTSIDE_RANGE
    if has_stagnated:
        return Status.ROUNDING if norms.is_at_rounding else Status.STAGNATED
    return Status.MAXITER if iterations >= goal.maxiter else Status.RUNNING


class Probed(Protocol):
    """What the verifier asks of the `System`."""

    is_ill_scaled: bool

    @property
    def condition(self) -> float: ...

    def probed_error(self, r: np.ndarray, null: NullSpace | None, is_local: bool) -> float: ...


class _Memory(NamedTuple):
    stalls: Stalls
    excess: float = 0.0  # of the second and third tests, once the first holds


class Verifier(Criterion):
    """Applies the three tests, and sets CG a deeper target where the first alone has misled it."""

    def __init__(self, system: Probed, goal: Goal) -> None:
        self.system, self.goal, self.maxiter, self.tolerance = system, goal, goal.maxiter, goal.tolerance

    def restart(self, norms: Norms, earlier: Verdict | None) -> Verdict:
        missed, error = (0.0, math.inf) if earlier is None else (earlier.memory.excess, earlier.error)
        target = Target(self.goal.tolerance_in_range(norms), longest=norms.x / 2)
        memory = _Memory(Stalls(norms.in_range, norms.jacobi_step), missed)
        return Verdict(Status.RUNNING, target, self._digits_left(norms, missed), error, memory=memory)

    def restart_from_projection(self, norms: Norms, earlier: Verdict) -> Verdict:
        """A running verdict for a guess from earlier solutions, whose residual must not be zero.

        Such a guess may meet the residual test with an error that a fresh solve would not leave. So CG must gain a
        digit on it, and leave no more energy than a rough residual at the tolerance has.
        """
        verdict, tolerance = self.restart(norms, earlier), self.tolerance
        rho = STEP_MARGIN * tolerance * (tolerance * norms.jacobi_step / norms.in_range)
        return verdict._replace(target=Target(min(verdict.target.norm, AIM * norms.in_range), rho))

    def judge_guess(
        self, norms: Norms, earlier: Verdict, iterations: int, r: np.ndarray, null: NullSpace | None
    ) -> Verdict:
        """There are no Ritz values yet, so the error is taken to be as smooth as it can be."""
        error, probed = math.inf, 0.0
        if norms.residual <= self.tolerance or not self.maxiter:
            probed = self.system.probed_error(r, null, True) if norms.jacobi_step else 0.0
            error = max(probed, self.system.condition * norms.jacobi_step) if norms.jacobi_step else 0.0
        return self._verified(norms, earlier, iterations, error, error if self.system.is_ill_scaled else probed)

    def judge(
        self,
        norms: Norms,
        earlier: Verdict,
        iterations: int,
        r: np.ndarray,
        null: NullSpace | None,
        checkpoint: Checkpoint,
    ) -> Verdict:
        if not checkpoint.is_measured:
            return earlier._replace(digits_left=self._digits_left(norms, earlier.memory.excess))
        if not checkpoint.is_proposal:
            return self._verified(norms, earlier, iterations, math.inf, 0.0)._replace(status=Status.RUNNING)
        if checkpoint.log is None:
            # As in LAPACK's xPORFSX, refinement has diverged if a correction is not under half the last one.
            verdict = self._verified(norms, self._after_restart(norms, earlier), iterations, 0.0, 0.0)
            longest = min(checkpoint.correction if checkpoint.steps > 1 else math.inf, norms.x) / 2
            return verdict._replace(target=Target(longest=longest))
        return self._judge_cg(norms, earlier, iterations, r, null, checkpoint)

    def judge_null_correction(self, norms: Norms, earlier: Verdict, iterations: int, null: NullSpace) -> Verdict:
        return self._verified(norms, self.restart(norms, earlier), iterations, earlier.error, 0.0)

    def _judge_cg(
        self,
        norms: Norms,
        earlier: Verdict,
        iterations: int,
        r: np.ndarray,
        null: NullSpace | None,
        checkpoint: Checkpoint,
    ) -> Verdict:
        """Judge an x that CG proposes."""
        assert checkpoint.log is not None
        is_as_claimed = norms.residual <= self.tolerance and not norms.jacobi_step > 2 * checkpoint.own_jacobi_step
        has_drifted = checkpoint.has_stopped and (not is_as_claimed or checkpoint.breakdown is not None)
        if has_drifted:
            earlier = self._after_restart(norms, earlier)
        probed = self.system.probed_error(r, null, checkpoint.is_local)
        error = max(probed, self._estimated_error(norms, checkpoint))
        tested = error if self.system.is_ill_scaled or checkpoint.is_factorisation else probed
        verdict = self._verified(norms, earlier, iterations, error, tested)._replace(must_restart=has_drifted)
        if verdict.memory.excess > 1 and len(checkpoint.log):
            # The residual is small, but x is not accurate. So rᴴMr must fall by as much as the tests are missed.
            fall = max(AIM / verdict.memory.excess, math.sqrt(deepest_reduction(null)))
            rho = float(checkpoint.log[-1, RHO]) * fall**2
            return verdict._replace(target=Target(self.goal.tolerance_in_range(norms), rho))
        return verdict

    def _after_restart(self, norms: Norms, earlier: Verdict) -> Verdict:
        """The earlier verdict, with one more restart counted and a lower target."""
        is_small = norms.residual <= self.tolerance
        stalls = earlier.memory.stalls.after_restart(norms.in_range, norms.jacobi_step, is_small)
        target = earlier.target._replace(norm=target_after_drift(self.goal.tolerance_in_range(norms), norms.in_range))
        return earlier._replace(target=target, memory=earlier.memory._replace(stalls=stalls))

    def _verified(self, norms: Norms, earlier: Verdict, iterations: int, error: float, tested_error: float) -> Verdict:
        """The verdict of the three tests. `error` is only reported, and `tested_error` is what the third test sees."""
        goal, stalls = self.goal, earlier.memory.stalls
        missed = excess(goal, norms, tested_error) if norms.residual <= goal.tolerance else 0.0
        status = verify(goal, norms, tested_error, iterations, stalls.has_stagnated)
        return Verdict(status, earlier.target, self._digits_left(norms, missed), error, memory=_Memory(stalls, missed))

    def _digits_left(self, norms: Norms, excess: float) -> float:
        return self.goal.digits_left(norms, excess)

    def _estimated_error(self, norms: Norms, checkpoint: Checkpoint) -> float:
        """CG's estimate of ‖x - A⁻¹b‖, scaled from its own residual up to the true one, or to the level of rounding."""
        log, own, first = checkpoint.log, checkpoint.own_jacobi_step, checkpoint.first_jacobi_step
        if log is None or not len(log) or not own or not first:
            return self.system.condition * norms.jacobi_step
        # The estimate is from before the last step, which is taken to have done as well as the mean one.
        error = estimated_error(log, ritz_range(log)[0]) * min(own / first, 1) ** (1 / len(log))
        error *= max(norms.jacobi_step, norms.step_rounding / ROUNDINGS) / own
        if checkpoint.is_local and checkpoint.steps < 2 * LEAST_STEPS:  # So few steps cannot have met smooth errors.
            error = max(error, self.system.condition * norms.jacobi_step)
        return error if error < math.inf else norms.jacobi_step
