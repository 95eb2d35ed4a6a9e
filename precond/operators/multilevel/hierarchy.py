"""Building the levels, one under the other."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix, check_matrix
from ...inputs.sparse import patterns_are_alike
from ...parallel.threads import Later, Queue, serially
from ..budget import Budget
from ..nullspace import Rounding
from ..packing import Packed
from ..slicing import sliced
from . import coarsest, galerkin, numbering, precision, smoothers, work
from .bands import adjoint
from .coarsening import Interpolation, interpolations, is_tree_like
from .couplings import Couplings
from .cycle import Hierarchy, Smoothing, StoredLevel, Transfers, levels_to_repeat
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


class _Coarse(NamedTuple):
    matrix: CheckedMatrix
    masses: np.ndarray
    modes: Modes
    size: int  # of its nodes
    width: int  # of the runs in the P that leads up from it


class _Built(NamedTuple):
    level: StoredLevel  # without its transfers
    allows_singles: bool


class _Builder:
    def __init__(
        self, finest: Couplings, rounding: Rounding, strength: int | None, budget: Budget, kept: int | None = None
    ) -> None:
        """If interpolations are kept from an earlier hierarchy, `kept` is the number of its levels."""
        self.strength, self.pool, self.budget, self.rounding, self.kept = strength, finest.pool, budget, rounding, kept
        self.finest_entries = self.entries = len(finest.matrix.csr.data)
        self.largest_diagonal, self.held = float(finest.diagonal.max()), 0.0
        self._current = finest  # the level that is being coarsened. Those above it are let go.
        self._levels: list[Later[_Built]] = []  # jobs that are under way, from the finest down
        self._transfers: list[Later[Transfers]] = []  # likewise
        self._exact: dict[int, sp.csr_array] = {}  # the matrices of the levels that may be visited twice

    def _choose(self, couplings: Couplings, candidates: Iterable[Interpolation], masses: np.ndarray) -> _Choice | None:
        """The first candidate whose coarse matrix is sparse enough; failing that, the last that is tolerable."""
        A, choice = couplings.matrix.csr, None
        left = _MOST_ENTRIES * self.finest_entries - self.entries
        allowed = np.inf if self.kept else max(min(_MOST_GROWTH * len(A.data), left), _FEW_ENTRIES)
        for candidate in candidates:
            P, width = candidate.P, candidate.width
            if not 0 < P.shape[1] <= max(_LEAST_SHRINKAGE * P.shape[0], COARSEST):
                continue
            coarse_masses = self.pool.later(len(P.data), partial(galerkin.coarse_masses, P, width, masses))
            R = serially(len(P.data), partial(adjoint, P, self.pool))
            entries = galerkin.expected_entries(R, A, P, width, self.pool)
            if entries <= 2 * allowed:
                choice = _Choice(candidate, R, coarse_masses, entries)
            if entries <= allowed:
                break
            self.budget.spend(work.interpolation(couplings))
        return choice

    def _start_level(self, couplings: Couplings, masses: np.ndarray, order: np.ndarray | None) -> Later[_Built]:
        """Start building a level's smoother on a spare thread, so that this one can go on to the coarser level."""
        matrix, is_coarse, pool = couplings.matrix, bool(self._levels), self.pool
        self.budget.spend(work.smoother(couplings))
        self.held += 8.0 * (len(matrix.csr.data) + 2 * smoothers.expected_entries(couplings))
        if couplings.size > 1:
            _ = couplings.nodes  # Both need it.

        def build_level() -> _Built:
            factor = smoothers.build(couplings, self.rounding.uniform * masses, self.strength, is_coarse, pool)
            if not is_coarse:
                smoothers.refuse_indefinite(factor, matrix, self.rounding.negative, order)
            responses, is_bounded, dtype = smoothers.responses(factor.K), factor.bounded, factor.K.dtype
            smoothing = Smoothing.of(factor.K, pool.spare)
            del factor  # Its rows make room for A's slices.
            A = smoothers.cycle_matrix(couplings, responses, dtype, pool.spare)
            level = StoredLevel(A, smoothing, smoothers.weight(is_bounded, A, smoothing, pool))
            return _Built(level, precision.allows_singles(couplings.diagonal, masses, responses))

        return self.pool.later(len(matrix.csr.data), build_level)

    def _coarse_matrix(self, matrix: CheckedMatrix, choice: _Choice) -> CheckedMatrix:
        P, width = choice.interpolation.P, choice.interpolation.width
        self.held += 16.0 * len(P.data)
        self.budget.hold(self.held + work.product_bytes(matrix, choice.entries))
        self.budget.spend(work.product(matrix.csr, P, width, choice.entries))
        coarse = galerkin.product(choice.R, matrix.csr, P, width, choice.entries, self.pool)
        self.entries += len(coarse.csr.data)
        return coarse

    def run(self, order: np.ndarray | None, modes: Modes, candidates: Candidates) -> Hierarchy:
        try:
            built, allows_singles = self._coarsen(order, modes, candidates)
        except NotPositiveDefiniteError:
            self._levels[0]()  # If the finest smoother finds the fault too, it can name a column.
            raise
        finally:  # Jobs that have not run refer to this builder, which would keep a dropped hierarchy in memory.
            jobs: list[Later[Any]] = [*self._levels, *self._transfers]
            count = len(self._levels)
            self._levels, self._transfers = [], []
        finished = self.pool.collect(jobs)
        levels, transfers = finished[:count], finished[count:]
        built.levels.extend(own.level._replace(transfers=T) for own, T in zip_longest(levels, transfers))
        twice = levels_to_repeat(built.levels, self._exact, _REPEATS[max(built.widths) > 1])
        for k in twice:  # The residual between two visits must be right for smooth vectors too.
            built.levels[k] = built.levels[k]._replace(A=sliced(Packed.of(self._exact[k]), workers=self.pool.size))
        allows_singles = allows_singles and all(own.allows_singles for own in levels) and not built.is_complex
        return built._replace(twice=twice, single_norm=self.largest_diagonal**0.5 if allows_singles else None)

    def _descend(self, couplings: Couplings, candidates: Iterable[Interpolation], masses: np.ndarray) -> _Coarse | None:
        """Build the next coarser level's matrix, or return None if there is to be no such level.

        P and Pᴴ are handed to a spare thread, which converts them to slices and frees their CSR forms.
        """
        self.budget.spend(0 if self.kept else work.interpolation(couplings))
        if (choice := self._choose(couplings, candidates, masses)) is None:
            return None
        # The product takes the most memory, so the levels above must by now have let go of their rows.
        self.pool.collect([*self._levels[:-1], *self._transfers])
        coarse, (P, modes, size, width, kept) = self._coarse_matrix(couplings.matrix, choice), choice.interpolation
        store = partial(Transfers.of, P, choice.R) if kept is None else partial(Transfers, *kept)
        self._transfers.append(self.pool.later(len(P.data) * (kept is None), store))
        return _Coarse(coarse, choice.masses(), modes, size, width)

    def _coarsen(self, order: np.ndarray | None, modes: Modes, candidates: Candidates) -> tuple[Hierarchy, bool]:
        """Choose coarser levels until one is small enough, or no further one is worth having.

        Returns the hierarchy, and whether its coarsest inverse allows single precision. The hierarchy's list of levels
        is still empty, because other threads may still be building their smoothers.
        """
        built, couplings = Hierarchy([], None, [], [], order, (), []), self._current
        masses, is_hard = couplings.diagonal, not couplings.nearly_m_matrix
        while True:
            self.budget.hold(self.held + work.level_bytes(couplings.matrix, 1 if modes.B is None else modes.B.shape[1]))
            self._levels.append(self._start_level(couplings, masses, order))
            below = self._descend(couplings, candidates(len(built.nodes), couplings, modes), masses)
            if is_hard and len(couplings.matrix.csr.data) < _CHEAP * self.finest_entries:
                self._exact[len(built.nodes)] = couplings.matrix.csr
            built.nodes.append(couplings.size)
            built.widths.append(below.width if below else 1)
            if below is None:
                return built, True
            coarse, masses, modes, size, _ = below
            built.null.append(coarsest.pin_null_unknowns(coarse, masses, self.rounding))
            if coarse.n <= COARSEST and self.kept in (None, len(built.nodes)):
                inverse, null = coarsest.pseudo_inverse(coarse, masses, self.rounding)
                built.null[-1] = sp.hstack([built.null[-1], null], format="csr") if null.shape[1] else built.null[-1]
                responses = inverse.diagonal().real
                return built._replace(inverse=inverse), precision.allows_singles(coarse.diagonal(), masses, responses)
            couplings = self._current = Couplings(coarse, size, self.pool, couplings)


