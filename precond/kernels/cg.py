"""The conjugate gradient iteration (Hestenes and Stiefel 1952) as orders to a team, for one column or for eight."""

import numpy as np
from numba import int64

from .jit import kernel
from .team import SCALARS, SUMS, Frame, dismiss, lead

RUNNING, IDLE, REACHED, FLAT, INDEFINITE_MATRIX, INDEFINITE_PRECONDITIONER, OVERFLOWED = range(7)

# What the log holds of a step: ‖r‖ and ‖w∘r‖ after it, and its α, ρ = r·Mr, p·M⁻¹p and p·p.
NORM, SCALED, ALPHA, RHO, LENGTH, SQUARE = range(6)
FIELDS = 6
# A column's state is the log of its last step, and then these. p is FLAT if p·Ap / p·M⁻¹p falls under
# FLATNESS times its largest value so far, which is STEEPEST.
STATUS, STEPS, TARGET, SCALED_TARGET, STEEPEST, FLATNESS = range(FIELDS, FIELDS + 6)
STATE_SIZE = FIELDS + 6


@kernel
def iterate(frame: Frame, middle: int, state: np.ndarray, log: np.ndarray) -> None:
    """Step until the log is full, each column has met its targets, or one of them needs attention.

    The operations are: z = M r with r·z, up to `middle`; the new p with p·p; q = A p with p·q; the step with r·r;
    and w∘r with its square. A ρ of infinity starts afresh. A column that is not RUNNING keeps its x and r.
    """
    last, scalars, sums = len(frame.operations) - 1, frame.numbers[SCALARS:], frame.numbers[SUMS:]
    step, running, calm = 0, 1, True
    while step < log.shape[1] and running and calm:
        lead(frame, int64(0), middle)
        for k in range(len(state)):
            scalars[k] = 0.0
            if state[k, STATUS] == RUNNING and not 0 < sums[k] < np.inf:
                state[k, STATUS] = INDEFINITE_PRECONDITIONER if sums[k] <= 0 else OVERFLOWED
            elif state[k, STATUS] == RUNNING:
                scalars[k] = beta = sums[k] / state[k, RHO]
                state[k, RHO], state[k, LENGTH] = sums[k], sums[k] + beta * beta * state[k, LENGTH]
        lead(frame, middle, middle + 1)
        for k in range(len(state)):
            state[k, SQUARE] = sums[k]
        lead(frame, middle + 1, last - 1)
        for k in range(len(state)):
            scalars[k] = 0.0
            if state[k, STATUS] != RUNNING:
                continue
            slope = sums[k] / state[k, LENGTH]
            state[k, STEEPEST] = max(state[k, STEEPEST], slope)
            if not 0 < sums[k] < np.inf:
                state[k, STATUS], calm = INDEFINITE_MATRIX if sums[k] <= 0 else OVERFLOWED, False
            else:
                scalars[k] = state[k, ALPHA] = state[k, RHO] / sums[k]
                calm &= not slope < state[k, FLATNESS] * state[k, STEEPEST]
                state[k, STATUS] = FLAT if slope < state[k, FLATNESS] * state[k, STEEPEST] else RUNNING
        lead(frame, last - 1, last)
        scaling = False
        for k in range(len(state)):
            state[k, NORM] = np.sqrt(sums[k])
            scaling |= state[k, SCALED_TARGET] < np.inf
        lead(frame, last, last + scaling)
        running = 0
        for k in range(len(state)):
            if scalars[k] == 0:
                continue
            state[k, SCALED] = np.sqrt(sums[k]) if scaling else 0.0
            for field in range(FIELDS):
                log[k, step, field] = state[k, field]
            state[k, STEPS] += 1
            if state[k, NORM] <= state[k, TARGET] and state[k, SCALED] <= state[k, SCALED_TARGET]:
                state[k, STATUS] = REACHED
            running += state[k, STATUS] == RUNNING
        step += 1
    dismiss(frame)
