"""The estimate of an answer's error, which is made only when someone asks for it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ..constants import DOUBLE, SECOND_SOLVE_STEPS
from ..errors import InputError
from ..inputs import CheckedMatrix, check_matrix
from .batch import Batch
from .driver import solve_batch
from .plan import Plan
from .stages import Given
from .system import System
from .verifier import Goal, Sizes, Status


def error_by_second_solve(
    matrix: CheckedMatrix,
    workers: int,
    M: Any,
    null: Any,
    b: np.ndarray,
    x: np.ndarray,
    unit: float,
    sizes: Sizes,
    iterations: int,
    estimate: float,
) -> float:
    """‖A⁻¹r‖ in the unit of the first solve, with as much added to r as rounding A or b would.

    A second, deeper solve meets the small eigenvalues that b had hidden. It gets about as many iterations as the first.
    """
    with np.errstate(all="ignore"), suppress(InputError, MemoryError):
        if matrix.borrowed:  # The caller may have changed its arrays since.
            matrix = check_matrix(matrix.given, rounding=matrix.rounding)
        system, x = System(matrix, None, 1, workers), x[:, None] / unit
        r, (now,) = system.measure(np.array(b[:, None] / unit, x.dtype), x, null)
        if math.isclose(now.backward_error, sizes.backward_error, rel_tol=1e-3):
            noise = DOUBLE / 2 * (system.diagonal[:, None] * x) * np.random.default_rng(0).uniform(-1, 1, x.shape)
            plan, errors = Plan([Given(system, M)], system.nnz, "given", None), []

            def goal(k: int, size: float) -> Goal:
                return Goal.of(size, DOUBLE**0.5, 0, iterations + SECOND_SOLVE_STEPS, system.heaviest)

            for residual in (r + noise, r - noise) if sizes.is_at_rounding else (r + noise,):
                solve_batch(plan, batch := Batch(system, null, residual, None, goal), system.n, 0)
                is_solved = batch.columns[0].status in (Status.CONVERGED, Status.ROUNDING)
                errors += [batch.columns[0].sizes.length, 0.0 if is_solved else estimate]
            return max(errors)
    return estimate or sizes.step_noise * matrix.n
