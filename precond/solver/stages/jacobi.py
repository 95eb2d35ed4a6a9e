"""The diagonal: nearly free to try, and its convergence tells how hard A is."""

import math
from typing import Any

from ...constants import DOUBLE, OVERHEAD, RATES
from ...operators.budget import Budget
from ...operators.jacobi import JacobiPreconditioner
from ..lanczos import per_digit
from ..ledger import Forecast
from .base import MatrixStage


class Jacobi(MatrixStage):
    name, is_free = "Jacobi", True

    def forecast(self) -> Forecast:
        system, graph, probe = self.system, self.system.graph, math.inf
        # The constants show one small eigenvalue. That slows CG, unless it stands alone...
        rate = per_digit(2 / max(system.matrix.constant_energy, DOUBLE))
        if graph.is_searched:
            # ...which it does not on a mesh. There an iteration reaches one edge on, and a crossing gains two digits.
            # Bending, which a near-null space points to, is slower still.
            rate = min(rate, graph.depth / 2) * (1 if system.B is None else 2)
        else:
            probe = RATES["search"](graph.n, graph.nnz)
        return Forecast(OVERHEAD, 0, system.iteration_work(system.n), rate, gain=1, probe=probe)

    def probe(self, budget: Budget) -> None:
        self.system.graph.search()

    def preconditioner(self, budget: Budget) -> JacobiPreconditioner:
        return JacobiPreconditioner(1 / self.system.diagonal, self.system.workers)

    def renewed(self, M: Any, budget: Budget) -> JacobiPreconditioner:
        return self.preconditioner(budget)
