"""A hierarchy of levels, and its cycle as a list of products."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...inputs.sparse import compressed
from ..packing import Matrix, Packed
from ..program import STEP_WORK, Step, with_matrices
from ..slicing import sliced
from . import numbering
from .bands import adjoint

# Two visits to a level are weighted so that their error polynomial is Chebyshev's on [0.3, 1] (Axelsson and
# Vassilevski 1989). It lifts eigenvalues to at most 1.17, and keeps all under 1.3 positive, so it can be nested.
_FIRST_VISIT, _SECOND_VISIT = 1.114, 2.484
MOST_REPEATED = 4


class Level(NamedTuple):
    """The smoother is x += weight · K Kᴴ (b - A x). P leads up from the next level, if there is one."""

    A: sp.csr_array
    K: sp.csc_array
    weight: float
    P: sp.csr_array | None


class Smoothing(NamedTuple):
    """A level's smoother K Kᴴ, stored as the matrices by which the cycle multiplies."""

    adjoint: Matrix  # Kᴴ
    factors: tuple[Matrix, ...]  # in the order of their use: Kᴴ and K, or just their product if they are diagonal

    @classmethod
    def of(cls, K: sp.csc_array, workers: int = 1) -> "Smoothing":
        rows = Packed(K.shape, K.indptr, K.indices, K.data.conj())
        if len(K.data) == K.shape[0] and (K.indices == np.arange(K.shape[0])).all():
            return cls(rows, (sliced(rows._replace(values=K.data * rows.values), workers=workers),))
        backward, forward = (sliced(part, workers=workers) for part in (rows, Packed.of(adjoint(rows.rows()))))
        return cls(backward, (backward, forward))


class Transfers(NamedTuple):
    """The interpolation P from the next coarser level, and the restriction Pᴴ to it."""

    up: Matrix  # P
    down: Matrix  # Pᴴ

    @classmethod
    def of(cls, P: sp.csr_array, R: sp.csr_array, workers: int = 1) -> "Transfers":
        return cls(*(sliced(Packed.of(part), workers=workers) for part in (P, R)))


class StoredLevel(NamedTuple):
    """A `Level` as the cycle stores it: its matrices are in slices, unless they are complex or tiny."""

    A: Matrix
    smoothing: Smoothing
    weight: float
    transfers: Transfers | None = None

    @classmethod
    def of(cls, level: Level, workers: int = 1) -> "StoredLevel":
        A, K, weight, P = level
        transfers = None if P is None else Transfers.of(P, adjoint(P), workers)
        return cls(sliced(Packed.of(A), workers=workers), Smoothing.of(K, workers), weight, transfers)

    @property
    def P(self) -> sp.csr_array | None:
        return None if self.transfers is None else self.transfers.up.rows()

    def unpacked(self) -> Level:
        rows = self.smoothing.adjoint.rows()
        K = compressed(sp.csc_array, rows.shape, rows.indptr, rows.indices, rows.data.conj())
        return Level(self.A.rows(), K, self.weight, self.P)


class Hierarchy(NamedTuple):
    levels: list[StoredLevel]
    inverse: np.ndarray | None  # of the coarsest matrix, if that is small
    nodes: list[int]  # unknowns at each node, on each level
    widths: list[int]  # each P's entries come in runs of this many columns
    order: np.ndarray | None  # the finest level is A[order][:, order]
    twice: tuple[int, ...]  # levels that the one above visits twice
    null: list[sp.csr_array]  # for each level under the finest, the null vectors first met there, as columns
    single_norm: float | None = None  # see `CompiledOperator`

    @property
    def is_complex(self) -> bool:
        return self.levels[0].A.values.dtype.kind == "c"


def levels_to_repeat(levels: list[StoredLevel], candidates: Iterable[int], share: float) -> tuple[int, ...]:
    """Choose the candidate levels to visit twice, finest first, adding at most `share` of a V-cycle's work."""
    own = [
        2 * (A.entries + 2 * smoothing.adjoint.entries + (0 if transfers is None else transfers.up.entries))
        + 8 * (2 * A.shape[0] + STEP_WORK)
        for A, smoothing, _, transfers in levels
    ]
    twice, spare = list[int](), share * sum(own)
    for k in candidates:
        extra = 2 ** len(twice) * (sum(own[k:]) + levels[k].A.entries)
        if extra <= spare and len(twice) < MOST_REPEATED and levels[k].transfers is not None:
            twice.append(k)
            spare -= extra
    return tuple(twice)


def reordered(level: Level, order: np.ndarray) -> Level:
    """The level of A[order][:, order]."""
    P = None if level.P is None else numbering.taken(level.P, order, False)
    return Level(numbering.taken(level.A, order, True), numbering.taken(level.K.T, order, True).T, level.weight, P)


def _taking(order: np.ndarray) -> Matrix:
    """x ↦ x[order]."""
    n = len(order)
    return sliced(Packed((n, n), np.arange(n + 1, dtype=np.int32), order, np.ones(n, np.float32)))


def _cycle(hierarchy: Hierarchy, inverse: Matrix | None, k: int, b: str, x: str) -> list[Step]:
    """From level k down. Equal smoothers before and after make the cycle Hermitian."""
    if k == len(hierarchy.levels):
        assert inverse is not None
        return [Step(x, inverse, b)]
    (A, smoothing, weight, transfers), r, y = hierarchy.levels[k], f"r{k}", f"y{k}"

    def smooth(source: str, base: str | None) -> list[Step]:
        *first, last = smoothing.factors
        return [*(Step(y, own, source) for own in first), Step(x, last, y if first else source, base, weight)]

    before, residual, after = smooth(b, None), Step(r, A, x, base=b, weight=-1.0), smooth(r, x)
    if transfers is None:
        return [*before, residual, *after]
    coarse_b, coarse_x = f"b{k + 1}", f"x{k + 1}"
    coarse = _cycle(hierarchy, inverse, k + 1, coarse_b, coarse_x)
    down, up = Step(coarse_b, transfers.down, r), Step(x, transfers.up, coarse_x, base=x)
    if k + 1 not in hierarchy.twice:
        return [*before, residual, down, *coarse, up, residual, *after]
    left, second, coarse_A = f"s{k + 1}", f"z{k + 1}", hierarchy.levels[k + 1].A
    between = Step(left, coarse_A, coarse_x, base=coarse_b, weight=-_FIRST_VISIT)
    again = _cycle(hierarchy, inverse, k + 1, left, second)
    identity = _taking(np.arange(coarse_A.shape[0], dtype=np.int32))
    both = Step(coarse_x, identity, second, base=coarse_x, weight=_SECOND_VISIT / _FIRST_VISIT)
    return [*before, residual, down, *coarse, between, *again, both, up._replace(weight=_FIRST_VISIT), residual, *after]


def steps(hierarchy: Hierarchy) -> list[Step]:
    """The cycle, from "in" to "out" in A's own numbering."""
    order = hierarchy.order
    inverse = None if hierarchy.inverse is None else sliced(Packed.of(sp.csr_array(hierarchy.inverse)))
    if order is None:
        cycle = _cycle(hierarchy, inverse, 0, "in", "out")
    else:
        there, back = Step("b0", _taking(order), "in"), Step("out", _taking(numbering.inverse(order)), "x0")
        cycle = [there, *_cycle(hierarchy, inverse, 0, "b0", "x0"), back]
    return with_matrices(cycle, lambda A: A.as_complex()) if hierarchy.is_complex else cycle
