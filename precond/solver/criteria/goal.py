"""A tolerance on the residual, and the test for stagnation on the way to it."""

import math
from typing import NamedTuple

from ...constants import AIM, DEVIATIONS, DOUBLE, STALL_RATIO, STALLED_RESTARTS
from .base import Norms

_DEFAULT_RTOL = 1e-5


class Goal(NamedTuple):
    """The caller's rtol, atol and maxiter, applied to one right-hand side."""

    rhs_norm: float
    tolerance: float  # of ‖r‖
    relative: float  # the accuracy that is asked of x, as a share of ‖x‖
    absolute: float  # and in x's units
    maxiter: int

    @classmethod
    def of(cls, rhs_norm: float, rtol: float, atol: float, maxiter: int, largest_diagonal: float) -> "Goal":
        """For x, atol means the accuracy that it gives the heaviest row, or a modest relative one if that is less."""
        relative = max(rtol, min(atol / (rhs_norm or 1), _DEFAULT_RTOL), DOUBLE)
        return cls(rhs_norm, max(rtol * rhs_norm, atol), relative, atol / largest_diagonal, maxiter)

    def tolerance_in_range(self, norms: Norms) -> float:
        """How large r's part in the range may be, given its part in the null space."""
        share = norms.outside_range / self.tolerance if norms.outside_range < self.tolerance else 0
        return self.tolerance * math.sqrt(1 - share**2)

    def is_outside_range(self, norms: Norms) -> bool:
        """Whether r's part in the null space alone exceeds the tolerance, and rounding does not explain it."""
        return norms.outside_range > max(self.tolerance, DEVIATIONS * norms.rounding)

    def digits_left(self, norms: Norms, excess: float = 0.0) -> float:
        """Decimal digits to the tolerance, or to the end of a further test that is missed by the factor `excess`."""
        reachable = max(self.tolerance_in_range(norms), DOUBLE * self.rhs_norm, DOUBLE**8)
        return math.log10(min(max(norms.in_range / reachable, excess / AIM, 2), 1 / DOUBLE))


def target_after_drift(tolerance: float, residual: float) -> float:
    """What CG aims at once its own residual has proved too optimistic: under the tolerance, or three digits on."""
    return max(2 * AIM * tolerance, AIM**3 * residual)


class Stalls(NamedTuple):
    """Counts the restarts in a row that have not improved on the best x so far."""

    least_residual: float
    least_jacobi_step: float = 0.0
    restarts: int = 0

    def after_restart(self, residual: float, jacobi_step: float = 0.0, is_small: bool = False) -> "Stalls":
        """Count one more restart. Once the residual is small enough, a smaller Jacobi step is a gain too."""
        has_gained = residual <= STALL_RATIO * self.least_residual or (
            is_small and jacobi_step < STALL_RATIO * self.least_jacobi_step
        )
        least = min(self.least_residual, residual), min(self.least_jacobi_step, jacobi_step)
        return Stalls(*least, 0 if has_gained else self.restarts + 1)

    @property
    def has_stagnated(self) -> bool:
        return self.restarts >= STALLED_RESTARTS
