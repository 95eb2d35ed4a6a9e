"""Interpolation that reproduces constants: classical, or from smoothed aggregates."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...kernels.multigrid import interpolation, splitting
from ...kernels.multigrid.interpolation import Direct
from ...parallel.threads import Queue, serially
from ...system import pages
from .bands import Filler, accumulator, arrays, collect, each_band
from .couplings import RowSums

# Of a row's strongest coupling. The usual 1/4 would tie with the weights of common stencils.
STRONG = 0.19
STRONG_BESIDE_POSITIVE = 0.3  # Positive couplings cancel the weaker negative ones, as on stretched bilinear elements.
# A row whose couplings add up to less of its diagonal than this is left to the smoother.
_DOMINANT = 0.21
_JACOBI_DAMPING = 0.74  # The eigenvalues of D⁻¹A for the strong couplings are under 2.
_LEAST_WEIGHT = 0.09  # of a row's largest


class Graph(NamedTuple):
    """A matrix that nearly annihilates constants. Point i depends strongly on j if -A[i, j] ≥ limits[i]."""

    A: sp.csr_array
    limits: np.ndarray
    excess: np.ndarray  # the row sums, where they are positive

    @classmethod
    def of(cls, A: sp.csr_array, sums: RowSums, strong: float = STRONG) -> "Graph":
        limits = strong * sums.largest
        limits[(sums.total >= (1 - _DOMINANT) * sums.positive) | ~(limits > 0)] = np.inf
        return cls(A, limits, np.maximum(sums.total, 0))

    def undecided(self) -> np.ndarray:
        return splitting.FINE + (splitting.UNDECIDED - splitting.FINE) * (self.limits < np.inf).astype(np.int32)


class Splitting(NamedTuple):
    labels: np.ndarray  # each point's aggregate, or its number as a coarse point; negative if it has none
    coarse: int


def aggregates(graph: Graph) -> Splitting:
    labels = graph.undecided()
    operands = arrays(graph.A), graph.limits, labels, np.empty_like(labels)
    return Splitting(labels, serially(len(graph.A.data), lambda: splitting.aggregate(*operands)))


def coarse_points(graph: Graph) -> Splitting:
    labels, n = graph.undecided(), len(graph.limits)
    links = np.empty((n + 2 * int(np.diff(graph.A.indptr).max()) + 2, 2), np.uint32)
    operands = arrays(graph.A), graph.limits, links, np.empty(n, np.uint32), labels
    return Splitting(labels, serially(len(graph.A.data), lambda: splitting.choose_coarse(*operands)))


def _direct(n: int, room: int) -> Direct:
    return Direct(np.empty((n, 2), np.uint32), pages.empty(room, np.uint32), pages.empty(room, np.float32), np.empty(n))


def _averaged(
    graph: Graph, split: Splitting, Q: Direct, damping: float, most: int, least: float, pool: Queue
) -> sp.csr_array:
    operands = arrays(graph.A), graph.limits, graph.excess, split.labels, Q, damping, least

    def new_filler() -> Filler:
        work = np.empty(most, np.uint64), accumulator(pool, split.coarse)
        return lambda first, stop, out: interpolation.interpolation_rows(*operands, *work, first, stop, out)

    shape = len(graph.limits), split.coarse
    return collect(new_filler, graph.A.indptr, lambda first, stop: most * (stop - first), shape, np.float32, pool)


def classical(graph: Graph, points: Splitting, most: int, pool: Queue) -> sp.csr_array:
    """Extended+i interpolation, with at most this many weights in a row."""
    A, Q = arrays(graph.A), _direct(len(graph.limits), len(graph.A.data))
    each_band(lambda *band: interpolation.direct_rows(A, graph.limits, points.labels, *band, Q), graph.A.indptr, pool)
    return _averaged(graph, points, Q, 1.0, most, _LEAST_WEIGHT, pool)


def smoothed(graph: Graph, groups: Splitting, most: int, pool: Queue, least: float = _LEAST_WEIGHT) -> sp.csr_array:
    """The aggregates after a Jacobi step, with at most this many weights in a row. With one, they stay plain."""
    return _averaged(graph, groups, _direct(0, 0), _JACOBI_DAMPING if most > 1 else 1e-3, most, least, pool)
