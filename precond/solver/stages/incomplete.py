"""Incomplete Cholesky, IC(0). Its steps run on one thread, so it pays only where it drops little."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from ... import operators
from ...constants import MOST_INCOMPLETE_GAIN, OVERHEAD, incomplete_step_work
from ...operators.budget import Budget
from ..correction import Form
from ..policy import Forecast
from .base import MatrixStage

_SAMPLED = 8  # One row in so many: the first, since those need no others.
_REPRESENTATIVE = 2 / 3  # of the mean row's couplings: what the first rows must have among themselves
_USUAL_GAIN = 3.5  # on diffusion, and on most stiffness matrices
_RISK = 1.25  # Later rows may drop more than the first.


def gain_over_jacobi(dropped_fill: float) -> float:
    """From the size of a row of E = L Lᴴ - A, at unit diagonal.

    If λ is A's least eigenvalue, Jacobi's condition number is about 2 / λ and IC(0)'s about ‖E‖ / λ. ‖E‖ is about √2
    times a row's size, as it is exactly for two diagonals.
    """
    return math.sqrt(2 / max(math.sqrt(2) * dropped_fill, 2 / MOST_INCOMPLETE_GAIN**2))


class IncompleteCholesky(MatrixStage):
    """Its probe factorises the first rows, and measures the fill that they drop."""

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
            return Forecast(setup, self._factorising, step, gain=self._gain, risk=_RISK)
        probe = OVERHEAD / 8 + self._factorising / _SAMPLED
        return Forecast(math.inf, self._factorising, step, 0, MOST_INCOMPLETE_GAIN, _RISK, probe, least_setup=setup)

    def _factorised(self, lower: operators.Triangle, budget: Budget) -> operators.IncompleteFactor:
        """The factor, whose dropped fill sets the gain. Each trial of a shift is announced to the budget."""
        announce = partial(budget.spend, self._factorising * (len(lower.starts) - 1) / self.system.n)
        factor = operators.IncompleteFactor.of(lower, operators.IncompleteCholeskyPreconditioner.least_pivot, announce)
        self._gain = gain_over_jacobi(factor.dropped_fill(lower))
        return factor

    def _bytes(self, rows: float) -> float:
        """Of a set-up on so many rows: the triangle, L's values and a few vectors."""
        system, size = self.system, self.system.matrix.csr.dtype.itemsize
        return rows / system.n * ((4 + 2 * size) * (system.nnz + system.n) / 2 + (12 + 4 * size) * system.n)

    def probe(self, budget: Budget) -> None:
        system, rows = self.system, self.system.n // _SAMPLED + 1
        budget.hold(self._bytes(rows))
        lower = operators.Triangle.of(system.matrix, min(rows, system.n))
        if 2 * (len(lower.values) / rows - 1) < _REPRESENTATIVE * (system.nnz / system.n - 1):
            self._gain = _USUAL_GAIN
        else:
            self._factorised(lower, budget)

    def preconditioner(self, budget: Budget) -> operators.IncompleteCholeskyPreconditioner:
        budget.hold(self._bytes(self.system.n))
        factor = self._factorised(operators.Triangle.of(self.system.matrix), budget)
        return operators.IncompleteCholeskyPreconditioner.of(factor, self.system.workers)

    def renewed(self, M: Any, budget: Budget) -> operators.IncompleteCholeskyPreconditioner:
        return self.preconditioner(budget)

    def nbytes(self, M: Any, form: Form) -> float:
        return float(sum(array.nbytes for array in M.factor.L))
