"""The diagonal: nearly free to try, and its convergence tells how hard A is."""

import math
from typing import Any

from ...constants import COST_MODELS, DOUBLE, OVERHEAD, OVERRUN
from ...operators.budget import Budget
from ...operators.jacobi import JacobiPreconditioner
from ..lanczos import per_digit
from ..policy import Forecast
from .base import MatrixStage


class Jacobi(MatrixStage):
    """Its probe is a breadth-first search, which tells the diameter of the graph."""

    name, counts_as_memory = "Jacobi", False

    def forecast(self) -> Forecast:
        system, graph, probe = self.system, self.system.graph, math.inf
        # The Rayleigh quotient of the constant vector bounds the least eigenvalue, and so suggests CG's rate.
        rate = per_digit(2 / max(system.matrix.constant_energy, DOUBLE))
        if graph.has_depth:
            # If that eigenvalue is isolated, CG is faster. But each step carries a load only one edge further, and a
            # crossing of the graph gains about two digits. Bending, which a given B points to, is twice as slow.
            rate = min(rate, graph.depth / 2) * (1 if system.B is None else 2)
        else:
            probe = COST_MODELS["search"](graph.n, graph.nnz)
        # Jacobi may be far slower than this rate. So the risk keeps the policy from switching back to it from a
        # stronger stage, unless that would halve the cost.
        return Forecast(OVERHEAD, 0, system.iteration_work(system.n), rate, gain=1, risk=OVERRUN, probe_work=probe)

    def probe(self, budget: Budget) -> None:
        _ = self.system.graph.depth

    def preconditioner(self, budget: Budget) -> JacobiPreconditioner:
        return JacobiPreconditioner(1 / self.system.diagonal, self.system.workers)

    def renewed(self, M: Any, budget: Budget) -> JacobiPreconditioner:
        return self.preconditioner(budget)
