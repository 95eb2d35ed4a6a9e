"""Building the levels, one under the other."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ...inputs.matrix import SINGLE_ROUNDING
from ...parallel.threads import serial_blas
from ..budget import Budget
from ..packing import Packed
from . import galerkin, numbering, smoothers, work
from .bands import adjoint, side_by_side
from .coarsening import Interpolation, interpolations
from .couplings import Couplings
from .cycle import Hierarchy, Level, Products, packed_factor
from .near_null import Modes, Sample, find_modes, node_size

COARSEST = 120  # unknowns: a dense inverse of this size costs nothing
_MAX_LEVELS = 30
_LEAST_SHRINKAGE = 0.85
_CHEAP = 0.6  # of the finest level's entries
# A level may have this many times the entries of the one above, and all levels so many times those of the finest.
_MOST_GROWTH, _MOST_ENTRIES = 1.5, 4.0
_FEW_ENTRIES = 20_000
# xᴴAx under this share of xᴴDx, on the finest level, is rounding: x lies in the null space.
_DOUBLE_NOISE, _SINGLE_NOISE = 1e-13, 4e-7
_INDEFINITE = "A is not positive definite: a smooth vector x has xᴴAx < 0"

Candidates = Callable[[int, Couplings, Modes], Iterable[Interpolation]]


class _Choice(NamedTuple):
    interpolation: Interpolation
    R: sp.csr_array  # Pᴴ
    masses: np.ndarray  # of the coarse unknowns
    entries: float  # expected in the coarse matrix


def _is_single(matrix: CheckedMatrix) -> bool:
    """Whether A's values were rounded to single precision. Short ones, such as a stencil's, are exact."""
    values = matrix.csr.data.view(float)
    bits = values[:: len(values) // 2000 * 2 + 1].view(np.uint64)
    return bool(
        (bits << np.uint64(12 + 18)).any()
        and (matrix.rounding >= SINGLE_ROUNDING or not (bits << np.uint64(12 + 23)).any())
    )


class _Builder:
    def __init__(
        self, matrix: CheckedMatrix, order: np.ndarray | None, strength: int | None, workers: int, budget: Budget
    ) -> None:
        self.finest, self.order, self.strength, self.workers, self.budget = matrix, order, strength, workers, budget
        single = _is_single(matrix)
        self.noise = _SINGLE_NOISE if single else _DOUBLE_NOISE
        self.rounding = max(matrix.rounding, SINGLE_ROUNDING * single)
        self.entries, self.held = len(matrix.csr.data), 0.0

    def _choose(self, couplings: Couplings, candidates: Iterable[Interpolation], masses: np.ndarray) -> _Choice | None:
        """The first candidate whose coarse matrix is sparse enough; failing that, the last that is tolerable."""
        A, choice = couplings.matrix.csr, None
        left = _MOST_ENTRIES * len(self.finest.csr.data) - self.entries
        allowed = max(min(_MOST_GROWTH * len(A.data), left), _FEW_ENTRIES)
        for candidate in candidates:
            P, width = candidate.P, candidate.width
            if not 0 < P.shape[1] <= max(_LEAST_SHRINKAGE * P.shape[0], COARSEST):
                continue
            jobs = partial(adjoint, P), partial(galerkin.coarse_masses, P, width, masses)
            R, coarse_masses = side_by_side(self.workers, len(A.data), *jobs)
            entries = galerkin.expected_entries(R, A, P, width)
            if entries <= 2 * allowed:
                choice = _Choice(candidate, R, coarse_masses, entries)
            if entries <= allowed:
                break
            self.budget.spend(work.interpolation(couplings, width))
        return choice

    def _without_null(self, matrix: CheckedMatrix, masses: np.ndarray) -> None:
        """Give a large diagonal entry, and so no correction, to each unknown that stands for a null vector."""
        diagonal = matrix.diagonal()
        if (diagonal < -self.rounding * masses).any():
            raise NotPositiveDefiniteError(_INDEFINITE)
        null = (diagonal <= self.noise * masses).nonzero()[0]
        masses[null[masses[null] == 0]] = 1
        matrix.csr.data[matrix.upper[null]] = masses[null]

    def _pseudo_inverse(self, matrix: CheckedMatrix, masses: np.ndarray) -> np.ndarray:
        scales = 1 / np.sqrt(matrix.diagonal())
        with serial_blas():
            eigenvalues, V = np.linalg.eigh(scales[:, None] * matrix.csr.toarray() * scales)
            sizes = (masses * scales**2) @ abs(V) ** 2
            if (eigenvalues < -self.rounding * sizes).any():
                raise NotPositiveDefiniteError(_INDEFINITE)
            alive = eigenvalues > self.noise * sizes
            V = scales[:, None] * V[:, alive] / np.sqrt(eigenvalues[alive])
            return V @ V.conj().T

    def run(self, size: int, modes: Modes, candidates: Candidates, depth: float) -> tuple[Hierarchy, list[Products]]:
        """Levels down to this depth, or to a small one if the depth is infinite."""
        hierarchy, products = Hierarchy([], None, [], [], self.order), list[Products]()
        couplings, workers = Couplings(self.finest, size, self.workers), self.workers
        masses = couplings.diagonal
        while True:
            k, matrix = len(products), couplings.matrix
            width = 1 if modes.B is None else modes.B.shape[1]
            self.budget.hold(self.held + work.level_bytes(couplings, width))
            self.budget.spend(work.smoother(couplings) + work.interpolation(couplings, width))
            factor = smoothers.build(couplings, self.noise * masses, self.strength, k > 0, workers)
            if k == 0:
                smoothers.refuse_indefinite(factor, matrix, self.rounding, self.order)
            jobs = partial(packed_factor, factor.K), partial(smoothers.cycle_matrix, couplings, factor.K)
            (forward, backward), A = side_by_side(workers, len(matrix.csr.data), *jobs)
            level = Level(A, factor.K, smoothers.weight(factor, A, forward, backward, workers), None)
            hierarchy.nodes.append(couplings.size)
            choice = self._choose(couplings, candidates(k, couplings, modes), masses)
            if choice is None:
                hierarchy.levels.append(level)
                hierarchy.widths.append(1)
                return hierarchy, [*products, Products(forward, backward, None)]
            (P, modes, size, width), R, masses, entries = choice
            hierarchy.levels.append(level._replace(P=P))
            hierarchy.widths.append(width)
            products.append(Products(forward, backward, Packed.of(R)))
            self.held += 8.0 * (len(A.data) + 2 * len(factor.K.data) + 2 * len(P.data))
            self.budget.hold(self.held + work.product_bytes(matrix, entries))
            self.budget.spend(work.product(matrix.csr, P, width, entries))
            coarse = galerkin.product(R, matrix.csr, P, width, entries, workers)
            self._without_null(coarse, masses)
            if coarse.n <= COARSEST and (depth == np.inf or k + 1 == depth):
                return hierarchy._replace(inverse=self._pseudo_inverse(coarse, masses)), products
            self.entries += len(coarse.csr.data)
            couplings = Couplings(coarse, size, workers, couplings)


def build(
    matrix: CheckedMatrix, B: np.ndarray | None, size: int | None, strength: int | None, workers: int, budget: Budget
) -> tuple[Hierarchy, list[Products]]:
    """A new hierarchy. The node size and the near-null space are sought in A unless they are given."""
    size, order = size or (Sample(matrix).node_size() if B is None else node_size(None, B)), None
    budget.hold(work.level_bytes(Couplings(matrix, size, workers), 1 if B is None else B.shape[1]))
    budget.spend(work.survey(matrix))
    modes = find_modes(matrix, B, size, workers)
    if numbering.is_scattered(matrix, size):
        budget.spend(work.renumbering(matrix))
        matrix, order = numbering.breadth_first(matrix, size)
        modes = Modes(*(None if part is None else part.take(order, axis=0) for part in modes))

    def candidates(k: int, couplings: Couplings, modes: Modes) -> Iterable[Interpolation]:
        if couplings.matrix.n <= COARSEST:
            return [Interpolation(sp.eye_array(couplings.matrix.n, dtype=np.float32, format="csr"), modes)]
        is_cheap = len(couplings.matrix.csr.data) < _CHEAP * len(matrix.csr.data)
        return interpolations(couplings, modes, is_cheap) if k < _MAX_LEVELS else []

    return _Builder(matrix, order, strength, workers, budget).run(size, modes, candidates, np.inf)


def renew(
    old: Hierarchy, matrix: CheckedMatrix, strength: int | None, workers: int, budget: Budget
) -> tuple[Hierarchy, list[Products]]:
    """The hierarchy with the old interpolations, for new values of A, which comes in the hierarchy's numbering."""

    def candidates(k: int, *_: object) -> Iterable[Interpolation]:
        P = old.levels[k].P if k < len(old.levels) else None
        return [] if P is None else [Interpolation(P, Modes(), [*old.nodes, 1][k + 1], old.widths[k])]

    builder = _Builder(matrix, old.order, strength, workers, budget)
    return builder.run(old.nodes[0], Modes(), candidates, len(old.levels))


def on_same_pattern(old: Hierarchy, matrix: CheckedMatrix) -> CheckedMatrix | None:
    """The matrix in the hierarchy's numbering, if it has the finest level's pattern and kind of values."""
    A = old.levels[0].A
    if len(A.data) != len(matrix.csr.data) or (A.dtype.kind == "c") != matrix.is_complex:
        return None
    if old.order is not None:
        matrix, order = numbering.breadth_first(matrix, old.nodes[0])
        if not np.array_equal(order, old.order):
            return None
    same = np.array_equal(A.indptr, matrix.csr.indptr) and np.array_equal(A.indices, matrix.csr.indices)
    return matrix if same else None
