"""The shortest way to the factors of a small matrix, where to weigh every way would cost as much as they do."""

from ...constants import RATES
from ...kernels.lanes import WIDTH
from ..budget import Budget
from .analysis import Factors
from .band import BandAnalysis
from .costs import Graph
from .simplicial import SimplicialAnalysis


def factors_within(graph: Graph, work: float) -> Factors | None:
    """Of a real matrix, if it is definite and they take no more work than this. The pivots may still be tiny."""
    matrix, n, nnz = graph.matrix, graph.n, graph.nnz
    if WIDTH * (nnz + WIDTH * n) > work:
        return None
    band, ordering = graph.natural_band, RATES["minimum_degree"](n, nnz, nnz)
    if band.cost.total > 4 * RATES["search"](n, nnz):
        band = graph.band
    best: BandAnalysis | SimplicialAnalysis = BandAnalysis(band)
    # An ordering must leave as much again for its factor.
    if min(band.cost.total, work) > 2 * ordering:
        ordered = SimplicialAnalysis(matrix, Budget(), min(band.cost.total, work))
        best = ordered if ordered.cost.total - ordered.cost.analysis < band.cost.total else best
    factors = best.factorise(matrix, 0.0) if best.cost.factor <= work else None
    return factors and Factors(*factors[:-1], best.name)