def build(
    matrix: CheckedMatrix, B: np.ndarray | None, size: int | None, strength: int | None, pool: Queue, budget: Budget
) -> Hierarchy:
    """A new hierarchy. The node size and the near-null space are sought in A unless they are given."""
    budget.hold(work.level_bytes(matrix, 1 if B is None else B.shape[1]))
    budget.spend(work.survey(matrix))
    (size, modes), order, rounding = find_modes(matrix, B, size, pool), None, coarsest.coarse_rounding(matrix)
    if numbering.is_scattered(matrix, size):
        budget.spend(work.renumbering(matrix))
        matrix, order = numbering.breadth_first(matrix, size)
        modes = Modes(*(None if part is None else part.take(order, axis=0) for part in modes))

    is_tree, entries = is_tree_like(matrix.csr), len(matrix.csr.data)

    def candidates(k: int, couplings: Couplings, modes: Modes) -> Iterable[Interpolation]:
        if couplings.matrix.n <= COARSEST:
            return [Interpolation(sp.eye_array(couplings.matrix.n, dtype=np.float32, format="csr"), modes)]
        is_cheap = len(couplings.matrix.csr.data) < _CHEAP * entries
        return interpolations(couplings, modes, is_cheap or is_tree) if k < _MAX_LEVELS else []

    builder = _Builder(Couplings(matrix, size, pool), rounding, strength, budget)
    del matrix  # If it is a renumbered copy, it is freed once its level is done.
    return builder.run(order, modes, candidates)


