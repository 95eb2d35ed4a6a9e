"""The vectors that A nearly annihilates, and the unknowns at each node: from the caller, or found in A.

Without B, these guesses are tried in turn on a sample of rows:

1. A constant for each component, where consecutive rows reach the same nodes: elasticity and other systems.
2. The constant: diffusion, graph Laplacians, nodal elements.
3. One unknown of each element: discontinuous elements in a modal basis.
4. The unknowns whose pattern lies within no neighbour's: the vertices of a hierarchical basis.
5. Signs or phases spread breadth first, with or without the diagonal's scaling, then relaxed: bipartite, complex and
   rescaled matrices.
"""

from typing import NamedTuple

import numpy as np

from ...inputs import CheckedMatrix
from ...kernels.multigrid import graph
from ...kernels.search import new_search
from ...kernels.spectrum import inner
from ...parallel.threads import Queue, serially
from .bands import arrays, multiplier
from .couplings import Couplings, absolute_product
from .nodes import LARGEST_NODE, node_size

_LARGEST_ELEMENT = 35  # unknowns of a discontinuous element: quartic, on a tetrahedron
_SPREAD = np.arange(1, 129) * 0.6180339887 % 1  # where rows are sampled: evenly, and with no period
_SAMPLED_NODES, _SAMPLED_ENTRIES = 11, 2000
_CANCELS = 5e-3  # a sum under this share of its terms' magnitudes
_MOST_ROWS = 0.7  # Rows at a boundary need not cancel.
_DOMINATED, _FEW_FREE = 1.3, 0.1
_RELAXATIONS = 12
_PINNED = 0.05  # couplings under this share of the diagonal: a boundary value, perhaps by a penalty


class Modes(NamedTuple):
    """A level's near-null space: B's columns, or the constant; with components, each one's part of that alone."""

    B: np.ndarray | None = None
    components: np.ndarray | None = None  # a label for each unknown


class Sample:
    """A few rows of A, on which guesses are tried."""

    def __init__(self, matrix: CheckedMatrix) -> None:
        A, self.n = matrix.csr, matrix.n
        rows = np.unique((_SPREAD * matrix.n).astype(int))
        rows = rows[A.indptr[rows + 1] - A.indptr[rows] <= _SAMPLED_ENTRIES]
        lengths = A.indptr[rows + 1] - A.indptr[rows]
        self.numbers = rows
        self.count, self.rows = len(rows), np.repeat(np.arange(len(rows)), lengths)
        places = np.arange(len(self.rows)) + (A.indptr[rows] - (lengths.cumsum() - lengths))[self.rows]
        self.columns, self.values = A.indices[places], A.data[places]
        self.diagonal = A.data.real[matrix.upper[rows]]
        # Rows that their diagonal dominates say nothing about smooth vectors, unless there are few others.
        self.free = np.bincount(self.rows, abs(self.values), self.count) > _DOMINATED * self.diagonal
        self.free |= self.free.sum() < _FEW_FREE * self.count

    def cancelling(self, vector: np.ndarray | None = None, period: int = 1) -> np.ndarray:
        """Whether A annihilates each of the vector's components, which repeat with this period."""
        terms = self.values if vector is None else self.values * vector[self.columns]
        keys, shape = self.rows * period + self.columns % period, (self.count, period)
        real, imaginary, sizes = (
            np.bincount(keys, part, self.count * period).reshape(shape) for part in (terms.real, terms.imag, abs(terms))
        )
        cancelled = (np.hypot(real, imaginary) < _CANCELS * sizes).sum(axis=0)
        return np.asarray(cancelled > _MOST_ROWS * (sizes[self.free] > 0).sum(axis=0))

    def dominant_m_matrix(self) -> bool:
        """Whether no coupling is positive and no row sum negative, as in diffusion with a short time step."""
        if self.values.dtype.kind == "c" or (self.values > 0).sum() > self.count:
            return False
        return bool((np.bincount(self.rows, self.values + _CANCELS * abs(self.values)) >= 0).all())


