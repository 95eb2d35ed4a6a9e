"""When one right-hand side is solved, and why it ended otherwise. These are pure functions of a few norms.

CG's own residual drifts from the true one, so it only proposes. A claim rests on a recomputed r = b - A x:

1. ‖r‖ ≤ max(rtol ‖b‖, atol), both as a plain product leaves it and without that rounding.
2. ‖D⁻¹r‖, by which a Jacobi step would still move x, is small beside ‖x‖. No scaling of the rows changes it.
3. So is the error as far as it is certain. If ‖r‖ says little of most rows, so is the estimated error.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from ..constants import DEVIATIONS, DOUBLE, ERROR_MARGIN, FRUITLESS, ROUNDINGS, STEP_MARGIN

DEFAULT_RTOL = 1e-5


class Status(Enum):
    RUNNING = auto()
    CONVERGED = auto()
    ROUNDING = auto()  # x misses the tolerance, but is as good as rounding allows
    STAGNATED = auto()
    MAXITER = auto()
    OUTSIDE_RANGE = auto()  # x is the least-squares solution
    UNBOUNDED = auto()
    INDEFINITE_MATRIX = auto()
    INDEFINITE_PRECONDITIONER = auto()
    OVERFLOWED = auto()
    UNREPRESENTABLE = auto()
    OUT_OF_MEMORY = auto()


class Sizes(NamedTuple):
    """The norms of one iterate."""

    plain: float  # ‖r‖ as a user would compute it
    inside: float  # of r's part in A's range, which CG can remove
    step: float  # ‖D⁻¹r‖ of that part
    length: float = 0.0  # ‖x‖
    noise: float = 0.0  # ε ‖|A| |x| + |b|‖: what rounding x does to r
    step_noise: float = 0.0  # and to D⁻¹r
    backward_error: float = 1.0
    outside: float = 0.0  # of r's part in the null space

    @property
    def residual(self) -> float:
        return max(self.plain, math.hypot(self.inside, self.outside))

    @property
    def is_at_rounding(self) -> bool:
        return self.inside <= DEVIATIONS * self.noise and self.step <= DEVIATIONS * self.step_noise


class Goal(NamedTuple):
    rhs_norm: float
    tolerance: float  # of ‖r‖
    relative: float  # the accuracy that is asked of x
    absolute: float
    maxiter: int

    @classmethod
    def of(cls, rhs_norm: float, rtol: float, atol: float, maxiter: int, heaviest: float) -> "Goal":
        """atol stands for the accuracy that it gives the heaviest row, or for a modest relative one if that is less."""
        relative = max(rtol, min(atol / (rhs_norm or 1), DEFAULT_RTOL), DOUBLE)
        return cls(rhs_norm, max(rtol * rhs_norm, atol), relative, atol / heaviest, maxiter)

    def room(self, sizes: Sizes) -> float:
        """How large r's part in the range may be."""
        share = sizes.outside / self.tolerance if sizes.outside < self.tolerance else 0
        return self.tolerance * math.sqrt(1 - share**2)

    def is_outside_range(self, sizes: Sizes) -> bool:
        return sizes.outside > max(self.tolerance, DEVIATIONS * sizes.noise)


def excess(goal: Goal, sizes: Sizes, error: float) -> float:
    """By what factor the second test or the third is missed. error is in x's units."""
    accuracy = max(goal.relative * sizes.length, goal.absolute)
    if not accuracy:
        return 1 / goal.relative if sizes.step else 0.0
    share = min(ERROR_MARGIN * goal.relative, math.sqrt(goal.relative))  # so that a loose tolerance still asks a digit
    allowed_error = max(share * sizes.length, ERROR_MARGIN * goal.absolute)
    return max(sizes.step / (STEP_MARGIN * accuracy), error / allowed_error)


def verify(goal: Goal, sizes: Sizes, error: float, iterations: int, fruitless: int) -> Status:
    """fruitless counts the restarts in a row that have gained nothing."""
    is_small, has_stagnated = sizes.residual <= goal.tolerance, fruitless >= FRUITLESS or not sizes.inside
    # Only to rounding does the test of the error give way.
    if is_small and excess(goal, sizes, 0 if has_stagnated else error) <= 1:
        return Status.CONVERGED
    if goal.is_outside_range(sizes) and sizes.inside <= max(goal.tolerance, ROUNDINGS * sizes.noise):
        return Status.OUTSIDE_RANGE
    if has_stagnated:
        return Status.ROUNDING if sizes.is_at_rounding else Status.STAGNATED
    return Status.MAXITER if iterations >= goal.maxiter else Status.RUNNING


_WORDS = {
    Status.ROUNDING: "stagnation: rounding errors keep the residual above the tolerance",
    Status.STAGNATED: "stagnation: the residual does not fall any more",
    Status.MAXITER: "maxiter: the tolerance was not reached in the maximum of {} iterations",
    Status.OUTSIDE_RANGE: "breakdown",
    Status.UNBOUNDED: "stagnation: x grows without bound, so A is singular to rounding, with b outside its range",
    Status.INDEFINITE_MATRIX: "breakdown: a direction has pᴴAp ≤ 0, so A is not positive definite",
    Status.INDEFINITE_PRECONDITIONER: "breakdown: a residual has rᴴMr ≤ 0, so M is not positive definite",
    Status.OVERFLOWED: "breakdown: a value became infinite or NaN; check M, and the units of A",
    Status.UNREPRESENTABLE: "breakdown: x is outside the range of float64; change the units of A or b",
}


def in_words(status: Status, goal: Goal, sizes: Sizes) -> str:
    if status is Status.CONVERGED:
        return "converged"
    words = _WORDS[status].format(goal.maxiter)
    if goal.is_outside_range(sizes):
        kind = "the least-squares solution" if status is Status.OUTSIDE_RANGE else "unfinished"
        return (
            f"{words.partition(':')[0]}: A is singular, and b is outside its range by "
            f"{sizes.outside / goal.rhs_norm:.2g} of its norm, which is over the tolerance; x is {kind}"
        )
    if sizes.residual <= goal.tolerance and status is not Status.UNREPRESENTABLE:
        return f"{words}; the residual is small, but it hides an error in x"
    return words
