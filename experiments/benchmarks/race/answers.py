"""What a contender is asked, what it gives back, and the rules for accepting that.

A contender takes A to its own format, untimed, and gives the set-up to time. That gives the solve to time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.systems.parts import System

RTOL = 1e-6
ACCEPTED = 3 * RTOL  # A recurrence's residual drifts from the true one.
ROUNDING = 1e-13  # the backward error that `spsolve` promises
MAXITER = 10**7  # Only time stops an iteration.


class Answer(NamedTuple):
    x: np.ndarray
    iterations: int | None = None
    stage: str | None = None
    converged: bool | None = None


Solve = Callable[..., Answer]  # of b, and in a sequence of the last x too
SetUp = Callable[[], Solve]
Modes = np.ndarray | None


def right_hand_sides(system: System, columns: int) -> np.ndarray:
    """The system's own b, then copies whose entries are each scaled at random; those stay in a singular A's range."""
    A, b, _ = system
    if columns == 1:
        return b
    block = b[:, None] * np.random.default_rng(0).standard_normal((len(b), columns))
    if abs(A.sum(axis=1)).max() <= 1e-14 * A.diagonal().max():
        block -= block.mean(axis=0)
    block[:, 0] = b
    return block


def relative_residual(A: sp.csr_array, x: np.ndarray, b: np.ndarray) -> float:
    """That of the worst column. It calls no BLAS, whose threads would go on spinning."""
    return float(np.max(np.sqrt(((b - A @ x) ** 2).sum(axis=0) / (b**2).sum(axis=0))))


def has_small_residual(A: sp.csr_array, x: np.ndarray, b: np.ndarray) -> bool:
    return relative_residual(A, x, b) < ACCEPTED


def is_backward_stable(A: sp.csr_array, x: np.ndarray, b: np.ndarray) -> bool:
    """Oettli and Prager's componentwise test, with an allowance for rows that underflow."""
    underflow = (np.diff(A.indptr).max() + 1) * np.finfo(float).tiny / np.finfo(float).eps
    return bool((abs(b - A @ x) <= ROUNDING * (abs(A) @ abs(x) + abs(b)) + underflow).all())
