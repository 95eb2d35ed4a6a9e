"""The estimate of the error on ranks. A second solve is collective, so it cannot wait until `error` is read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..constants import DOUBLE, OVERHEAD, ROUNDINGS, SECOND_SOLVE_STEPS
from ..kernels.cg import REACHED, RHO, RUNNING
from ..solver.batch import Batch
from ..solver.plan import Plan
from ..solver.request import Request
from ..solver.result import SolveResult
from ..solver.stage import Iteration
from .system import DividedSystem

_NEGLIGIBLE = 10 * OVERHEAD  # about what checking and distributing a small system costs


class RequestOnRanks(Request):
    system: DividedSystem

    def _results(self, plan: Plan, batch: Batch, *rest: Any) -> Iterator[SolveResult]:
        """CG's estimate stands, unless a second solve costs little or x is near rounding, which CG does not see."""
        (result,), sizes, iteration = super()._results(plan, batch, *rest), batch.columns[0].sizes, plan.in_use()
        steps = 1 if iteration.is_factorisation else result.iterations + SECOND_SOLVE_STEPS
        is_rounding = iteration.is_factorisation or sizes.step <= ROUNDINGS * sizes.step_noise
        if result.iterations and sizes.length and (is_rounding or steps * iteration.work < _NEGLIGIBLE):
            found, is_finished = self._second_solve(iteration, batch, steps)
            result = replace(result, error=max(found / sizes.length, DOUBLE / 2 if is_finished else result.error))
        yield result

    def _second_solve(self, iteration: Iteration, batch: Batch, steps: int) -> tuple[float, bool]:
        """About ‖A⁻¹r‖, with as much added to r as rounding A or b would, and whether the steps sufficed."""
        system, cg, null = self.system, iteration.cg, batch.null
        assert cg is not None
        signs = np.random.default_rng(system.comm.rank).uniform(-1, 1, batch.x.shape)
        r = batch.r + DOUBLE / 2 * system.diagonal[:, None] * batch.x * signs
        cg.start(r if null is None else r - null.part(r))
        cg.aim({0: (0.0, 0.0)})
        if cg.advance(1) and cg.stops == [RUNNING]:
            cg.aim({0: (math.inf, DOUBLE * cg.logs[0][0, RHO])})
            cg.advance(steps - 1)
        error = cg.vector("x")
        return system.norms(error if null is None else error - null.part(error))[0][0], cg.stops == [REACHED]
