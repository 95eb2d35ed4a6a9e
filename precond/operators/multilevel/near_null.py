"""The vectors that A nearly annihilates, and the unknowns at each node: from the caller, or found in A."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from ...kernels.multigrid import graph
from ...kernels.spectrum import inner
from .bands import arrays, multiplier
from .couplings import absolute_product

_LARGEST_NODE = 6
_LARGEST_ELEMENT = 35  # unknowns of a discontinuous element: quartic, on a tetrahedron
_SAMPLED_ROWS, _SAMPLED_ENTRIES = 128, 2000
_CANCELS = 5e-3  # a sum under this share of its terms' magnitudes
_MOST_ROWS = 0.7  # Rows at a boundary need not cancel.
_RELAXATIONS = 12
_PINNED = 0.05  # couplings under this share of the diagonal: a boundary value, perhaps by a penalty


class Modes(NamedTuple):
    """A level's near-null space: B's columns; else a constant for each component; else one constant."""

    B: np.ndarray | None = None
    components: np.ndarray | None = None  # a label for each unknown


def node_size(A: Any, B: np.ndarray | None) -> int:
    """The unknowns at each node, if A's format says, or if B holds a translation: one component of every node."""
    if sp.issparse(A) and A.format == "bsr" and 1 < A.blocksize[0] == A.blocksize[1] <= _LARGEST_NODE:
        return int(A.blocksize[0])
    for vector in () if B is None or B.shape[1] == 1 else B.T:
        places = (abs(vector) > 1e-10 * abs(vector).max()).nonzero()[0]
        for size in range(_LARGEST_NODE, 1, -1):
            if (
                len(vector) % size == 0
                and len(places) > size
                and not ((places[:50] - places[0]) % size).any()
                and not ((places - places[0]) % size).any()
            ):
                return size
    return 1


class Sample:
    """A few rows of A, on which guesses are tried."""

    def __init__(self, matrix: CheckedMatrix) -> None:
        A, self.n = matrix.csr, matrix.n
        rows = np.unique((np.arange(_SAMPLED_ROWS) * 0.6180339887 % 1 * matrix.n).astype(int))
        rows = rows[A.indptr[rows + 1] - A.indptr[rows] <= _SAMPLED_ENTRIES]
        lengths = A.indptr[rows + 1] - A.indptr[rows]
        self.count, self.rows = len(rows), np.repeat(np.arange(len(rows)), lengths)
        places = np.arange(len(self.rows)) + (A.indptr[rows] - (lengths.cumsum() - lengths))[self.rows]
        self.columns, self.values = A.indices[places], A.data[places]

    def cancelling(self, vector: np.ndarray | None = None, period: int = 1) -> np.ndarray:
        """Whether A annihilates each of the vector's components, which repeat with this period."""
        terms = self.values if vector is None else self.values * vector[self.columns]
        keys, shape = self.rows * period + self.columns % period, (self.count, period)
        real, imaginary, sizes = (
            np.bincount(keys, part, self.count * period).reshape(shape) for part in (terms.real, terms.imag, abs(terms))
        )
        cancelled = (np.hypot(real, imaginary) < _CANCELS * sizes).sum(axis=0)
        return np.asarray(cancelled > _MOST_ROWS * (sizes > 0).sum(axis=0))

    def dominant_m_matrix(self) -> bool:
        """Whether no coupling is positive and no row sum negative, as in diffusion with a short time step."""
        if self.values.dtype.kind == "c" or (self.values > 0).sum() > self.count:
            return False
        return bool((np.bincount(self.rows, self.values + _CANCELS * abs(self.values)) >= 0).all())

    def node_size(self) -> int:
        """The most components, up to a shell's six, of which A annihilates at least two: the translations."""
        sizes = (size for size in range(_LARGEST_NODE, 1, -1) if self.n % size == 0)
        return next((size for size in sizes if self.cancelling(period=size).sum() >= 2), 1)


