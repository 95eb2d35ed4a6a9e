"""One right-hand side under PETSc's CG. The serial solver's `Column` judges every iterate that CG proposes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import cg
from ..solver.stopping import BREAKDOWNS, TRUSTED_FROM, Column, Sizes, remaining_iterations
from .system import System

_GO_ON, _STOP = 0, 4  # PETSc's ITERATING and CONVERGED_ITS
_BREAKDOWNS = {-8: cg.INDEFINITE_PRECONDITIONER, -10: cg.INDEFINITE_MATRIX}  # by PETSc's reasons; others overflowed
_LOOK_EVERY = 4  # iterations between recomputed residuals, while the scaled one is watched
_LEAST_PATIENCE = 25  # such looks without a new least value
_APART = 8  # the ratio of residuals between two iterates whose distance estimates the error

Patience = Callable[[int, Callable[[], float]], bool]  # from the iterations taken and a forecast of the rest


class Iteration:
    """Every method is collective, and all ranks see the same numbers."""

    def __init__(self, system: System, b: np.ndarray, x: np.ndarray, rtol: float, atol: float, maxiter: int) -> None:
        self.system, self.b, self.x, self.maxiter = system, b, x, maxiter
        peak = system.peak(b / system.diagonal)
        self.gauge = 1 / peak if 1e-308 < peak < math.inf else 1.0
        rhs_norm, least_length = system.norms(b, self.gauge * b / system.diagonal)
        self.column = column = Column(rhs_norm, rtol, atol)
        column.guard(self.gauge * atol / system.largest, least_length, system.spread)
        column.amplification = system.n  # about a plane mesh's condition number
        self.is_local, self.breakdown = True, ""
        self._rhs, self._correction = system.vector(), system.vector()
        column.begin(self._measure(x), math.nan, True)
        self._end_if_finished()

    def _measure(self, x: np.ndarray) -> Sizes:
        self.r, sizes = self.system.measure(self.b, x, self.gauge, self.column)
        if self.column.may_hide_errors(sizes, self.is_local):
            return sizes._replace(hidden=self.gauge * self.system.hidden_step(self.r, x))
        return sizes

    def _end_if_finished(self) -> None:
        if not self.column.reason and self.column.is_outside_range:
            self.column.end("breakdown")
        if self.column.iterations >= self.maxiter:
            self.column.end(f"maxiter: the tolerance was not reached in the maximum of {self.maxiter} iterations")

    def advance(self, ksp: Any, is_local: bool, goes_on: Patience) -> None:
        """Iterate until the column ends, CG breaks down or the caller gives up. Each new run refines the last."""
        self.is_local, self.breakdown, self._goes_on = is_local, "", goes_on
        self._first, self._gave_up = self.column.iterations, False
        ksp.setConvergenceTest(self._test)
        while not (self.column.reason or self.breakdown or self._gave_up):
            self._rhs.array_w[:] = self.r
            self._norms: list[float] = []
            self._scaled: list[float] = []
            self._recorded, self._is_judged = 1, False
            self._earlier = [(self.column.sizes.inside, self.x)]
            self._start = self.x
            ksp.solve(self._rhs, self._correction)
            if (reason := ksp.getConvergedReason()) < 0:
                self.breakdown = BREAKDOWNS[_BREAKDOWNS.get(reason, cg.OVERFLOWED)]
            if not self._is_judged and math.isfinite(self._correction.norm()):
                self._judge(was_reached=reason > 0 and not self._gave_up)
            self._end_if_finished()

    def _iterate(self) -> np.ndarray:
        return np.asarray(self._start + self._correction.array_r)

    def _test(self, _: Any, step: int, norm: float) -> int:
        """PETSc calls this before the first step and after each."""
        column, self._is_judged = self.column, False
        self._norms.append(norm)
        if not math.isfinite(norm):
            return -9
        if step == 0:
            return _GO_ON if norm else _STOP
        total = column.iterations + len(self._norms) - self._recorded
        if self._has_met_targets(step, norm):
            self._judge(was_reached=True)
            # CG keeps its Krylov space for a deeper target, unless its own residual is no longer true.
            if column.reason or column.sizes.residual > column.tolerance or column.fruitless or norm == 0:
                return _STOP
        elif not self._scaled:
            self._remember(norm)
        self._gave_up = total >= self.maxiter or not self._goes_on(total - self._first, self._forecast)
        return _STOP if self._gave_up else _GO_ON

    def _has_met_targets(self, step: int, norm: float) -> bool:
        column = self.column
        if column.scaled_target == math.inf or norm == 0:
            return norm <= column.target
        if self.is_local and step % _LOOK_EVERY:
            return False
        x = self._iterate()
        scaled = self.system.measure(self.b, x, self.gauge, column)[1].scaled
        if not self._scaled:
            self._earlier = [(column.sizes.scaled, self.x)]
        self._scaled.append(scaled)
        self._remember(scaled)
        has_stalled = len(self._scaled) > 2 * int(np.argmin(self._scaled)) + _LEAST_PATIENCE * (1 + 9 * self.is_local)
        has_stalled = has_stalled or norm < 1e-60 * self._norms[0]
        return has_stalled or (norm <= column.target and scaled <= column.scaled_target)

    def _remember(self, size: float) -> None:
        if _APART * size <= self._earlier[-1][0]:
            self._earlier = [self._earlier[-1], (size, self._iterate())]

    def _forecast(self) -> float:
        if len(self._scaled) > 1:
            every = _LOOK_EVERY if self.is_local else 1
            return every * remaining_iterations(np.array(self._scaled), self.column.scaled_target)
        return remaining_iterations(np.array(self._norms), max(self.column.target, 1e-300))

    def _judge(self, was_reached: bool) -> None:
        """The error is the distance from an earlier iterate, shrunk as the residual has shrunk since."""
        log = np.zeros((len(self._norms) - self._recorded, cg.FIELDS))
        log[:, cg.NORM], self._recorded = self._norms[self._recorded :], len(self._norms)
        self.x, self._is_judged = self._iterate(), True
        sizes, error = self._measure(self.x), self.column.error
        log[:, cg.SCALED] = sizes.scaled
        if len(log):
            self.column.record(log)
            now = sizes.scaled if self._scaled else sizes.inside
            then, earlier = self._earlier[-1 if _APART * now <= self._earlier[-1][0] else 0]
            (distance,) = self.system.norms(self.gauge * (self.x - earlier))
            error = distance * min(now / then, 1) / sizes.length if then and sizes.length else math.nan
        self._scaled = []
        self.column.amplification *= self.is_local and self.column.iterations < TRUSTED_FROM
        self.column.judge(sizes, error, True, was_reached)
