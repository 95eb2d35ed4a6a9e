"""Iterative refinement against A as given, with residuals in twice the working precision.

An x passes if its componentwise backward error (Oettli and Prager) is small and so is its error, as the sizes of the
corrections show it. The second test matters since an iteration leaves a smooth residual, which does more harm to x
than a factorisation's rough one of the same size.
"""

import math
from typing import NamedTuple

import numpy as np

from ..constants import AIM, DOUBLE, SINGLE
from .square import Square

_FIRST_RTOL = 1e-7  # half the digits, which CG's true residual can nearly always reach
_LEAST_RTOL, _LARGEST_RTOL = 1e-9, 1e-2  # of a correction
_MOST_ROUNDS = 50  # enough for an x that decays to underflow
_CANCELLED = 1e-3  # A correction that leaves this little of an entry shows that it was noise.


class Errors(NamedTuple):
    backward: float
    forward: float  # an estimate, in the maximum norm

    def meet(self, goal: "Errors") -> bool:
        return self.backward <= goal.backward and self.forward <= goal.forward


IN_DOUBLE, IN_SINGLE = Errors(200 * DOUBLE, 1e-10), Errors(4 * SINGLE, 4 * SINGLE)


class Options(NamedTuple):
    permc_spec: str | None
    B: np.ndarray | None
    max_memory: float | None
    workers: int


class Method:
    """An approximation of A⁻¹."""

    is_factorisation = True
    is_trusted = False  # Its x needs no correction just to estimate the error.

    def solve(self, r: np.ndarray, rtol: float, to_come: float) -> np.ndarray:
        """To this tolerance, unless it factorises. So many more such solves are expected."""
        raise NotImplementedError

    def within_range(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        """x's residual r, less what no correction can remove."""
        return r


def refine(
    A: Square, b: np.ndarray, method: Method, goal: Errors, to_come: float, workers: int
) -> tuple[np.ndarray, Errors]:
    """Until x passes, or the corrections gain no more. to_come counts the blocks that are expected after this one."""
    x = method.solve(b, _FIRST_RTOL, 2 * to_come + (goal is IN_DOUBLE))
    if method.is_trusted:
        _, backward, condition = A.check(b, x)
        if backward <= goal.backward and condition < DOUBLE**-0.5:
            return x, Errors(backward, 0)
    was_factorisation, last_rtol, last_change, last_excess = method.is_factorisation, _FIRST_RTOL, 1.0, math.inf
    r, backward = A.residual(b, x, workers)
    errors = Errors(backward, math.inf)
    for done in range(_MOST_ROUNDS):
        if errors.meet(goal) or errors.backward == math.inf:
            break
        r = method.within_range(b, x, r)
        if is_close := errors.forward <= goal.forward:
            if method.is_factorisation and not was_factorisation:  # Alone, it gets tiny entries right at once.
                return refine(A, b, method, goal, to_come, workers)
            # Only rows where x is tiny still fail, and what rounding leaves in the others would drown them.
            m = A.check(b, x)[0]
            r = np.where(abs(r) > AIM * goal.backward * m, r, 0)
            if not 0 < (excess := _relative(r * (abs(r) > goal.backward / 2 * m), m)) < last_excess / 2:
                break
            last_excess = excess
        rtol = _tolerance(errors, goal)
        d = method.solve(r, rtol, 2 * to_come + done**2)
        forward = errors.forward
        if not is_close:
            if not (change := _relative(d, x)) < last_change / 2 and (done or errors.backward <= goal.backward):
                return x, errors._replace(forward=change)
            if was_factorisation and not done:
                method.is_trusted = change < AIM * IN_DOUBLE.forward
            # The next correction should shrink as this one has, in proportion to its tolerance.
            contraction = change / last_change * (1 if was_factorisation else rtol / last_rtol)
            forward = change * min(max(contraction, 0 if was_factorisation else rtol / AIM), 1)
            last_change, last_rtol = change or DOUBLE, rtol
        x, r, backward = _corrected(A, b, x, d, goal, workers)
        errors = Errors(backward, forward)
    return x, errors


def _relative(d: np.ndarray, x: np.ndarray) -> float:
    """The largest ‖d‖ / ‖x‖ among the columns."""
    return float((abs(d).max(axis=0) / (abs(x).max(axis=0) + np.finfo(float).tiny)).max())


def _tolerance(errors: Errors, goal: Errors) -> float:
    """What the next correction has to gain for both tests."""
    forward = errors.forward if errors.forward < math.inf else _FIRST_RTOL / AIM
    wanted = AIM * min(goal.backward / (errors.backward or DOUBLE), goal.forward / (forward or DOUBLE))
    return min(max(wanted, _LEAST_RTOL), _LARGEST_RTOL)


def _corrected(
    A: Square, b: np.ndarray, x: np.ndarray, d: np.ndarray, goal: Errors, workers: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Where the solution is zero, each correction only leaves smaller noise, whose backward error stays near 1."""
    r, backward = A.residual(b, new := x + d, workers)
    if backward > goal.backward and (is_noise := abs(new) < _CANCELLED * abs(x)).any():
        flushed = np.where(is_noise, 0, new)
        if A.check(b, flushed)[1] <= goal.backward:
            return flushed, *A.residual(b, flushed, workers)
    return new, r, backward
