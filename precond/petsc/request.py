"""The estimate of the error on ranks. A second solve is collective, so it cannot wait until `error` is read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..constants import DOUBLE, OVERHEAD, ROUNDINGS, SECOND_SOLVE_STEPS
from ..kernels.cg import REACHED, RHO, RUNNING
from ..operators.nullspace import in_range
from ..solver import Iterate, Iteration, Plan, Request, SolveResult
from .system import DividedSystem

_NEGLIGIBLE = 10 * OVERHEAD  # about what checking and distributing a small system costs


class RequestOnRanks(Request):
    """A request whose results hold their estimate of the error from the start."""

    system: DividedSystem

    def _results(self, plan: Plan, state: Iterate, *rest: Any) -> Iterator[SolveResult]:
        """CG's estimate stands, unless a second solve costs little or x is near rounding, which CG does not see."""
        (result,), norms, iteration = super()._results(plan, state, *rest), state.columns[0].norms, plan.in_use()
        assert isinstance(iteration, Iteration)
        steps = 1 if iteration.is_factorisation else result.iterations + SECOND_SOLVE_STEPS
        is_rounding = iteration.is_factorisation or norms.jacobi_step <= ROUNDINGS * norms.step_rounding
        if result.iterations and norms.x and (is_rounding or steps * iteration.work < _NEGLIGIBLE):
            found, is_finished = self._second_solve(iteration, state, steps)
            result = replace(result, error=max(found / norms.x, DOUBLE / 2 if is_finished else result.error))
        yield result

    def _second_solve(self, iteration: Iteration, state: Iterate, steps: int) -> tuple[float, bool]:
        """About ‖A⁻¹r‖, with as much added to r as rounding A or b would, and whether the steps sufficed."""
        system, cg = self.system, iteration.krylov
        signs = np.random.default_rng(system.comm.rank).uniform(-1, 1, state.x.shape)
        cg.start(in_range(state.r + DOUBLE / 2 * system.diagonal[:, None] * state.x * signs, state.null))
        cg.aim({0: (0.0, 0.0)})
        if cg.advance(1) and cg.stops == [RUNNING]:
            cg.aim({0: (math.inf, DOUBLE * cg.logs[0][0, RHO])})
            cg.advance(steps - 1)
        return system.norms(in_range(cg.vector("x"), state.null))[0][0], cg.stops == [REACHED]
