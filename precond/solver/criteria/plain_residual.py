"""The criterion of SciPy's `cg` and of the paper: the norm of the residual alone, but recomputed from x."""

import numpy as np

from ...operators.nullspace import NullSpace
from ..status import Status
from .base import Checkpoint, Criterion, Norms, Target, Verdict
from .goal import Goal, Stalls, target_after_drift


class PlainResidual(Criterion):
    """Accepts x if `Norms.plain` meets the tolerance. Otherwise CG restarts, for as long as that gains."""

    def __init__(self, goal: Goal) -> None:
        self.goal, self.maxiter, self.tolerance = goal, goal.maxiter, goal.tolerance

    def restart(self, norms: Norms, earlier: Verdict | None) -> Verdict:
        return self._verdict(Status.RUNNING, norms, Stalls(norms.plain), self.tolerance)

    def judge_guess(
        self, norms: Norms, earlier: Verdict, iterations: int, r: np.ndarray, null: NullSpace | None
    ) -> Verdict:
        return earlier._replace(status=self._status(norms, earlier.memory, iterations))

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
            return earlier._replace(digits_left=self.goal.digits_left(norms))
        stalls = earlier.memory.after_restart(norms.plain) if checkpoint.has_stopped else earlier.memory
        # x may fail only since it is rounded to single precision. Then CG's residual is under the tolerance already.
        target = target_after_drift(min(self.tolerance, norms.in_range), norms.in_range)
        return self._verdict(self._status(norms, stalls, iterations), norms, stalls, target)

    def _status(self, norms: Norms, stalls: Stalls, iterations: int) -> Status:
        if norms.plain <= self.tolerance:
            return Status.CONVERGED
        if stalls.has_stagnated or not norms.in_range:
            return Status.STAGNATED
        return Status.MAXITER if iterations >= self.maxiter else Status.RUNNING

    def _verdict(self, status: Status, norms: Norms, stalls: Stalls, target: float) -> Verdict:
        """It makes no estimate of the error."""
        return Verdict(status, Target(target), self.goal.digits_left(norms), 0.0, must_restart=True, memory=stalls)
