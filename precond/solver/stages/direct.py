"""A factorisation."""

import math
from typing import Any

from ...constants import FILL_SPREAD, OVERRUN, RATES, UNORDERED_RISK
from ...operators.budget import Budget
from ...operators.direct import Analysis, DirectPreconditioner, Factorisation, analyse
from ..ledger import Forecast
from ..stage import Form, Iteration
from .base import MatrixStage


class Direct(MatrixStage):
    name = "direct"
    _analysis: Analysis | None = None

    @property
    def kept_bytes(self) -> float:  # type: ignore[override]
        return 0 if self._analysis is None else self._analysis.nbytes

    def nbytes(self, M: Any, form: Form) -> float:
        """Its solves take no more vectors than CG would."""
        return M.factorisation.nbytes

    def forecast(self) -> Forecast:
        graph, risk, probe, least = self.system.graph, 1.0, math.inf, 0.0
        if self._analysis is not None:
            cost = self._analysis.cost._replace(analysis=0)
        elif not graph.is_searched:
            cost, probe, least = graph.natural_band.cost, RATES["search"](graph.n, graph.nnz), graph.least.factor
        elif (cost := graph.expected()).analysis and not graph.ordered:
            # An ordering tells the fill exactly. A search's level widths overestimate it on tree-like graphs.
            risk, probe = UNORDERED_RISK, cost.analysis
            least = cost.factor / FILL_SPREAD if graph.is_mesh else 0
        step = cost.solve + self.system.iteration_work(0)
        step = step if probe == math.inf or cost.analysis else min(step, graph.least.solve)
        return Forecast(cost.analysis + cost.factor, cost.factor, step, risk=risk, probe=probe, least=least)

    def probe(self, budget: Budget) -> None:
        graph = self.system.graph
        if not graph.is_searched:
            graph.search()
        else:
            if graph.is_mesh:  # An ordering takes memory too, and in vain if the factor is then far too large.
                budget.hold(graph.expected().nbytes / OVERRUN)
            self._analysis = analyse(graph, self.system.workers, budget)
            graph.ordered = self._analysis.cost

    def preconditioner(self, budget: Budget) -> DirectPreconditioner:
        graph, workers = self.system.graph, self.system.workers
        self._analysis = self._analysis or analyse(graph, workers, budget)
        budget.hold(self._analysis.cost.nbytes)
        graph.own()
        return DirectPreconditioner.of(Factorisation(graph, workers, budget, self._analysis))

    def renewed(self, M: Any, budget: Budget) -> DirectPreconditioner:
        self._analysis = M.factorisation.analysis_for(self.system.graph, Budget(memory=budget.memory))
        return self.preconditioner(budget)

    def _own(self, M: Any) -> Iteration:
        return super()._own(M)._replace(name=f"direct ({M.factorisation.analysis.name})")
