"""The short way through a solve: with exact factors at hand, one substitution and one residual usually settle it.

On a small system, the loop's bookkeeping would take many times as long as the arithmetic. What the verifier does not
accept at once is left to the loop, which takes over the factors.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from ..constants import DEVIATIONS, SHORTCUT_WORK, SINGLE
from ..inputs import CheckedMatrix, check_workers
from ..kernels import residual
from ..kernels.lanes import WIDTH
from ..kernels.layout import Rows
from ..operators import direct
from ..operators.budget import Budget
from ..operators.nullspace import Apply
from .correction import Correction, Substitution
from .criteria import Goal, Norms
from .criteria.verifier import verify
from .error import error_by_second_solve
from .plan import Plan
from .result import SolveResult, result_of_one_step
from .stages import Direct
from .status import Status
from .system import System, norms_from

_DOUBLES = np.dtype(float)
_LARGEST = SINGLE**-8  # of a norm or its inverse, at which no square needs scaling


def suits_shortcut(b: Any, n: int) -> bool:
    """Whether b is one vector of doubles. Anything else, bad input included, is for the loop's checks."""
    return type(b) is np.ndarray and b.dtype == _DOUBLES and b.shape == (n,)


def small_factors(graph: direct.Graph, work: float) -> tuple[direct.Analysis, direct.Factors] | None:
    """The factors of a real, definite matrix, if they take no more work than this."""
    matrix = graph.matrix
    if matrix.is_complex or len(matrix.empty_rows) or WIDTH * (graph.nnz + WIDTH * graph.n) > work:
        return None
    if graph.natural_band.cost.factor > work and graph.least_by_search > work:
        return None
    # Only our own back ends give a triangle. They also start faster than any library.
    analysis = direct.first_analysis(direct.Job(graph, direct.TRIANGLE, 1, Budget(), most_work=work))
    factors = analysis.factorise(matrix, 0.0) if analysis.cost.factor <= work else None
    if factors is None or direct.has_tiny_pivot(matrix, factors):
        return None
    # A Laplacian that was written with few digits is singular, though its last pivot is not tiny.
    return None if factors.least_pivot <= DEVIATIONS * SINGLE * matrix.n and graph.null else (analysis, factors)


class Shortcut:
    """Exact factors of a real, definite matrix, and the test of one x against it."""

    def __init__(
        self, matrix: CheckedMatrix, solve: Apply, workers: int | None, name: str, grounds: str, M: Callable[[], Any]
    ) -> None:
        """The matrix must be owned. M returns the factors as a preconditioner, and is called only if that is wanted."""
        A, self.diagonal = matrix.given, matrix.diagonal()
        self.matrix, self.rows, self.solve = matrix, Rows(A.indptr, A.indices, A.data), solve
        self.workers, self.name, self.grounds = workers, name, grounds
        self._make_M, self._M = M, None
        self.uses = 0

    @classmethod
    def if_small(cls, graph: direct.Graph, workers: int | None) -> Self | None:
        """Factorise A, if merely to choose and start an iteration would take longer."""
        if (found := small_factors(graph, SHORTCUT_WORK)) is None:
            return None
        (analysis, factors), matrix = found, graph.matrix.owned()

        def preconditioner() -> direct.DirectPreconditioner:
            M = direct.DirectPreconditioner.of(
                direct.Factorisation.of(matrix, check_workers(workers), analysis, factors)
            )
            M.chosen_by = "auto"
            return M

        name, grounds = f"direct ({analysis.name})", "it costs less than to start an iteration"
        return cls(matrix, factors.solve, workers, name, grounds, preconditioner)

    @classmethod
    def if_exact(cls, system: System, correction: Correction | None) -> Self | None:
        """Use the factors that the loop has ended with, if they are of a real, definite matrix."""
        if not isinstance(correction, Substitution) or correction.null or system.null or system.matrix.is_complex:
            return None
        M, grounds = correction.M, "kept from the last solve"
        return cls(system.matrix, correction.solve, system.workers, correction.name, grounds, lambda: M)

    def M(self) -> Any:
        if self._M is None:
            self._M = self._make_M()
        return self._M

    def hand_on(self, plan: Plan) -> None:
        """Make these factors the plan's correction, unless they are that already or have failed there."""
        if not isinstance(plan.correction, Substitution) and not plan.ledger.attempts:
            plan.adopt(Direct.name, self.M(), self.name, grounds=self.grounds)

    def verified(self, b: Any, rtol: float, atol: float) -> tuple[np.ndarray, Goal, Norms] | None:
        """x with its goal and its norms, if b suits the shortcut and the verifier accepts x."""
        if not suits_shortcut(b, len(self.diagonal)):
            return None
        b = b if b.flags.c_contiguous and b.flags.aligned else b.copy()
        x, sums = self.solve(b), np.empty(residual.SIZE_ROWS)
        residual.residual(self.rows, self.diagonal, b, x, 0, len(b), np.empty(len(b)), sums)
        norms = norms_from(*(squares := sums.tolist()))
        goal = Goal.of(squares[residual.RHS] ** 0.5, rtol, atol, 1, float(self.diagonal.max()) if atol else 1.0)
        needs_no_units = 1 / _LARGEST < goal.rhs_norm < _LARGEST and 1 / _LARGEST < norms.x < _LARGEST
        if not needs_no_units or verify(goal, norms, 0.0, 1, False) is not Status.CONVERGED:
            return None
        self.uses += 1
        return x, goal, norms

    def result(self, b: Any, rtol: float, atol: float) -> SolveResult | None:
        """Like `verified`, but returns a `SolveResult`."""
        if not (found := self.verified(b, rtol, atol)):
            return None
        error = partial(self._error, b, found[0], found[2])
        return result_of_one_step(*found, self.name, self.M, f"{self.name}: {self.grounds}", error)

    def _error(self, b: np.ndarray, x: np.ndarray, norms: Norms) -> float:
        return error_by_second_solve(self.matrix, check_workers(self.workers), self.M(), None, b, x, 1.0, norms, 0, 0.0)
