"""A cycle of algebraic multigrid."""

import copy
import math
from typing import Any

from ...constants import (
    CYCLE_OVERHEAD,
    HIERARCHY_RENEWAL,
    LEAST_HIERARCHY,
    OVERHEAD,
    SAFETY_FACTOR,
    SET_UP_PACE,
    SLICED_SHARE,
)
from ...operators import multilevel
from ...operators.budget import Budget
from ...submatrix.strengths import STRENGTHS
from ..policy import Forecast
from .base import MatrixStage
from .factor import sample


class Multilevel(MatrixStage):
    """Its probe samples rows of A, to tell which kind of hierarchy would be built."""

    name = "multilevel"
    _probed: Forecast | None = None

    def forecast(self) -> Forecast:
        system = self.system
        least = 8 * OVERHEAD + LEAST_HIERARCHY * (system.nnz + 4 * system.n)
        step = system.iteration_work(2 * system.nnz) + CYCLE_OVERHEAD
        return self._probed or Forecast(step_work=step, rate=1, probe_work=OVERHEAD, least_setup=least)

    def probe(self, budget: Budget) -> None:
        system = self.system
        setup, cycle, rate, risk = multilevel.expected_work(system.matrix, system.B)
        # A solid may lock, as a nearly incompressible one does. Then even its submatrices are ill-conditioned.
        may_lock = system.B is not None and sample(system, STRENGTHS[2]).kaporin > math.log(2)
        step = system.iteration_work(SLICED_SHARE * cycle) + CYCLE_OVERHEAD
        risk = SAFETY_FACTOR if may_lock else risk
        renewal = HIERARCHY_RENEWAL * SET_UP_PACE * setup
        self._probed = Forecast(SET_UP_PACE * setup + OVERHEAD, renewal, step, rate, risk=risk)

    def preconditioner(self, budget: Budget) -> "multilevel.MultilevelPreconditioner":
        system = self.system
        return multilevel.MultilevelPreconditioner.from_checked(
            system.matrix, system.B, system.blocksize, system.workers, Budget(budget.work / SET_UP_PACE, budget.memory)
        )

    def renewed(self, M: Any, budget: Budget) -> "multilevel.MultilevelPreconditioner":
        return copy.copy(M).renew(self.system.matrix, budget)
