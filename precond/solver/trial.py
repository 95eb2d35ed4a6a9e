"""A trial solve: CG on a random right-hand side, run only to measure how fast it converges with each M.

`make_preconditioner` is given no b, so this supplies the convergence history on which the policy chooses.
Each eigenvector holds about 1/√n of a random b. Once the residual is well under that, no eigenvalue can be hidden that
would stall the caller's solve, and the trial ends.
"""

import math

import numpy as np

from ..constants import AIM, EXPECTED_DIGITS
from ..operators.nullspace import NullSpace
from .criteria import Checkpoint, Goal, Norms, Verdict, Verifier
from .iterate import Iterate
from .loop import refine, start
from .plan import Plan
from .policy import Progress
from .status import Status
from .system import System


class _TrialCriterion(Verifier):
    """Ends when CG reaches its target, since only the rate is wanted. It counts digits to the caller's tolerance."""

    def __init__(self, system: System, rhs_norm: float) -> None:
        rtol = AIM / math.sqrt(system.n)
        super().__init__(system, Goal.of(rhs_norm, rtol, 0.0, 10 * system.n, system.largest_diagonal))
        self._further_digits = max(EXPECTED_DIGITS + math.log10(rtol), 0)

    def _digits_left(self, norms: Norms, excess: float) -> float:
        return super()._digits_left(norms, excess) + self._further_digits

    def judge(
        self,
        norms: Norms,
        earlier: Verdict,
        iterations: int,
        r: np.ndarray,
        null: NullSpace | None,
        checkpoint: Checkpoint,
    ) -> Verdict:
        if checkpoint.has_stopped and checkpoint.breakdown is None:
            return earlier._replace(status=Status.CONVERGED)
        return super().judge(norms, earlier, iterations, r, null, checkpoint)


def run_trial(system: System, plan: Plan) -> Iterate | None:
    """Let the plan settle on an M. Returns the trial's last iterate, or None if the forecasts alone have decided."""
    if plan.prepare_correction(Progress(EXPECTED_DIGITS, EXPECTED_DIGITS))[0] is None:
        return None
    # The mean of b stands for the smooth part of a load. Its unit keeps squares in range, whatever A's is.
    b = np.random.default_rng(0).random((system.n, 1)) * math.sqrt(system.diagonal.min())
    b = b.astype(system.matrix.csr.dtype, copy=False)
    state = start(system, b, None, system.null, lambda _, rhs_norm: _TrialCriterion(system, rhs_norm))
    return refine(system, plan, state)
