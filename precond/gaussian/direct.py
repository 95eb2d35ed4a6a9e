"""W, log det A and entries of A⁻¹ from a factorisation."""

import math
from typing import Any

import numpy as np

from ..constants import DEVIATIONS, DOUBLE
from ..errors import NotPositiveDefiniteError
from ..inputs.real_form import from_interleaved, interleaved
from ..operators.budget import Budget
from ..operators.direct import TRIANGLE, Analysis, Factors, Graph, Job, LibraryError, first_analysis
from ..operators.nullspace import stated_precision
from .lanczos import is_null, normal_block, singular, under_rounding
from .request import ProgressBar, Request
from .root import InverseFactor
from .selection import Found, Selection
from .trace import LogDeterminant, Tolerance


def _factorise(analysis: Analysis, graph: Graph, budget: Budget, bar: ProgressBar) -> tuple[Factors, float]:
    """The factor is that of A + E, where E is rounding. One solve gives a bound on tr(A⁻¹E), which is returned too."""
    budget.hold(analysis.cost.nbytes)
    bar.begin("factorising", "rows", graph.n)
    if (factors := analysis.factorise(graph.real, 0.0, bar.advance)) is None:
        raise NotPositiveDefiniteError("A is not positive definite, or is singular: its factorisation has a pivot ≤ 0")
    Y = _solve_at_unit_diagonal(factors, graph, Z := normal_block(graph.real, columns=1))
    trace = abs(float((Z * Y).sum()))
    norm = float((Y * Y).sum()) / trace  # of A⁻¹ at unit diagonal, if its largest eigenvalue stands out
    if not norm < math.inf or is_null(stated_precision(graph.matrix), 1 / norm):
        raise singular(f"at unit diagonal it has an eigenvalue of {1 / norm:.0e}")
    return factors, _backward_error(analysis, graph) * max(trace, norm)


def _solve_at_unit_diagonal(factors: Factors, graph: Graph, Z: np.ndarray) -> np.ndarray:
    """Solve with D^(-1/2) A D^(-1/2), where D is A's diagonal."""
    roots = np.sqrt(graph.diagonal)[:, None]
    return np.asarray(roots * factors.solve(roots * Z))


def _backward_error(analysis: Analysis, graph: Graph) -> float:
    """Estimate the size of E at unit diagonal. A pivot is rounded once for each entry of its row, with random signs."""
    return DOUBLE * math.sqrt(analysis.cost.solve / graph.n)


def exact_entries(request: Request, graph: Graph, selection: Selection, rtol: float, analysis: Analysis) -> Found:
    """Compute A⁻¹ on the pattern of a real A by Takahashi's recurrence, with what rounding leaves as its error.

    E changes the j-th variance by zᵀE z, where z is column j of A⁻¹. Solves with normal vectors estimate each ‖z‖².
    """
    factors, _ = _factorise(analysis, graph, request.budget, request.bar)
    column_squares = np.square(_solve_at_unit_diagonal(factors, graph, normal_block(graph.real))).mean(axis=1)
    request.bar.begin("inverting", "columns", graph.n)
    assert factors.invert is not None
    entries, unknowns = factors.invert(request.bar.advance), np.arange(graph.n, dtype=np.int32)
    variances = graph.diagonal * entries(unknowns, unknowns)  # at unit diagonal, like the squares
    error = DEVIATIONS * _backward_error(analysis, graph) * (1 + column_squares / variances)
    if not selection.overall(error) <= rtol:
        raise under_rounding(rtol, selection.overall(error))
    return Found(entries, error, f"direct ({analysis.name})")


def log_determinant(job: Job, tolerance: Tolerance, bar: ProgressBar, analysis: Analysis) -> LogDeterminant:
    """log det A from the pivots, with what rounding leaves as its error."""
    graph, budget = job.A, job.budget
    try:
        factors, rounding = _factorise(analysis, graph, budget, bar)
    except LibraryError:
        factors, rounding = _factorise(analysis := first_analysis(job, after=analysis.name), graph, budget, bar)
    summing = DEVIATIONS * DOUBLE * float(abs(np.log(graph.diagonal)).sum() + graph.n)
    parts = 1 + graph.matrix.is_complex  # The real form has each eigenvalue twice.
    value, error = factors.log_det() / parts, (rounding + summing) / parts
    tolerance.require(value, error, "rounding leaves")
    return LogDeterminant(value, error, f"direct ({analysis.name})")


class CholeskyFactor(InverseFactor):
    """W = Pᵀ L⁻ᴴ P. A pickle holds A, and is factorised again when it is opened."""

    def __init__(self, request: Request, rtol: float, analysis: Analysis) -> None:
        graph = request.system.graph
        super().__init__(graph.matrix.csr.dtype, graph.matrix.csr.shape)
        factors, rounding = _factorise(analysis, graph, request.budget, request.bar)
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
        self._half = _factorise(analysis, graph, budget, ProgressBar())[0].half
