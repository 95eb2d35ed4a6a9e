"""Which stage runs when: each goes on for as long as it promises to finish before the next could."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import TooLargeError
from ..kernels import cg
from ..solver.stopping import BREAKDOWNS
from .direct import UnfitError
from .iteration import Iteration
from .stages import Stage, stages
from .system import System

_FIRST_LOOK = 8  # iterations: fewer show no rate
_PREFIXES = (f"precond_solve{number}_" for number in itertools.count())


class Ladder:
    """Every method is collective. A later right-hand side starts at the stage that the last one reached."""

    def __init__(self, system: System, modes: np.ndarray, workers: int) -> None:
        self.system, self.waiting = system, stages(system, modes, workers)
        self.stage, self.used, self.notes = self.waiting.pop(0), list[str](), list[str]()
        self._solvers: dict[str, Any] = {}
        self._left: list[Stage] = []  # those given up, with their forecast as their cost
        self._forecast, self._promising_at, self._next_look = math.inf, 0, 0

    def solve(self, iteration: Iteration) -> None:
        column = iteration.column
        while not column.reason:
            stage, before = self.stage, column.iterations
            self._forecast, self._promising_at, self._next_look = math.inf, 0, 0
            rival = self.waiting[0] if self.waiting else min(self._left, key=lambda left: left.cost, default=None)
            try:
                ksp = self._solver(stage)
            except (TooLargeError, UnfitError) as error:
                fault = str(error)
            else:
                iteration.advance(ksp, stage.is_local, partial(self._goes_on, rival))
                fault = iteration.breakdown
            if column.reason:
                return
            # No other preconditioner mends an indefinite A.
            if rival is None or fault == BREAKDOWNS[cg.INDEFINITE_MATRIX]:
                column.end(fault if fault.startswith("breakdown") else f"breakdown: {fault}")
                return
            why = fault or f"about {self._forecast:.3g} more were forecast".replace("about inf more were", "no end was")
            self.notes.append(f"{stage.name} was given up after {column.iterations - before} iterations: {why}")
            if not self.waiting:
                self._left = []  # The step back is final.
            elif not fault:
                self._left.append(replace(stage, cost=2 * self._forecast * stage.step))
            self.stage, self.waiting = rival, self.waiting[1:]

    def _goes_on(self, rival: Stage | None, taken: int, forecast: Callable[[], float]) -> bool:
        stage = self.stage
        if rival is None or taken < _FIRST_LOOK or taken * stage.step < stage.patience * rival.cost:
            return True
        if taken < self._next_look:
            return True
        self._forecast, self._next_look = forecast(), taken + taken // 16 + 1
        if taken * stage.step > 2 * max(stage.patience, 1) * rival.cost:  # Its forecasts have been too hopeful.
            return self._forecast < taken / 4
        if self._forecast * stage.step <= rival.cost:
            self._promising_at = taken
        # CG stalls while it finds a lone small eigenvalue, so a stage that has looked well gets as long again.
        return taken < 2 * self._promising_at

    def _solver(self, stage: Stage) -> Any:
        if stage.name not in self._solvers:
            self._solvers[stage.name] = _new_solver(self.system, stage)
        if self.used[-1:] != [stage.name]:
            self.used.append(stage.name)
        return self._solvers[stage.name]


def _new_solver(system: System, stage: Stage) -> Any:
    from petsc4py import PETSc

    ksp = system.own(PETSc.KSP().create(system.comm))
    ksp.setOptionsPrefix(prefix := next(_PREFIXES))
    # Inner solvers read their options as late as their first use, so these stay in the database until the end.
    database = PETSc.Options()
    for name, value in ({"pc_type": "none"} | stage.options).items():
        database[prefix + name] = value
        system.stack.callback(database.delValue, prefix + name)
    ksp.setOperators(system.A, system.P)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(max_it=2**31 - 2)
    ksp.getPC().setFromOptions()
    if stage.prepare is not None:
        stage.prepare(ksp.getPC())
    ksp.setUp()
    return ksp
