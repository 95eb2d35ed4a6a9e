"""The conjugate gradient iteration (Hestenes and Stiefel 1952), for one column or for one in each lane.

`reference.conjugate_gradients` is its plain twin.
"""

from typing import NamedTuple

import numpy as np

from .declare import kernel, step
from .lanes import WIDTH, Lanes, as_lanes, largest, sqrt, where
from .signatures import Out, float64
from .team import SCALARS, SUMS, Frame, dismiss, lead

# Why a column has stopped.
RUNNING, IDLE, REACHED, INDEFINITE_MATRIX, INDEFINITE_PRECONDITIONER, OVERFLOWED = map(float, range(6))
# The rows of the state. A column has REACHED its targets once ‖r‖ and ρ are both under theirs.
# M's vectors in single precision are scaled as if ‖r‖ were UNIT.
STOP, STEPS, LAST_RHO, LAST_NORM, UNIT, NORM_TARGET, RHO_TARGET = range(STATE_ROWS := 7)
# What the log holds of a step: ‖r‖ after it, α, ρ = r·Mr before it, and p·p.
NORM, ALPHA, RHO, SQUARE = range(LOG_ROWS := 4)


class Operations(NamedTuple):
    """Where each part of a step begins in the team's list. Each ends in an inner product."""

    precondition: int  # z = M r, and r·z
    redirect: int  # p = z + β p, and p·p
    multiply: int  # q = A p, and p·q
    advance: int  # x += α p and r -= α q, and r·r


@step
def _run(frame: Frame, first: int, stop: int, scalar: Lanes) -> Lanes:
    as_lanes(frame.numbers)[SCALARS // WIDTH] = scalar
    lead(frame, first, stop)
    return as_lanes(frame.numbers)[SUMS // WIDTH]


@step
def _checked(stop: Lanes, product: Lanes, if_not_positive: float) -> Lanes:
    """Stop the running columns in which this inner product is not positive and finite."""
    found = where(product > 0.0, RUNNING, if_not_positive)
    return where(stop > RUNNING, stop, where(np.inf > abs(product), found, OVERFLOWED))


@kernel
def iterate(frame: Frame, at: Operations, state: Out[float64, 2], log: Out[float64, 3]) -> None:
    """Step until the log is full or all columns have stopped. One that has stopped keeps its x and r."""
    own = as_lanes(state)
    stop, rho, norm = own[STOP], own[LAST_RHO], own[LAST_NORM]
    for k in range(len(log)):
        previous, rho = rho, _run(frame, at.precondition, at.redirect, where(norm > 0.0, own[UNIT] / norm, 1.0))
        stop = _checked(stop, rho, INDEFINITE_PRECONDITIONER)
        beta = where(stop > RUNNING, 0.0, rho / previous)
        square = _run(frame, at.redirect, at.multiply, beta)
        curvature = _run(frame, at.multiply, at.advance, beta)
        was_stopped, stop = stop, _checked(stop, curvature, INDEFINITE_MATRIX)
        alpha = where(stop > RUNNING, 0.0, rho / curvature)
        norm = sqrt(_run(frame, at.advance, at.advance + 1, alpha))

        entry = as_lanes(log[k])
        entry[NORM], entry[ALPHA], entry[RHO], entry[SQUARE] = norm, alpha, rho, square
        own[STEPS] += where(stop > RUNNING, 0.0, 1.0)
        has_broken_down = largest(stop - was_stopped) > 0  # The caller wants to see that p.
        is_short = where(norm > own[NORM_TARGET], 1.0, where(rho > own[RHO_TARGET], 1.0, 0.0))
        stop = where(stop + is_short > RUNNING, stop, REACHED)
        if has_broken_down or largest(-stop) < RUNNING:
            break
    own[STOP], own[LAST_RHO], own[LAST_NORM] = stop, rho, norm
    dismiss(frame)
