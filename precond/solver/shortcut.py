"""The short way through a solve: with an exact factor at hand, one substitution and one residual usually settle it.

On a small system, the driver's bookkeeping would take many times as long as the arithmetic. What the verifier does not
accept at once, bad input included, is left to the driver.
"""

from functools import partial
from typing import Any, Self

import numpy as np

from ..constants import DEVIATIONS, SINGLE, SMALL
from ..inputs import CheckedMatrix, check_workers
from ..kernels import residual
from ..kernels.layout import Rows
from ..operators.direct import DirectPreconditioner, Graph, factors_within
from ..operators.nullspace import Apply, likely_precision
from .correction import Correction, Substitution
from .criteria import Goal, Norms
from .criteria.verifier import verify
from .error import error_by_second_solve
from .result import SolveResult, result_of_one_step
from .status import Status
from .system import System, norms_from

_DOUBLES = np.dtype(float)
_LARGEST = SINGLE**-8  # of a norm or its inverse, at which no square needs scaling


class Shortcut:
    def __init__(
        self, matrix: CheckedMatrix, inverse: Apply, workers: int | None, name: str, grounds: str, M: Any = None
    ) -> None:
        """For a real, definite matrix that is owned."""
        A, self.diagonal = matrix.given, matrix.diagonal()
        self.matrix, self.rows, self.inverse = matrix, Rows(A.indptr, A.indices, A.data), inverse
        self.workers, self.name, self.grounds, self._M = workers, name, grounds, M
        self.uses = 0

    @classmethod
    def if_small(cls, graph: Graph, workers: int | None) -> Self | None:
        """If merely to choose and start an iteration would take longer, and no pivot hints at a null vector."""
        matrix = graph.matrix
        factors = None if matrix.is_complex or len(matrix.empty_rows) else factors_within(graph, SMALL)
        if factors is None:
            return None
        rounding = factors.least_pivot / (DEVIATIONS * matrix.n)
        if rounding <= SINGLE and (rounding <= likely_precision(matrix) or graph.null):
            return None
        return cls(
            matrix.owned(),
            factors.solve,
            workers,
            f"direct ({factors.name})",
            "it costs less than to start an iteration",
        )

    @classmethod
    def if_exact(cls, system: System, correction: Correction | None) -> Self | None:
        if not isinstance(correction, Substitution) or correction.null or system.null:
            return None
        known = correction.solve, system.workers, correction.name, "kept from the last solve", correction.M
        return None if system.matrix.is_complex else cls(system.matrix, *known)

    def M(self) -> Any:
        if self._M is None:
            self._M = DirectPreconditioner.from_checked(self.matrix, check_workers(self.workers))
            self._M.chosen_by = "auto"
        return self._M

    def verified(self, b: Any, rtol: float, atol: float) -> tuple[np.ndarray, Goal, Norms] | None:
        if type(b) is not np.ndarray or b.dtype != _DOUBLES or b.shape != self.diagonal.shape:
            return None
        b = b if b.flags.c_contiguous and b.flags.aligned else b.copy()
        x, sums = self.inverse(b), np.empty(residual.SIZE_ROWS)
        residual.residual(self.rows, self.diagonal, b, x, 0, len(b), np.empty(len(b)), sums)
        norms = norms_from(*(squares := sums.tolist()))
        goal = Goal.of(squares[residual.RHS] ** 0.5, rtol, atol, 1, float(self.diagonal.max()) if atol else 1.0)
        is_in_range = 1 / _LARGEST < goal.rhs_norm < _LARGEST and 1 / _LARGEST < norms.x < _LARGEST
        if not is_in_range or verify(goal, norms, 0.0, 1, False) is not Status.CONVERGED:
            return None
        self.uses += 1
        return x, goal, norms

    def result(self, b: Any, rtol: float, atol: float) -> SolveResult | None:
        if not (found := self.verified(b, rtol, atol)):
            return None
        error = partial(self._error, b, found[0], found[2])
        return result_of_one_step(*found, self.name, self.M, f"{self.name}: {self.grounds}", error)

    def _error(self, b: np.ndarray, x: np.ndarray, norms: Norms) -> float:
        return error_by_second_solve(self.matrix, check_workers(self.workers), self.M(), None, b, x, 1.0, norms, 0, 0.0)
