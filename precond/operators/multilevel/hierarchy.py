"""Building the levels, one under the other."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix, check_matrix
from ...inputs.sparse import patterns_are_alike
from ...parallel.threads import Queue, serially
from ..budget import Budget
from ..packing import Packed
from ..submatrix import packed_factor
from . import coarsest, galerkin, numbering, smoothers, work
from .bands import adjoint
from .coarsening import Interpolation, interpolations, is_tree_like
from .couplings import Couplings
from .cycle import Hierarchy, Level, Products, levels_to_repeat
from .near_null import Modes, find_modes

COARSEST = 120  # unknowns: a dense inverse of this size costs nothing
_MAX_LEVELS = 30
_LEAST_SHRINKAGE = 0.85
_CHEAP = 0.6  # of the finest level's entries
# A level may have this many times the entries of the one above, and all levels so many times those of the finest.
_MOST_GROWTH, _MOST_ENTRIES = 1.5, 4.0
_FEW_ENTRIES = 20_000
# What second visits may add to a cycle, with classical interpolation and with aggregates, which lose more a level.
_REPEATS = 0.1, 0.3

Candidates = Callable[[int, Couplings, Modes], Iterable[Interpolation]]


class _Choice(NamedTuple):
    interpolation: Interpolation
    R: sp.csr_array  # Pᴴ
    masses: Callable[[], np.ndarray]  # of the coarse unknowns
    entries: float  # expected in the coarse matrix


class _Builder:
    def __init__(
        self, matrix: CheckedMatrix, strength: int | None, pool: Queue, budget: Budget, kept: int | None = None
    ) -> None:
        """If interpolations are kept from an earlier hierarchy, `kept` is the number of its levels."""
        self.finest, self.strength, self.pool, self.budget = matrix, strength, pool, budget
        self.rounding, self.kept = coarsest.coarse_rounding(matrix), kept
        self.entries, self.held = len(matrix.csr.data), 0.0

    def _choose(self, couplings: Couplings, candidates: Iterable[Interpolation], masses: np.ndarray) -> _Choice | None:
        """The first candidate whose coarse matrix is sparse enough; failing that, the last that is tolerable."""
        A, choice = couplings.matrix.csr, None
        left = _MOST_ENTRIES * len(self.finest.csr.data) - self.entries
        allowed = np.inf if self.kept else max(min(_MOST_GROWTH * len(A.data), left), _FEW_ENTRIES)
        for candidate in candidates:
            P, width = candidate.P, candidate.width
            if not 0 < P.shape[1] <= max(_LEAST_SHRINKAGE * P.shape[0], COARSEST):
                continue
            coarse_masses = self.pool.later(len(P.data), partial(galerkin.coarse_masses, P, width, masses))
            R = serially(len(P.data), partial(adjoint, P))
            entries = galerkin.expected_entries(R, A, P, width)
            if entries <= 2 * allowed:
                choice = _Choice(candidate, R, coarse_masses, entries)
            if entries <= allowed:
                break
            self.budget.spend(work.interpolation(couplings))
        return choice

    def _factor(self, couplings: Couplings, masses: np.ndarray, order: np.ndarray | None) -> smoothers.Smoother:
        is_coarse = couplings.matrix is not self.finest
        self.budget.spend(work.smoother(couplings))
        factor = smoothers.build(couplings, self.rounding.uniform * masses, self.strength, is_coarse, self.pool)
        if not is_coarse:
            smoothers.refuse_indefinite(factor, couplings.matrix, self.rounding.negative, order)
        self.held += 8.0 * (len(couplings.matrix.csr.data) + 2 * len(factor.K.data))
        return factor

    def _level(self, couplings: Couplings, factor: smoothers.Smoother) -> tuple[Level, Packed, Packed]:
        """The level without its P, and K and Kᴴ by rows."""
        A, (forward, backward) = smoothers.cycle_matrix(couplings, factor.K), packed_factor(factor.K)
        return Level(A, factor.K, smoothers.weight(factor, A, forward, backward, self.pool), None), forward, backward

    def _coarse_matrix(self, matrix: CheckedMatrix, choice: _Choice) -> CheckedMatrix:
        P, width = choice.interpolation.P, choice.interpolation.width
        self.held += 16.0 * len(P.data)
        self.budget.hold(self.held + work.product_bytes(matrix, choice.entries))
        self.budget.spend(work.product(matrix.csr, P, width, choice.entries))
        coarse = galerkin.product(choice.R, matrix.csr, P, width, choice.entries, self.pool)
        self.entries += len(coarse.csr.data)
        return coarse

    def run(
        self, size: int, order: np.ndarray | None, modes: Modes, candidates: Candidates
    ) -> tuple[Hierarchy, list[Products]]:
        built, couplings = Hierarchy([], None, [], [], order, (), []), Couplings(self.finest, size, self.pool)
        masses, is_hard = couplings.diagonal, not couplings.nearly_m_matrix
        pending, choices, exact = [], list[_Choice | None](), list[sp.csr_array]()
        while built.inverse is None:
            matrix = couplings.matrix
            self.budget.hold(self.held + work.level_bytes(matrix, 1 if modes.B is None else modes.B.shape[1]))
            finish = partial(self._level, couplings, self._factor(couplings, masses, order))
            pending.append(self.pool.later(len(matrix.csr.data), finish))
            self.budget.spend(0 if self.kept else work.interpolation(couplings))
            choices.append(choice := self._choose(couplings, candidates(len(choices), couplings, modes), masses))
            exact += [matrix.csr] if is_hard else []
            built.nodes.append(couplings.size)
            if choice is None:
                break
            coarse, masses, modes = self._coarse_matrix(matrix, choice), choice.masses(), choice.interpolation.modes
            built.null.append(coarsest.pin_null_unknowns(coarse, masses, self.rounding))
            if coarse.n <= COARSEST and self.kept in (None, len(choices)):
                inverse, null = coarsest.pseudo_inverse(coarse, masses, self.rounding)
                built.null[-1] = sp.hstack([built.null[-1], null], format="csr") if null.shape[1] else built.null[-1]
                built = built._replace(inverse=inverse)
            couplings = Couplings(coarse, choice.interpolation.size, self.pool, couplings)
        products = []
        for (level, forward, backward), choice in zip(self.pool.collect(pending), choices, strict=True):
            built.levels.append(level._replace(P=choice and choice.interpolation.P))
            built.widths.append(choice.interpolation.width if choice else 1)
            products.append(Products(forward, backward, Packed.of(choice.R) if choice else None))
        twice = levels_to_repeat(built.levels, _REPEATS[max(built.widths) > 1]) if is_hard else ()
        for k in twice:  # The residual between two visits must be right for smooth vectors too.
            built.levels[k] = built.levels[k]._replace(A=exact[k])
        return built._replace(twice=twice), products


def build(
    matrix: CheckedMatrix, B: np.ndarray | None, size: int | None, strength: int | None, pool: Queue, budget: Budget
) -> tuple[Hierarchy, list[Products]]:
    """A new hierarchy. The node size and the near-null space are sought in A unless they are given."""
    budget.hold(work.level_bytes(matrix, 1 if B is None else B.shape[1]))
    budget.spend(work.survey(matrix))
    (size, modes), order = find_modes(matrix, B, size, pool), None
    if numbering.is_scattered(matrix, size):
        budget.spend(work.renumbering(matrix))
        matrix, order = numbering.breadth_first(matrix, size)
        modes = Modes(*(None if part is None else part.take(order, axis=0) for part in modes))

    is_tree = is_tree_like(matrix.csr)

    def candidates(k: int, couplings: Couplings, modes: Modes) -> Iterable[Interpolation]:
        if couplings.matrix.n <= COARSEST:
            return [Interpolation(sp.eye_array(couplings.matrix.n, dtype=np.float32, format="csr"), modes)]
        is_cheap = len(couplings.matrix.csr.data) < _CHEAP * len(matrix.csr.data)
        return interpolations(couplings, modes, is_cheap or is_tree) if k < _MAX_LEVELS else []

    return _Builder(matrix, strength, pool, budget).run(size, order, modes, candidates)


def renew(
    old: Hierarchy, matrix: CheckedMatrix, strength: int | None, pool: Queue, budget: Budget
) -> tuple[Hierarchy, list[Products]]:
    """The hierarchy with the old interpolations, for new values of A, which comes in the hierarchy's numbering."""

    def candidates(k: int, *_: object) -> Iterable[Interpolation]:
        P = old.levels[k].P if k < len(old.levels) else None
        return [] if P is None else [Interpolation(P, Modes(), [*old.nodes, 1][k + 1], old.widths[k])]

    builder = _Builder(matrix, strength, pool, budget, len(old.levels))
    return builder.run(old.nodes[0], old.order, Modes(), candidates)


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


def on_like_pattern(old: Hierarchy, matrix: CheckedMatrix) -> CheckedMatrix | None:
    """The same, if the two patterns only have most of their entries in common."""
    A = old.levels[0].A
    if (same := on_same_pattern(old, matrix)) is not None or (A.dtype.kind == "c") != matrix.is_complex:
        return same
    if old.order is not None:
        matrix = check_matrix(numbering.taken(matrix.csr, old.order, True), rounding=matrix.rounding)
    return matrix if patterns_are_alike(A, matrix.csr) else None
