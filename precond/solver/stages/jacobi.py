"""The diagonal: nearly free to try, and its convergence tells how hard A is."""

import math
from typing import Any

from ...constants import COST_MODELS, DOUBLE, OVERHEAD, OVERRUN
from ...operators.budget import Budget
from ...operators.jacobi import JacobiPreconditioner
from ..lanczos import per_digit
from ..policy import Forecast
from ..system import System
from .base import MatrixStage

# A is treated as a mass matrix if the sum of its entries exceeds this many times its trace. The ratio is at most 2 for
# any diagonally dominant matrix, 2.25 for the mass matrix of bilinear elements, and 3.375 for that of trilinear ones.
_MASS_LIKE = 2.1


def jacobi_rate(system: System, diameter: float) -> float:
    """A lower bound on the iterations for a digit, given the diameter of A's graph, or infinity if it is not known."""
    # The Rayleigh quotient of the constant vector bounds the least eigenvalue, and so suggests CG's rate.
    rate = per_digit(2 / max(system.matrix.constant_energy, DOUBLE))
    # If that eigenvalue is isolated, CG is faster. But each step carries a load only one edge further, and a crossing
    # of the graph gains about two digits. Bending, which a given B points to, is twice as slow.
    return rate if diameter == math.inf else min(rate, diameter / 2) * (1 if system.B is None else 2)


class Jacobi(MatrixStage):
    """Its probe is a breadth-first search, which tells the diameter of the graph."""

    name, counts_as_memory = "Jacobi", False

    def forecast(self) -> Forecast:
        system, graph = self.system, self.system.graph
        rate = jacobi_rate(system, graph.depth if graph.has_depth else math.inf)
        probe = math.inf if graph.has_depth else COST_MODELS["search"](graph.n, graph.nnz)
        # CG with Jacobi usually slows down once only the smooth part of the error is left. `risk` is a safety factor
        # on its forecast cost. With a factor of 2, the policy examines other preconditioners sooner, and switches back
        # to Jacobi only if that is expected to halve the cost.
        # A mass matrix needs no such allowance. Its smooth eigenvectors have the largest eigenvalues, not the smallest,
        # so CG keeps the rate with which it starts.
        risk = 1 if system.matrix.constant_energy > _MASS_LIKE else OVERRUN
        return Forecast(OVERHEAD, 0, system.iteration_work(system.n), rate, gain=1, risk=risk, probe_work=probe)

    def probe(self, budget: Budget) -> None:
        _ = self.system.graph.depth

    def preconditioner(self, budget: Budget) -> JacobiPreconditioner:
        return JacobiPreconditioner(1 / self.system.diagonal, self.system.workers)

    def renewed(self, M: Any, budget: Budget) -> JacobiPreconditioner:
        return self.preconditioner(budget)
