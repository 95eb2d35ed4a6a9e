"""A trial solve: CG on a random right-hand side, run only to measure how fast it converges with each M.

`make_preconditioner` is given no b, so this supplies the convergence history on which the policy chooses.
"""

import math
from functools import cached_property

import numpy as np

from ..constants import AIM, EXPECTED_DIGITS
from ..kernels.cg import REACHED
from .batch import Batch
from .ledger import Progress
from .stage import Iteration
from .system import System
from .verifier import Goal, Status


class TrialSolve:
    """Stands in for a `Batch` in the driver. b is made at the first step, since forecasts alone often decide.

    Each eigenvector holds about 1/√n of a random b. Once the residual is well under that, no eigenvalue can be hidden
    that would stall the caller's solve, and the trial ends.
    """

    def __init__(self, system: System) -> None:
        self.system, self._has_arrived = system, False

    @cached_property
    def _batch(self) -> Batch:
        system, n = self.system, self.system.n
        # Its mean stands for the smooth part of a load. Its unit keeps squares in range, whatever A's is.
        b = np.random.default_rng(0).random((n, 1)) * math.sqrt(system.diagonal.min())

        def goal(column: int, size: float) -> Goal:
            return Goal.of(size, AIM / math.sqrt(n), 0.0, 10 * n, system.heaviest)

        return Batch(system, system.null, b.astype(system.matrix.csr.dtype, copy=False), None, goal)

    @property
    def _has_begun(self) -> bool:
        return "_batch" in vars(self)

    @property
    def running(self) -> bool:
        return not self._has_begun or (bool(self._batch.running) and not self._has_arrived)

    @property
    def fault(self) -> Status | None:
        return self._batch.fault if self._has_begun else None

    @property
    def status(self) -> Status:
        return self._batch.columns[0].status if self._has_begun else Status.RUNNING

    def progress(self, iteration: Iteration | None, pending: int) -> Progress:
        """The trial's progress, with the digits still to gain counted to the caller's tolerance and not its own."""
        own = self._batch.progress(iteration, pending) if self._has_begun else Progress(0, 0)
        further = max(EXPECTED_DIGITS - own.digits, 0)
        return own._replace(digits=EXPECTED_DIGITS, lacking=own.lacking + further, is_trial=True)

    def iterate(self, iteration: Iteration, steps: float) -> None:
        self._batch.iterate(iteration, steps)
        self._has_arrived = iteration.cg is not None and not self.fault and iteration.cg.stops[0] == REACHED

    def verify(self) -> None:
        """Check the true residual, except at the trial's end: only the rate is wanted, and the recurrence shows it."""
        if not self._has_arrived:
            self._batch.verify()

    def let_go(self) -> None:
        if self._has_begun:
            self._batch.let_go()

    def end(self, status: Status) -> None:
        self._batch.end(status)
