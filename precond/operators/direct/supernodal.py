"""rslab's supernodal factorisations: LDLᵀ of a definite matrix, and LU of any. `rslab_calls` guards the calls."""

from bisect import bisect
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...constants import DOUBLE
from ...inputs import CheckedMatrix
from ...inputs.sparse import compressed, index_arrays
from ...inputs.square import Square
from ...kernels.layout import Pattern
from ...kernels.probes import scaled_triangle
from ..budget import Budget
from ..nullspace import Apply
from .analysis import Factors, Tally, exact_scales, no_tally
from .costs import Cost, Graph, sparse_cost
from .rslab_calls import LibraryError, affordable_threads, call, factorise, has_room, load, peak_bytes, substitute

# Nested dissection takes about five times as long as minimum fill, and then saves about half of a large factorisation.
_DISSECTION, _SAVING = 5, 0.5
# Bytes that its allocator holds beyond what is in use, in huge pages and for reuse: once, and for each thread.
_RESERVE, _THREADS_RESERVE = 30e6, 20e6


def _with_reserves(nbytes: float, threads: int) -> float:
    return nbytes + _RESERVE + threads * _THREADS_RESERVE


def _require_reserves(budget: Budget, ordering_bytes: float) -> None:
    if not budget.fits(ordering_bytes + 2 * _with_reserves(0, 1)):
        raise LibraryError("SuperLU, which keeps no reserves, needs less of so little memory")


def _threads_within(budget: Budget, nbytes: Callable[[int], float], workers: int) -> int:
    """Return the largest number of threads, up to `workers`, for which `nbytes(threads)` fits the budget; at least 1.

    If memory is short, fewer threads are used. So whether A can be factorised does not depend on `workers`.
    """

    def exceeds(threads: int) -> bool:
        return not budget.fits(_with_reserves(nbytes(threads), threads))

    return workers if workers == 1 or not exceeds(workers) else 1 + bisect(range(2, workers), False, key=exceeds)


def _ones(pattern: Pattern) -> sp.csc_array:
    n = len(pattern.starts) - 1
    return compressed(sp.csc_array, (n, n), *pattern, np.ones(len(pattern.rows), bool))


