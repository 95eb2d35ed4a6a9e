"""The estimate of an answer's error, which is made only when someone asks for it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ..constants import DOUBLE, SECOND_SOLVE_FACTOR, SECOND_SOLVE_STEPS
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

    This second solve goes deeper than the first, and so meets the small eigenvalues that b had hidden. It is therefore
    allowed more iterations. If A, b or x has changed since the `norms` were taken, the first solve's `estimate` is
    returned.
    """
    with np.errstate(all="ignore"), suppress(InputError, MemoryError):
        if matrix.borrowed:  # The caller may have changed its arrays since.
            matrix = check_matrix(matrix.given, rounding=matrix.rounding)
        system, x = System(matrix, None, 1, workers), x[:, None] / unit
        b = np.array(b[:, None] / unit, x.dtype)
        r, (now,) = system.measure(b, x, null)
        if math.isclose(now.backward_error, norms.backward_error, rel_tol=1e-3):
            noise = DOUBLE / 2 * (system.diagonal[:, None] * x) * np.random.default_rng(0).uniform(-1, 1, x.shape)
            # At the level of rounding, the noise might cancel r. Then its negative does not.
            residuals = (r + noise, r - noise) if norms.is_at_rounding else (r + noise,)
            plan = Plan([Given(system, M)], system.n, system.entries)
            maxiter = SECOND_SOLVE_FACTOR * (iterations + SECOND_SOLVE_STEPS)
            errors = [_length_of_solution(system, plan, each, null, maxiter, estimate) for each in residuals]
            if null is not None and null.is_doubtful.any():  # x may lack a part along a vector that is not truly null.
                errors.append(norm(null.galerkin_amounts(matrix, system.measure(b, x, None)[0][:, 0])))
            return max(errors)
    return estimate or norms.step_rounding * matrix.n


def _length_of_solution(system: System, plan: Plan, r: np.ndarray, null: Any, maxiter: int, least: float) -> float:
    """Estimate the norm of the error A⁻¹r that belongs to a residual r, by solving A d = r for d.

    If CG stops at maxiter, its estimate of the error in d is added to ‖d‖. If the solve ends unconverged, ‖d‖ may be
    far too small, so the result is then no less than `least`.
    """

    def criterion_for(k: int, rhs_norm: float) -> Verifier:
        return Verifier(system, Goal.of(rhs_norm, DOUBLE**0.5, 0, maxiter, system.largest_diagonal))

    (column,) = refine(system, plan, start(system, r, None, null, criterion_for)).columns
    if column.status in (Status.CONVERGED, Status.ROUNDING):
        return column.norms.x
    rest = column.verdict.error if column.status is Status.MAXITER and column.verdict.error < math.inf else 0.0
    return max(column.norms.x + rest, least)
