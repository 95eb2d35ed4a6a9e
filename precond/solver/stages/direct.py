"""A Cholesky factorisation. `operators.direct` picks the kind."""

from __future__ import annotations

from typing import Any

from ...constants import BYTES_SPREAD, COST_MODELS, FILL_SPREAD, UNORDERED_RISK
from ...operators import direct
from ...operators.budget import Budget
from ..correction import Correction, Form
from ..policy import Forecast
from ..status import Status
from .base import MatrixStage


class Direct(MatrixStage):
    """It is probed in two steps: by a breadth-first search, and then by an ordering."""

    name = "direct"
    needs: frozenset[str] | None = None  # what its factors must be able to do, beyond solving
    analysis: direct.Analysis | None = None

    @property
    def kept_bytes(self) -> float:  # type: ignore[override]
        return 0 if self.analysis is None else self.analysis.nbytes

    def nbytes(self, M: Any, form: Form) -> float:
        """Only the factors count, since a substitution takes no more vectors than CG would."""
        return M.factorisation.nbytes

    def forecast(self) -> Forecast:
        graph, product = self.system.graph, self.system.iteration_work(0)
        if self.analysis is not None:
            cost = self.analysis.cost
            return Forecast(cost.factor, cost.factor, cost.solve + product)
        if not graph.is_searched:  # The band in A's own order is an upper bound, and the narrowest band a lower one.
            cost, search = graph.natural_band.cost, COST_MODELS["search"](graph.n, graph.nnz)
            step = min(cost.solve + product, graph.least.solve)
            least = graph.least_by_search if graph.has_depth else graph.least.factor
            return Forecast(cost.factor, cost.factor, step, probe_work=search, least_setup=least)
        cost = graph.expected()
        forecast = Forecast(cost.analysis + cost.factor, cost.factor, cost.solve + product)
        if not cost.analysis or graph.ordered:
            return forecast
        # An ordering tells the fill exactly. A search's level widths overestimate it on tree-like graphs.
        least = cost.factor / FILL_SPREAD if graph.is_mesh else 0
        return forecast._replace(risk=UNORDERED_RISK, probe_work=cost.analysis, least_setup=least)

    def probe(self, budget: Budget) -> None:
        graph = self.system.graph
        if not graph.is_searched:
            graph.search()
        else:
            if graph.is_mesh:  # An ordering takes memory too, and in vain if the factor is then far too large.
                budget.hold(graph.expected().nbytes / BYTES_SPREAD)
            if graph.may_be_simplicial and self.needs is None:  # Its counts hold for a library's factor too.
                self.analysis = direct.by_minimum_degree(graph, budget, self.system.workers)
            else:
                self.analysed(budget)
            graph.ordered = graph.ordered if self.analysis is None else self.analysis.cost

    def analysed(self, budget: Budget) -> direct.Analysis:
        """The analysis, which is made now unless a probe has made it."""
        self.analysis = self.analysis or direct.first_analysis(
            direct.Job(self.system.graph, self.needs or direct.DEFINITE, self.system.workers, budget)
        )
        return self.analysis

    def preconditioner(self, budget: Budget) -> direct.DirectPreconditioner:
        graph, workers = self.system.graph, self.system.workers
        budget.hold(self.analysed(budget).cost.nbytes)
        graph.own()
        return direct.DirectPreconditioner.of(direct.Factorisation(graph, workers, budget, self.analysis))

    def can_mend(self, failure: Status, failed: Correction | None) -> bool:
        """It mends an iteration's failure, unless A is indefinite or singular."""
        is_not_definite = failure in (Status.INDEFINITE_MATRIX, Status.UNBOUNDED, Status.OUTSIDE_RANGE)
        return not is_not_definite and not (failed is not None and failed.is_factorisation)

    def renewed(self, M: Any, budget: Budget) -> direct.DirectPreconditioner:
        self.analysis = M.factorisation.analysis_for(self.system.graph, Budget(memory=budget.memory))
        return self.preconditioner(budget)

    def _with_new(self, M: Any) -> Correction:
        correction = super()._with_new(M)
        correction.name = f"direct ({M.factorisation.analysis.name})"
        return correction