def found_node_size(matrix: CheckedMatrix, sample: Sample) -> int:
    """The most consecutive rows that reach the same nodes; or nearly so, if A annihilates two translations."""
    A = matrix.csr
    for size in range(LARGEST_NODE, 1, -1):
        if matrix.n % size or len(A.data) < (size + 1) * matrix.n:
            continue
        overlaps = []
        for first in (size * (_SPREAD[:_SAMPLED_NODES] * (matrix.n // size)).astype(int)).tolist():
            rows = (A.indices[A.indptr[i] : A.indptr[i + 1]][:_SAMPLED_ENTRIES] for i in (first, first + size - 1))
            one, other = (set((row // size).tolist()) for row in rows)
            overlaps.append(len(one & other) / len(one | other))
        typical = sorted(overlaps)[_SAMPLED_NODES // 2]
        if typical == 1 or (typical > 0.6 and sample.cancelling(period=size).sum() >= 2):
            return size
    return 1


def element_constants(sample: Sample) -> np.ndarray | None:
    """In a modal basis of discontinuous elements, one unknown of each element is its mean."""
    for period in range(2, _LARGEST_ELEMENT + 1):
        if sample.n % period == 0 and (found := sample.cancelling(period=period)).any():
            return np.tile(1.0 * found, sample.n // period)
    return None


def _vertex_constants(matrix: CheckedMatrix, size: int, sample: Sample, pool: Queue) -> np.ndarray | None:
    """In a hierarchical basis the vertex functions add up to one, and every other lies within one of them."""
    pattern = matrix if size == 1 else Couplings(matrix, size, pool).nodes
    nested = np.zeros(pattern.n, bool)
    graph.find_nested(arrays(pattern.csr), np.zeros(pattern.n, np.uint32), nested)
    vector = np.repeat(1.0 * ~nested, size)
    if sample.cancelling(vector, size).sum() < min(size, 2):
        return None
    multiply, diagonal = multiplier(matrix.csr, pool), matrix.diagonal()
    for _ in range(2):  # A vertex in a corner is nested too. Its neighbours tell.
        implied = vector - multiply(vector).real / diagonal
        implied = np.repeat(implied.reshape(-1, size).mean(axis=1), size)
        vector[implied > 0.6] = 1
        vector[abs(implied) < 1e-6] = 0
    return vector


def _smoothest(matrix: CheckedMatrix, sample: Sample, pool: Queue) -> np.ndarray:
    """The best of a few guesses that hold whatever the unknowns' units and signs, relaxed unless it is exact."""
    A, n, diagonal = matrix.csr, matrix.n, matrix.diagonal()
    scales, phases = 1 / np.sqrt(diagonal), np.zeros(n, A.dtype)
    serially(len(A.data), lambda: graph.spread_phases(arrays(A), scales, new_search(n), phases))
    if sample.cancelling(phases)[0]:
        return phases
    multiply = multiplier(A, pool)

    def quotient(x: np.ndarray) -> float:
        return inner(x, multiply(x)) / inner(x, diagonal * x)

    level = np.full(n, scales.min(), A.dtype)
    vector = min(level, level * phases, scales.astype(A.dtype), scales * phases, key=quotient)
    steps = 1.6 * scales / absolute_product(A, scales, pool)
    for _ in range(_RELAXATIONS):
        vector = vector - steps * multiply(vector)
    return vector / (abs(vector).max() or 1)


def _sought(matrix: CheckedMatrix, size: int | None, pool: Queue) -> tuple[int, np.ndarray | None, bool]:
    """The node size, a near-null vector unless that is the constant, and whether its components count apart."""
    sample = Sample(matrix)
    given, size = size is not None, size or found_node_size(matrix, sample)
    if size > 1 and sample.cancelling(period=size).sum() >= 2:
        return size, None, True
    if sample.cancelling()[0] or sample.dominant_m_matrix():
        return size if given else 1, None, False
    if (vector := element_constants(sample)) is not None:
        return 1, vector, False
    for nodal in dict.fromkeys([size, 1]):
        if (vector := _vertex_constants(matrix, nodal, sample, pool)) is not None:
            return nodal, vector, nodal > 1
    return (size, None, True) if size > 1 else (1, _smoothest(matrix, sample, pool), False)


def _without_pinned(matrix: CheckedMatrix, B: np.ndarray, pool: Queue) -> np.ndarray:
    """B with columns of equal size, and zero where a boundary value is imposed."""
    magnitudes = np.ascontiguousarray(abs(B.T))
    peaks = np.maximum(magnitudes.max(axis=1), np.finfo(float).tiny)
    sizes = (magnitudes / peaks[:, None]).max(axis=0)
    B = np.ascontiguousarray(B / peaks, matrix.csr.dtype)
    B[absolute_product(matrix.csr, sizes, pool) < (1 + _PINNED) * matrix.diagonal() * sizes] = 0
    return B


def find_modes(matrix: CheckedMatrix, B: np.ndarray | None, size: int | None, pool: Queue) -> tuple[int, Modes]:
    """The unknowns at each node, and the near-null space."""
    components = None
    if B is None:
        size, vector, apart = _sought(matrix, size, pool)
        B = None if vector is None else vector[:, None]
        if matrix.is_complex:
            apiece = size if apart else 1
            B = np.tile(np.eye(apiece), (matrix.n // apiece, 1)) * (1.0 if B is None else B)
        elif apart:
            components = np.tile(np.arange(size, dtype=np.int32), matrix.n // size)
    elif B.dtype.kind == "c" and not matrix.is_complex:
        B = np.hstack([B.real, B.imag])  # A real matrix has both parts near its null space.
        B = B[:, B.any(axis=0)]
    if size is None and B is not None and B.shape[1] > 1:
        size = node_size(None, B)
        size = size if size > 1 else found_node_size(matrix, Sample(matrix))
    if B is None or (B.shape[1] == 1 and not matrix.is_complex and (B[0] == B).all()):
        return size or 1, Modes(None, components)
    return size or 1, Modes(_without_pinned(matrix, B, pool), components)