def _element_constants(sample: Sample) -> np.ndarray | None:
    """In a modal basis of discontinuous elements, one unknown of each element is its mean."""
    for period in range(2, _LARGEST_ELEMENT + 1):
        if sample.n % period == 0 and (found := sample.cancelling(period=period)).any():
            return np.tile(1.0 * found, sample.n // period)
    return None


def _vertex_constants(matrix: CheckedMatrix, sample: Sample, workers: int) -> np.ndarray | None:
    """In a hierarchical basis the vertex functions add up to one, and every other lies within one of them."""
    nested = np.zeros(matrix.n, bool)
    graph.find_nested(arrays(matrix.csr), np.zeros(matrix.n, np.uint32), nested)
    vector = 1.0 * ~nested
    if not sample.cancelling(vector)[0]:
        return None
    multiply, diagonal = multiplier(matrix.csr, workers), matrix.diagonal()
    for _ in range(2):  # A vertex in a corner is nested too. Its neighbours tell.
        implied = vector - multiply(vector).real / diagonal
        vector[implied > 0.6] = 1
        vector[abs(implied) < 1e-6] = 0
    return vector


def _smoothest(matrix: CheckedMatrix, sample: Sample, workers: int) -> np.ndarray:
    """The best of a few guesses that hold whatever the unknowns' units and signs, relaxed unless it is exact."""
    A, n, diagonal = matrix.csr, matrix.n, matrix.diagonal()
    scales, phases = 1 / np.sqrt(diagonal), np.zeros(n, A.dtype)
    graph.spread_phases(arrays(A), scales, np.empty(n, np.uint32), np.zeros(n, bool), phases)
    if sample.cancelling(phases)[0]:
        return phases
    multiply = multiplier(A, workers)

    def quotient(x: np.ndarray) -> float:
        return inner(x, multiply(x)) / inner(x, diagonal * x)

    level = np.full(n, scales.min(), A.dtype)
    vector = min(level, level * phases, scales.astype(A.dtype), scales * phases, key=quotient)
    steps = 1.6 * scales / absolute_product(A, scales, workers)
    for _ in range(_RELAXATIONS):
        vector = vector - steps * multiply(vector)
    return vector / (abs(vector).max() or 1)


def _guess(matrix: CheckedMatrix, sample: Sample, workers: int) -> np.ndarray | None:
    """One near-null vector, or None for the constant."""
    if sample.cancelling()[0] or sample.dominant_m_matrix():
        return None
    vector = _element_constants(sample)
    vector = _vertex_constants(matrix, sample, workers) if vector is None else vector
    return _smoothest(matrix, sample, workers) if vector is None else vector


def _without_pinned(matrix: CheckedMatrix, B: np.ndarray, workers: int) -> np.ndarray:
    """B with columns of equal size, and zero where a boundary value is imposed."""
    magnitudes = np.ascontiguousarray(abs(B.T))
    peaks = np.maximum(magnitudes.max(axis=1), np.finfo(float).tiny)
    sizes = (magnitudes / peaks[:, None]).max(axis=0)
    B = np.ascontiguousarray(B / peaks, matrix.csr.dtype)
    B[absolute_product(matrix.csr, sizes, workers) < (1 + _PINNED) * matrix.diagonal() * sizes] = 0
    return B


def find_modes(matrix: CheckedMatrix, B: np.ndarray | None, size: int, workers: int) -> Modes:
    if B is None:
        vector = _guess(matrix, Sample(matrix), workers) if size == 1 else _nodal_guess(matrix, workers)
        if size > 1 and vector is None and not matrix.is_complex:
            return Modes(components=np.tile(np.arange(size, dtype=np.int8), matrix.n // size))
        if vector is None and not matrix.is_complex:
            return Modes()
        B = np.tile(np.eye(size), (matrix.n // size, 1)) * (1.0 if vector is None else vector[:, None])
    elif B.dtype.kind == "c" and not matrix.is_complex:
        B = np.hstack([B.real, B.imag])  # A real matrix has both parts near its null space.
        B = B[:, B.any(axis=0)]
    if B.shape[1] == 1 and not matrix.is_complex and (B[0] == B).all():
        return Modes()
    return Modes(_without_pinned(matrix, B, workers))


def _nodal_guess(matrix: CheckedMatrix, workers: int) -> np.ndarray | None:
    sample = Sample(matrix)
    return None if sample.cancelling()[0] else _vertex_constants(matrix, sample, workers)