def renew(old: Hierarchy, matrix: CheckedMatrix, strength: int | None, pool: Queue, budget: Budget) -> Hierarchy:
    """The hierarchy with the old interpolations, for new values of A, which comes in the hierarchy's numbering."""

    def candidates(k: int, *_: object) -> Iterable[Interpolation]:
        if k >= len(old.levels) or (P := old.levels[k].P) is None:
            return []
        return [Interpolation(P, Modes(), [*old.nodes, 1][k + 1], old.widths[k], old.levels[k].transfers)]

    finest, rounding = Couplings(matrix, old.nodes[0], pool), coarsest.coarse_rounding(matrix)
    return _Builder(finest, rounding, strength, budget, len(old.levels)).run(old.order, Modes(), candidates)


def on_same_pattern(old: Hierarchy, matrix: CheckedMatrix) -> CheckedMatrix | None:
    """The matrix in the hierarchy's numbering, if it has the finest level's pattern and kind of values."""
    if old.levels[0].A.entries != len(matrix.csr.data) or old.is_complex != matrix.is_complex:
        return None
    if old.order is not None:
        matrix, order = numbering.breadth_first(matrix, old.nodes[0])
        if not np.array_equal(order, old.order):
            return None
    A = old.levels[0].A.rows()
    same = np.array_equal(A.indptr, matrix.csr.indptr) and np.array_equal(A.indices, matrix.csr.indices)
    return matrix if same else None


def on_like_pattern(old: Hierarchy, matrix: CheckedMatrix) -> CheckedMatrix | None:
    """The same, if the two patterns only have most of their entries in common."""
    if (same := on_same_pattern(old, matrix)) is not None or old.is_complex != matrix.is_complex:
        return same
    if old.order is not None:
        matrix = check_matrix(numbering.taken(matrix.csr, old.order, True), rounding=matrix.rounding)
    return matrix if patterns_are_alike(old.levels[0].A.rows(), matrix.csr) else None
