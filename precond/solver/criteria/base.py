"""What a stopping criterion is given, and what it answers. Here r = b - A x, and D is the diagonal of A."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...constants import DEVIATIONS
from ...operators.nullspace import NullSpace
from ..status import Status


class Norms(NamedTuple):
    """The norms of one x and of its residual."""

    plain: float  # ‖r‖, as a user would compute it
    in_range: float  # the norm of r's part in the range of A, which corrections can remove
    jacobi_step: float  # ‖D⁻¹r‖ of that part: how far a Jacobi step would move x
    x: float = 0.0  # ‖x‖
    rounding: float = 0.0  # ε ‖|A| |x| + |b|‖: the residual that rounding x would leave
    step_rounding: float = 0.0  # the same for the Jacobi step
    backward_error: float = 1.0  # componentwise
    outside_range: float = 0.0  # the norm of r's part in the null space

    @property
    def residual(self) -> float:
        """‖r‖: the larger of its plain and its accurate value."""
        return max(self.plain, math.hypot(self.in_range, self.outside_range))

    @property
    def is_at_rounding(self) -> bool:
        """Whether rounding x would explain the residual."""
        return self.in_range <= DEVIATIONS * self.rounding and self.jacobi_step <= DEVIATIONS * self.step_rounding


class Checkpoint(NamedTuple):
    """What a correction reports of one right-hand side when it pauses. The defaults are those of a substitution."""

    is_proposal: bool = True  # False if CG has paused only so that the policy can look at its progress
    is_measured: bool = True  # False if the true residual has not been recomputed, which only a pause may skip
    correction: float = 0.0  # ‖d‖ of the proposal. CG measures it only if the target was a `reduction`.
    is_factorisation: bool = True  # M is a factorisation of this very matrix
    needs_definite: bool = True  # False if M is an LU, which takes any matrix
    is_local: bool = False  # M has no coarse levels, and so is slow to find smooth errors
    breakdown: Status | None = None  # why CG could not go on
    # The rest is for CG alone.
    log: np.ndarray | None = None  # since its last restart, as `kernels.cg` lays it out
    has_stopped: bool = True  # at its target or at a breakdown, and not for want of iterations
    reduction: float = 0.0  # its own ‖r‖, over that at its last restart
    first_jacobi_step: float = 0.0  # ‖D⁻¹r‖ at that restart
    own_jacobi_step: float = 0.0  # ‖D⁻¹r‖ of its own residual now
    steps: int = 1  # taken with this M, over all restarts


class Target(NamedTuple):
    """What the next correction is to achieve. CG stops once it has met `rho`, and `norm` or `reduction`."""

    norm: float = 0.0  # of CG's own residual
    rho: float = math.inf  # rᴴMr, which no scaling of the rows changes
    reduction: float = 0.0  # of both ‖r‖ and √(rᴴMr), since CG's last restart
    longest: float = math.inf  # A substitution's correction is dropped unless it is shorter than this.
    negligible: float = 0.0  # Rows whose backward error is under this are left as they are.


class Verdict(NamedTuple):
    """A criterion's judgement of one x."""

    status: Status
    target: Target
    digits_left: float  # decimal digits that the residual has still to fall, by which the policy prices the stages
    error: float = math.inf  # an estimate of ‖x - A⁻¹b‖
    must_restart: bool = False  # CG is to start again from the true residual
    memory: Any = None  # whatever the criterion wants to see again at its next judgement


class Criterion(ABC):
    """Decides when one right-hand side is solved. Its methods return a verdict, and change nothing.

    Their arguments are the norms of x, the previous verdict, the iterations so far, the residual r, and what is known
    of the null space.
    """

    maxiter: int
    tolerance: float  # of ‖r‖. A smaller part of b along a vector counts as none.

    @abstractmethod
    def restart(self, norms: Norms, earlier: Verdict | None) -> Verdict:
        """A running verdict from which to begin, or to go on with another M. It forgets earlier stalls."""

    @abstractmethod
    def judge_guess(
        self, norms: Norms, earlier: Verdict, iterations: int, r: np.ndarray, null: NullSpace | None
    ) -> Verdict:
        """Judge an x that no correction has produced: zero, or an initial guess."""

    @abstractmethod
    def judge(
        self,
        norms: Norms,
        earlier: Verdict,
        iterations: int,
        r: np.ndarray,
        null: NullSpace | None,
        checkpoint: Checkpoint,
    ) -> Verdict:
        """Judge x at a checkpoint. Unless that is a proposal, only `digits_left` needs to be brought up to date."""

    def judge_null_correction(self, norms: Norms, earlier: Verdict, iterations: int, null: NullSpace) -> Verdict:
        """Judge x after a combination of the null vectors has been added to it."""
        return self.restart(norms, earlier)
