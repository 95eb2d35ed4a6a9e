"""One right-hand side on its way to a solution: its verdicts so far, and what CG is to aim at next."""

import math

import numpy as np

from ..constants import AIM, DOUBLE, GAIN, STEP_MARGIN
from .verifier import Goal, Sizes, Status, excess, verify


class Column:
    def __init__(self, goal: Goal, sizes: Sizes) -> None:
        self.goal, self.sizes, self.status = goal, sizes, Status.RUNNING
        self.iterations = self.fruitless = 0
        self.history = [np.array([sizes.residual])]
        self.error = math.inf  # estimated, in x's units
        self.excess = 0.0  # of the tests beside the residual's, once that holds
        self.norm_target, self.rho_target = goal.room(sizes), math.inf
        self._least, self._least_step, self._correction = sizes.inside, sizes.step, math.inf

    @property
    def lacking(self) -> float:
        """Decimal digits."""
        residual = self.sizes.inside / max(self.goal.room(self.sizes), DOUBLE * self.goal.rhs_norm, DOUBLE**8)
        return math.log10(min(max(residual, self.excess / AIM, 2), 1 / DOUBLE))

    def record(self, norms: np.ndarray) -> None:
        self.iterations += len(norms)
        self.history.append(norms)

    def follow(self, norm: float) -> None:
        """Take CG's word for the residual, until it is next recomputed."""
        self.sizes = self.sizes._replace(inside=norm)

    def count_restart(self, sizes: Sizes) -> None:
        """CG believed that it had met its targets, and was wrong."""
        is_small = sizes.residual <= self.goal.tolerance
        has_gained = sizes.inside <= GAIN * self._least or (is_small and sizes.step < GAIN * self._least_step)
        self._least, self._least_step = min(self._least, sizes.inside), min(self._least_step, sizes.step)
        self.fruitless = 0 if has_gained else self.fruitless + 1
        self.norm_target = max(2 * AIM * self.goal.room(sizes), AIM**3 * sizes.inside)

    def start_afresh(self, sizes: Sizes) -> None:
        """From an iterate to which no earlier one compares, or with another M."""
        self.sizes, self.fruitless, self._least, self._least_step = sizes, 0, sizes.inside, sizes.step
        self.norm_target, self.rho_target, self._correction = self.goal.room(sizes), math.inf, math.inf

    def admits(self, correction: float) -> bool:
        """Whether a refinement of this length is under half the last one, and half of x. Otherwise it diverges."""
        last, self._correction = self._correction, correction
        return correction < min(last, self.sizes.length) / 2

    def start_from_guess(self, sizes: Sizes) -> None:
        """A guess from earlier solutions may meet the residual test with an error that a fresh solve would not leave.

        So CG must gain a digit on it, and leave no more energy than a rough residual at the tolerance has.
        """
        self.start_afresh(sizes)
        if sizes.inside:
            self.rho_target = STEP_MARGIN * self.goal.tolerance * (self.goal.tolerance * sizes.step / sizes.inside)
            self.norm_target = min(self.norm_target, AIM * sizes.inside)

    def judge(self, sizes: Sizes, error: float, tested_error: float, is_proposed: bool = True) -> None:
        """Only the tested error bears on the status. Before CG proposes an iterate, only maxiter ends the column."""
        self.sizes, self.error = sizes, error
        self.excess = excess(self.goal, sizes, tested_error) if sizes.residual <= self.goal.tolerance else 0.0
        if is_proposed or self.iterations >= self.goal.maxiter:
            self.status = verify(self.goal, sizes, tested_error, self.iterations, self.fruitless)
            self.history[-1][-1] = sizes.residual

    def aim_deeper(self, rho: float, depth: float) -> None:
        """The residual test alone has been misled. r·Mr, which no scaling changes, must fall by the excess."""
        if self.excess > 1:
            self.norm_target = self.goal.room(self.sizes)
            self.rho_target = rho * max(AIM / self.excess, math.sqrt(depth)) ** 2

    def end(self, status: Status) -> None:
        self.status = status
