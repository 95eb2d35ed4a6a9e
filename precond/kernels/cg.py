"""The conjugate gradient iteration (Hestenes and Stiefel 1952) as orders to a team."""

import numpy as np
from numba import int64

from .jit import kernel
from .team import Frame, dismiss, lead

RUNNING, REACHED, INDEFINITE_MATRIX, INDEFINITE_PRECONDITIONER, OVERFLOWED = range(5)
# Entries of the state. BEST is the least ‖r‖ so far; AT_BEST says that x, and not the kept copy, has it.
RHO, BEST, AT_BEST = range(3)


@kernel
def iterate(frame: Frame, middle: int, target: float, state: np.ndarray, log: np.ndarray) -> tuple[int, int]:
    """Take up to len(log) steps, logging ‖r‖, until it is at most the target.

    Returns the steps taken and why they ended.
    The operations are: z = M r with r·z, up to `middle`; the new direction; q = A p with p·q;
    the step; and a copy of the iterate before the step. A ρ of infinity starts afresh.
    """
    last, status, steps, none = len(frame.operations) - 1, RUNNING, 0, np.float64(0)
    while steps < len(log) and status == RUNNING:
        rho = lead(frame, int64(0), middle, none)
        if not 0 < rho < np.inf:
            status = INDEFINITE_PRECONDITIONER if rho <= 0 else OVERFLOWED
            break
        beta = rho / state[RHO]
        curvature = lead(frame, middle, last - 1, beta)
        if not 0 < curvature < np.inf:
            status = INDEFINITE_MATRIX if curvature <= 0 else OVERFLOWED
            break
        alpha, state[RHO] = rho / curvature, rho
        norm = np.sqrt(lead(frame, last - 1, last, alpha))
        if norm < state[BEST]:
            state[BEST], state[AT_BEST] = norm, 1
        elif state[AT_BEST]:
            lead(frame, last, last + 1, -alpha)
            state[AT_BEST] = 0
        log[steps] = norm
        steps += 1
        if norm <= target:
            status = REACHED
    dismiss(frame)
    return steps, status
