"""The estimate of an answer's error, which is made only when someone asks for it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ..constants import DOUBLE, SECOND_SOLVE_STEPS
from ..errors import InputError
from ..inputs import CheckedMatrix, check_matrix
from ..kernels.spectrum import norm
from .criteria import Goal, Norms, Verifier
from .loop import refine, start
from .plan import Plan
from .stages import Given
from .status import Status
from .system import System


def error_by_second_solve(
    matrix: CheckedMatrix,
    workers: int,
    M: Any,
    null: Any,
    b: np.ndarray,
    x: np.ndarray,
    unit: float,
    norms: Norms,
    iterations: int,
    estimate: float,
) -> float:
    """Estimate ‖x - A⁻¹b‖ / unit as ‖A⁻¹r‖, with as much added to r as rounding A or b would.

    This second solve goes deeper than the first, and so meets the small eigenvalues that b had hidden. It gets about as
    many iterations. If A, b or x has changed since the `norms` were taken, the first solve's `estimate` is returned.
    """
    with np.errstate(all="ignore"), suppress(InputError, MemoryError):
        if matrix.borrowed:  # The caller may have changed its arrays since.
            matrix = check_matrix(matrix.given, rounding=matrix.rounding)
        system, x = System(matrix, None, 1, workers), x[:, None] / unit
        r, (now,) = system.measure(np.array(b[:, None] / unit, x.dtype), x, null)
        if math.isclose(now.backward_error, norms.backward_error, rel_tol=1e-3):
            noise = DOUBLE / 2 * (system.diagonal[:, None] * x) * np.random.default_rng(0).uniform(-1, 1, x.shape)
            plan, errors, maxiter = (
                Plan([Given(system, M)], system.n, system.entries),
                [],
                iterations + SECOND_SOLVE_STEPS,
            )

            def criterion_for(k: int, rhs_norm: float) -> Verifier:
                return Verifier(system, Goal.of(rhs_norm, DOUBLE**0.5, 0, maxiter, system.largest_diagonal))

            # At the level of rounding, the noise might cancel r. Then its negative does not.
            for residual in (r + noise, r - noise) if norms.is_at_rounding else (r + noise,):
                (column,) = refine(system, plan, start(system, residual, None, null, criterion_for)).columns
                is_solved = column.status in (Status.CONVERGED, Status.ROUNDING)
                errors += [column.norms.x, 0.0 if is_solved else estimate]
            if (
                null is not None and null.is_doubtful.any()
            ):  # x may lack a part along a vector whose eigenvalue is true.
                unprojected = system.measure(np.array(b[:, None] / unit, x.dtype), x, None)[0][:, 0]
                errors.append(norm(null.galerkin_amounts(matrix, unprojected)))
            return max(errors)
    return estimate or norms.step_rounding * matrix.n
