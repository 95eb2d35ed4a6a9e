"""rslab's supernodal LDLᵀ factorisation. No other module knows rslab.

It keeps a pool of threads for each thread that calls it, and one more for its solves. A forked child inherits the pools
without their threads, and would wait for ever: there it is called from a new thread, and solves on the caller's.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from ...inputs.sparse import compressed, index_arrays
from ...kernels.layout import Pattern
from ...kernels.probes import scaled_triangle
from ...parallel.resources import core_count
from ...parallel.threads import interruptible
from ...system import at_fork
from ..budget import Budget
from .analysis import Factor
from .costs import Cost, Graph, sparse_cost

_LONG = 2e8  # entries of a product, about 0.1 s: a longer call is left to a thread that Ctrl-C can abandon
# Nested dissection takes about five times as long as minimum fill, and then saves about half of a large factorisation.
_DISSECTION, _SAVING = 5, 0.5
_NEVER = 2**62

_inherited_pools: list[bool] = []
at_fork(after_in_child=lambda: _inherited_pools.append("rslab" in sys.modules))


class LibraryError(Exception):
    """rslab is missing, or has failed for a reason of its own."""


def _call(function: Callable[[], Any], work: float) -> Any:
    try:
        return interruptible(function) if work > _LONG or any(_inherited_pools) else function()
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise LibraryError(str(error)) from error


def _ones(pattern: Pattern) -> sp.csc_array:
    n = len(pattern.starts) - 1
    return compressed(sp.csc_array, (n, n), *pattern, np.ones(len(pattern.rows), bool))


class SupernodalAnalysis:
    name = "rslab"
    symbolic: Any
    cost: Cost
    ordering: str

    def __init__(
        self, graph: Graph, workers: int, budget: Budget, ordering: str | None, pattern: Pattern | None = None
    ) -> None:
        """A pattern, if given, holds the matrix's lower triangle."""
        self.rslab, self.workers = _call(lambda: __import__("rslab"), 0), workers
        self.pattern = pattern or graph.real.lower_pattern()
        self._order(graph, ordering or "amf", graph.sparse.analysis, budget)
        dissection = _DISSECTION * self.cost.analysis
        if not ordering and dissection < _SAVING * self.cost.factor < budget.work - budget.spent - dissection:
            earlier = dict(vars(self))
            self._order(graph, "metis", dissection, budget)
            if earlier["cost"].factor < self.cost.factor:
                vars(self).update(earlier)

    def _order(self, graph: Graph, ordering: str, work: float, budget: Budget) -> None:
        budget.spend(work)
        budget.hold(sparse_cost(graph.n, graph.nnz, 0, 0).nbytes)
        lower = sp.csc_matrix((self._values(graph.real, np.ones(graph.n)), *self.pattern[::-1]), (graph.n, graph.n))
        lower.has_canonical_format = True
        settings: dict[str, Any] = {"ordering": ordering, "threads": self.workers, "scaling": "identity"}

        def analyse() -> tuple[Any, dict[str, Any]]:
            symbolic = self.rslab.analyze(lower, path="ldlt", **settings)
            return symbolic, symbolic.estimate_memory("float64")

        (self.symbolic, estimate), self.ordering = _call(analyse, work), ordering
        self.fill, self.flops = self.symbolic.factor_nnz, estimate["factor_flops"]
        cost = sparse_cost(graph.n, graph.nnz, self.fill, self.flops)
        self.cost = cost._replace(nbytes=estimate["transient_peak_bytes"] + 20.0 * graph.nnz)

    def _values(self, matrix: CheckedMatrix, scales: np.ndarray) -> np.ndarray:
        scaled_triangle(matrix.rows, scales, self.pattern, values := np.empty(len(self.pattern.rows)))
        return values

    def widened(self, graph: Graph) -> "SupernodalAnalysis":
        """Itself if its pattern holds the graph's, and else one for both. Entries that cancel tend to come back."""
        matrix = graph.real
        if scaled_triangle(matrix.rows, np.ones(graph.n), self.pattern, np.empty(len(self.pattern.rows))):
            return self
        both = _ones(self.pattern) + _ones(matrix.lower_pattern())
        if matrix.stored is not None:
            both = both + sp.tril(_ones(matrix.stored), format="csc")
        both.sort_indices()
        pattern = Pattern(*index_arrays(both, "the factorisation's pattern", "use an iterative method"))
        return SupernodalAnalysis(graph, self.workers, Budget(), self.ordering, pattern)

    def factorise(self, matrix: CheckedMatrix, scales: np.ndarray, shift: float) -> Factor | None:
        values, interrupt = self._values(matrix, scales), self.rslab.Interrupt()
        values[self.pattern.starts[:-1]] = 1 + shift
        settings: dict[str, Any] = {"interrupt": interrupt}
        if any(_inherited_pools) or self.workers < core_count():  # Its solves take every core, or one.
            settings["solve_par_min_work"] = _NEVER
        try:
            factor = _call(lambda: self.symbolic.factor(values, **settings), self.cost.factor)
        except LibraryError as error:
            if "rank-deficient" in str(error):
                return None
            raise
        except KeyboardInterrupt:
            interrupt.cancel()
            raise
        if factor.inertia[0] < matrix.n:  # It pivots, and so would factorise an indefinite matrix.
            return None

        def solve(b: np.ndarray) -> np.ndarray:
            return factor.solve(b[:, 0])[:, None] if b.shape[1] == 1 else factor.solve_many(b)

        return Factor(solve, factor.diagnostics()["numeric"]["min_pivot"])