class SupernodalAnalysis:
    name = "rslab"
    symbolic: Any
    cost: Cost
    ordering: str
    nbytes: float

    def __init__(
        self, graph: Graph, workers: int, budget: Budget, ordering: str | None, pattern: Pattern | None = None
    ) -> None:
        """A pattern, if given, holds the matrix's lower triangle."""
        self._ordering_bytes = sparse_cost(graph.n, graph.nnz, 0, 0).nbytes
        _require_reserves(budget, self._ordering_bytes)
        self.rslab, self.workers = load(), affordable_threads(workers)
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
        lower = sp.csc_matrix((self._values(graph.real, np.ones(graph.n)), *self.pattern[::-1]), (graph.n, graph.n))
        lower.has_canonical_format = True

        def analyse(threads: int) -> tuple[Any, dict[str, Any]]:
            symbolic = self.rslab.analyze(lower, path="ldlt", ordering=ordering, threads=threads, scaling="identity")
            return symbolic, symbolic.estimate_memory("float64")

        threads = _threads_within(budget, lambda _: 2 * self._ordering_bytes, self.workers)
        self.symbolic, estimate = call(analyse, threads, work, graph.n, 2 * self._ordering_bytes)
        self.fill, self.flops = self.symbolic.factor_nnz, estimate["factor_flops"]
        self.nbytes = _with_reserves(self._ordering_bytes, 1)
        heap = cache(partial(peak_bytes, self.symbolic, "float64", nnz=graph.nnz))
        self.ordering, self._threads = ordering, _threads_within(budget, heap, self.workers)
        self._heap = heap(self._threads)
        cost = sparse_cost(graph.n, graph.nnz, self.fill, self.flops)
        self.cost = cost._replace(nbytes=_with_reserves(heap(1), 1))

    def _values(self, matrix: CheckedMatrix, scales: np.ndarray) -> np.ndarray:
        scaled_triangle(matrix.rows, scales, self.pattern, values := np.empty(len(self.pattern.rows)))
        return values

    def widened(self, graph: Graph, budget: Budget) -> "SupernodalAnalysis":
        """This analysis if its pattern holds the graph's, and else one for both. Cancelled entries tend to return."""
        matrix = graph.real
        if scaled_triangle(matrix.rows, np.ones(graph.n), self.pattern, np.empty(len(self.pattern.rows))):
            return self
        both = _ones(self.pattern) + _ones(matrix.lower_pattern())
        if matrix.stored is not None:
            both = both + sp.tril(_ones(matrix.stored), format="csc")
        both.sort_indices()
        pattern = Pattern(*index_arrays(both, "the factorisation's pattern", "use an iterative method"))
        return SupernodalAnalysis(graph, self.workers, budget, self.ordering, pattern)

    @property
    def entries(self) -> int:
        return int(self.fill)

    def factorise(self, matrix: CheckedMatrix, shift: float | np.ndarray, tally: Tally = no_tally) -> Factors | None:
        values = self._values(matrix, scales := exact_scales(matrix))
        values[self.pattern.starts[:-1]] *= 1 + shift
        try:
            factor = factorise(self.symbolic, values, self._threads, self.cost.factor, self._heap)
        except LibraryError as error:
            if "rank-deficient" in str(error):
                return None
            raise
        if factor.inertia[0] < matrix.n:  # It pivots, and so would factorise an indefinite matrix.
            return None
        tally(matrix.n)

        def solve(b: np.ndarray) -> np.ndarray:
            if not has_room(3 * b.nbytes):
                raise MemoryError("the limit on the address space leaves too little to solve with the factorisation")
            b = np.multiply(scales[:, None], b, order="C")
            return np.multiply(scales[:, None], substitute(factor, b), out=b)

        def log_det() -> float:
            return float(factor.log_det()[1] - 2 * np.log(scales).sum())

        return Factors(solve, factor.diagnostics()["numeric"]["min_pivot"], log_det)


class SupernodalLU:
    """rslab's LU, or its pivoted LDLᵀ if A is symmetric. It pivots only within supernodes."""

    name, is_stable = "rslab's LU", False

    def __init__(self, A: Square, workers: int, budget: Budget, work: float, ordering: str) -> None:
        _require_reserves(budget, ordering_bytes := 250.0 * A.n + 60 * A.nnz)
        is_symmetric = not (A.csr != A.csr.T).nnz
        self.matrix, self.work = sp.csc_matrix(sp.tril(A.csr) if is_symmetric else A.csr), work
        rslab, workers, path = load(), affordable_threads(workers), "ldlt" if is_symmetric else "lu"

        def analyse(threads: int) -> Any:
            return rslab.analyze(self.matrix, path=path, ordering=ordering, threads=threads)

        threads = _threads_within(budget, lambda _: ordering_bytes, workers)
        self.symbolic = call(analyse, threads, work, A.n, ordering_bytes)
        heap = cache(partial(peak_bytes, self.symbolic, self.matrix.dtype.name, nnz=A.nnz))
        self.threads = _threads_within(budget, heap, workers)
        self.nbytes = heap(self.threads)
        budget.hold(_with_reserves(self.nbytes, 1))

    def factorise(self) -> Apply | None:
        factors = factorise(self.symbolic, self.matrix.data, self.threads, self.work, self.nbytes)
        # A pivot far under the level of rounding is a zero. It would drown all other null vectors in x.
        if factors.diagnostics()["numeric"]["min_pivot"] < DOUBLE**1.5:
            return None
        return lambda b: substitute(factors, np.ascontiguousarray(b.reshape(len(b), -1))).reshape(b.shape)
