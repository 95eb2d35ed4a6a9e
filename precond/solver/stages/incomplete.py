"""Incomplete Cholesky, IC(0). Its steps run on one thread, so it pays only where it drops little."""

from __future__ import annotations

import math
from typing import Any

from ... import operators
from ...constants import DOUBLE, MOST_INCOMPLETE_GAIN, OVERHEAD, incomplete_step_work
from ...operators.budget import Budget
from ..correction import Form
from ..policy import Forecast
from .base import MatrixStage

_SAMPLED = 8  # One row in so many: the first, since those need no others.
_REPRESENTATIVE = 2 / 3  # of the mean row's couplings: what the first rows must have among themselves
_OPTIMISM = 1.5  # of a gain from the first rows: they lie at a boundary, where less is dropped
_USUAL_GAIN = 3.5  # on the five-point stencil, and on most stiffness matrices
_USUAL_DROPPED = 0.2  # of that stencil's couplings


def gain_over_jacobi(dropped: float) -> float:
    """Estimate how many times fewer steps CG takes with IC(0) than with Jacobi, from the factor's `dropped_fill`.

    If L Lᴴ = A + E, the condition number is about ‖E‖ over A's least eigenvalue, and CG's steps go with its root.
    """
    return _USUAL_GAIN * math.sqrt(_USUAL_DROPPED / max(dropped, DOUBLE))


class IncompleteCholesky(MatrixStage):
    """The IC(0) stage. Its probe factorises the first rows of A, and measures the fill that they drop."""

    name = "IC(0)"
    _gain: float | None = None

    @property
    def _factorising(self) -> float:
        """The work of one trial: a few passes over the triangle, and for each entry a scan of half a row."""
        n, nnz = self.system.n, self.system.nnz
        return (1 + self.system.matrix.is_complex) * (40 * n + 4 * nnz + nnz**2 / (4 * n))

    def forecast(self) -> Forecast:
        system, setup = self.system, OVERHEAD + self._factorising
        step = system.iteration_work(0) + incomplete_step_work(system.n, system.nnz, system.matrix.is_complex)
        if self._gain is not None:
            return Forecast(setup, self._factorising, step, gain=self._gain)
        probe = OVERHEAD / 8 + self._factorising / _SAMPLED
        best = MOST_INCOMPLETE_GAIN
        return Forecast(math.inf, self._factorising, step, gain=best, probe_work=probe, least_setup=setup)

    def _bytes(self, rows: float) -> float:
        """The bytes needed to factorise this many rows: A's triangle, L's values and a few vectors."""
        system, size = self.system, self.system.matrix.csr.dtype.itemsize
        return rows / system.n * ((4 + 2 * size) * (system.nnz + system.n) / 2 + (12 + 4 * size) * system.n)

    def probe(self, budget: Budget) -> None:
        system, matrix, dropped = self.system, self.system.matrix, _USUAL_DROPPED
        rows = -(-system.n // _SAMPLED)
        couplings = 2 * (matrix.upper[:rows] - matrix.csr.indptr[:rows]).mean()
        if couplings > _REPRESENTATIVE * (system.nnz / system.n - 1):
            budget.hold(self._bytes(rows))
            lower = operators.Triangle.of(matrix, rows)
            # A factor that needs a shift is far from exact.
            if factor := operators.IncompleteFactor.attempt(lower._replace(values=lower.values.copy()), 0.0):
                dropped = factor.dropped_fill(lower)
        self._gain = min(gain_over_jacobi(dropped) / _OPTIMISM, MOST_INCOMPLETE_GAIN)

    def preconditioner(self, budget: Budget) -> operators.IncompleteCholeskyPreconditioner:
        budget.hold(self._bytes(self.system.n))

        def new_triangle() -> operators.Triangle:
            budget.spend(self._factorising)
            return operators.Triangle.of(self.system.matrix)

        factor = operators.IncompleteFactor.of(new_triangle)
        return operators.IncompleteCholeskyPreconditioner.of(factor, self.system.workers)

    def renewed(self, M: Any, budget: Budget) -> operators.IncompleteCholeskyPreconditioner:
        return self.preconditioner(budget)

    def nbytes(self, M: Any, form: Form) -> float:
        return float(sum(array.nbytes for array in M.factor.L))
