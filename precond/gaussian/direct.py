"""W and log det A from a factorisation."""

import math
from typing import Any

import numpy as np

from ..constants import DEVIATIONS, DOUBLE
from ..errors import NotPositiveDefiniteError
from ..inputs.real_form import from_interleaved, interleaved
from ..operators.budget import Budget
from ..operators.direct import TRIANGLE, Analysis, Factors, Graph, Job, LibraryError, first_analysis
from ..operators.nullspace import stated_precision
from .lanczos import is_null, normal_block, singular
from .root import InverseFactor
from .trace import LogDeterminant, Tolerance


def _factorise(analysis: Analysis, graph: Graph, budget: Budget) -> tuple[Factors, float]:
    """The factor is that of A + E, where E is rounding. One solve gives a bound on tr(A⁻¹E), which is returned too."""
    budget.hold(analysis.cost.nbytes)
    if (factors := analysis.factorise(graph.real, 0.0)) is None:
        raise NotPositiveDefiniteError("A is not positive definite, or is singular: its factorisation has a pivot ≤ 0")
    Z, roots = normal_block(graph.real, columns=1), np.sqrt(graph.diagonal)[:, None]
    Y = roots * factors.solve(roots * Z)
    trace = abs(float((Z * Y).sum()))
    norm = float((Y * Y).sum()) / trace  # of A⁻¹ at unit diagonal, if its largest eigenvalue stands out
    if not norm < math.inf or is_null(stated_precision(graph.matrix), 1 / norm):
        raise singular(f"at unit diagonal it has an eigenvalue of {1 / norm:.0e}")
    # A pivot is rounded once for each entry of its row, with random signs.
    return factors, DOUBLE * math.sqrt(analysis.cost.solve / graph.n) * max(trace, norm)


def log_determinant(job: Job, tolerance: Tolerance, analysis: Analysis) -> LogDeterminant:
    """log det A from the pivots, with what rounding leaves as its error."""
    graph, budget = job.A, job.budget
    try:
        factors, rounding = _factorise(analysis, graph, budget)
    except LibraryError:
        factors, rounding = _factorise(analysis := first_analysis(job, after=analysis.name), graph, budget)
    summing = DEVIATIONS * DOUBLE * float(abs(np.log(graph.diagonal)).sum() + graph.n)
    parts = 1 + graph.matrix.is_complex  # The real form has each eigenvalue twice.
    value, error = factors.log_det() / parts, (rounding + summing) / parts
    tolerance.require(value, error, "rounding leaves")
    return LogDeterminant(value, error, f"direct ({analysis.name})")


class CholeskyFactor(InverseFactor):
    """W = Pᵀ L⁻ᴴ P. A pickle holds A, and is factorised again when it is opened."""

    def __init__(self, graph: Graph, budget: Budget, rtol: float, analysis: Analysis) -> None:
        super().__init__(graph.matrix.csr.dtype, graph.matrix.csr.shape)
        factors, rounding = _factorise(analysis, graph, budget)
        self._half: Any = factors.half
        self._matrix, self._ordering, self.method = graph.matrix, analysis.ordering, f"direct ({analysis.name})"
        if rounding > rtol:
            self.verify(graph.matrix, rtol)

    def _apply(self, Z: np.ndarray, adjoint: bool) -> np.ndarray:
        if self.dtype.kind != "c":
            return np.asarray(self._half(Z, adjoint))
        return from_interleaved(self._half(interleaved(Z), adjoint))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_half": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        graph, budget = Graph(self._matrix), Budget()
        analysis = first_analysis(Job(graph, TRIANGLE, 1, budget, self._ordering))
        self._half = _factorise(analysis, graph, budget)[0].half
