"""A cycle of algebraic multigrid."""

import copy
import math
from typing import Any

from ...constants import HIERARCHY_RENEWAL, LEAST_HIERARCHY, OPTIMISM, OVERHEAD, RATES
from ...operators import multilevel
from ...operators.budget import Budget
from ...submatrix.columns.adaptive import STRENGTHS
from ..ledger import Forecast
from .base import MatrixStage
from .factor import sample

_PACE = RATES["iteration"].rates[1]  # Its set-up counts in passes over A, and gains nothing from tiles.
_SINGLE = (4 + 4) / (8 + 4)  # The cycle's entries have an index, and a value in single precision.


class Multilevel(MatrixStage):
    name = "multilevel"
    _probed: Forecast | None = None

    def forecast(self) -> Forecast:
        system = self.system
        least = 10 * OVERHEAD + LEAST_HIERARCHY * (system.nnz + 7 * system.n)
        return self._probed or Forecast(step=system.iteration_work(2 * system.nnz), rate=1, probe=OVERHEAD, least=least)

    def probe(self, budget: Budget) -> None:
        system = self.system
        setup, cycle, rate = multilevel.expected_work(system.matrix, system.B)
        # A solid may lock, as a nearly incompressible one does. Then even its submatrices are ill-conditioned.
        may_lock = system.B is not None and sample(system, STRENGTHS[2]).kaporin > math.log(2)
        step = system.iteration_work(_SINGLE * cycle)
        renewal = HIERARCHY_RENEWAL * _PACE * setup
        self._probed = Forecast(_PACE * setup + OVERHEAD, renewal, step, rate, risk=OPTIMISM if may_lock else 1)

    def preconditioner(self, budget: Budget) -> "multilevel.MultilevelPreconditioner":
        system = self.system
        return multilevel.MultilevelPreconditioner.from_checked(
            system.matrix, system.B, system.blocksize, system.workers, Budget(budget.work / _PACE, budget.memory)
        )

    def renewed(self, M: Any, budget: Budget) -> "multilevel.MultilevelPreconditioner":
        return copy.copy(M).renew(self.system.matrix, budget)
