"""What a factorisation would cost, from cheap probes of the matrix's graph."""

import math
from functools import cache, cached_property
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ...constants import COST_MODELS, FILL_SPREAD, OVERRUN
from ...inputs import CheckedMatrix, check_matrix
from ...inputs.real_form import real_form
from ...inputs.sparse import patterns_are_alike
from ...kernels import envelope
from ...kernels.lanes import WIDTH
from ...kernels.search import level_structure, new_search
from ...parallel.threads import serially
from ..nullspace import NullSpace, evident_null_space

_SUPERLU = 4  # times rslab's cost
_HUB = 4  # times the mean length of a row
_QUICKLY_MEASURED = 30_000  # entries: with fewer, to measure a band or an ordering takes little longer than a forecast
_OWN_ORDER = np.empty(0, np.int32)


class Cost(NamedTuple):
    analysis: float
    factor: float
    solve: float
    nbytes: float

    @property
    def total(self) -> float:
        """For one answer and the estimate of its error."""
        return self.analysis + self.factor + 2 * self.solve


def band_cost(n: int, nnz: int, fill: float, flops: float) -> Cost:
    return Cost(
        0, COST_MODELS["band_factor"](n, nnz, fill, flops), COST_MODELS["band_solve"](n, fill), 8.0 * fill + 40 * n
    )


class Band(NamedTuple):
    """The envelope of a matrix in one order."""

    envelope: envelope.Envelope
    width: int  # at its widest
    fill: int
    flops: float
    cost: Cost

    @classmethod
    def of(cls, matrix: CheckedMatrix, reverse: np.ndarray = _OWN_ORDER) -> "Band":
        n = matrix.n
        shape = envelope.Envelope(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(-(-n // WIDTH) + 1, np.int64))
        fill, flops, width = serially(len(matrix.csr.data), lambda: envelope.measure(matrix.rows, reverse, shape))
        return cls(shape, width, fill, flops, band_cost(n, len(matrix.csr.data), fill, flops))


def simplicial_cost(n: int, nnz: int, fill: float, flops: float) -> Cost:
    return Cost(
        COST_MODELS["minimum_degree"](n, nnz, fill),
        COST_MODELS["simplicial_factor"](n, nnz, fill, flops),
        COST_MODELS["simplicial_solve"](n, fill),
        12.0 * fill + 120 * n,
    )


def superlu_bytes(n: int, nnz: int, fill: float) -> float:
    """Copies of A, and L and U: first beside panels of 20 columns, then beside the copies that we keep."""
    return 50.0 * nnz + 22 * fill + max(400 * n, 50 * n + 24 * fill)


def sparse_cost(n: int, nnz: int, fill: float, flops: float, by_superlu: bool = False) -> Cost:
    by_superlu = by_superlu or not has_rslab()
    return Cost(
        COST_MODELS["analysis"](n, nnz),
        (_SUPERLU if by_superlu else 1) * COST_MODELS["sparse_factor"](n, fill, flops),
        COST_MODELS["sparse_solve"](n, fill),
        superlu_bytes(n, nnz, fill) if by_superlu else 250.0 * n + 30 * nnz + 12 * fill,
    )


def longest_row(n: int) -> int:
    """Longer rows count as dense, and minimum degree orders them last."""
    return int(10 * math.sqrt(n))


def dominant_hubs(lengths: np.ndarray, n: int, nnz: int) -> np.ndarray | None:
    """Mark the hubs: rows far longer than the mean. Returns None if they hold under a third of A's couplings."""
    is_hub = lengths > _HUB * nnz / n
    return is_hub if 3 * lengths[is_hub].sum() >= max(nnz - n, 1) else None


def _total(band: Band) -> float:
    return band.cost.total


@cache
def has_rslab() -> bool:
    return find_spec("rslab") is not None


class Search(NamedTuple):
    """A breadth-first search. Each of its levels is a separator."""

    order: np.ndarray
    depth: int  # about the diameter
    last: int  # the unknown at that depth
    width: float  # of the level that a typical unknown lies in


class Levels(NamedTuple):
    """The result of breadth-first searches from the boundary of A's graph."""

    band: Band  # in the reverse of their order, unless A's own is better
    width: float


class Graph:
    """The probes of one pattern, each made when it is first asked for. A complex matrix counts as its real form."""

    def __init__(self, matrix: CheckedMatrix) -> None:
        self.matrix, parts = matrix, 1 + matrix.is_complex
        self.n, self.nnz = parts * matrix.n, parts**2 * len(matrix.csr.indices)
        self.ordered: Cost | None = None  # as an ordering has shown it, of this pattern or one much like it
        self._has_long_columns = False

    @cached_property
    def real(self) -> CheckedMatrix:
        return check_matrix(real_form(self.matrix.csr)) if self.matrix.is_complex else self.matrix

    def _search_from(self, first: int) -> Search:
        search, widths = new_search(self.n, first, longest=longest_row(self.n)), np.empty(self.n, np.int32)
        count, depth, last, _ = serially(self.nnz, lambda: level_structure(self.real.rows, search, widths))
        return Search(search.order, depth, last, float(np.square(widths[:count], dtype=float).sum()) / self.n)

    @cached_property
    def first_search(self) -> Search:
        """A breadth-first search from the shortest row, since that tends to lie on the boundary of a mesh."""
        starts = self.real.csr.indptr
        return self._search_from(int((starts[1:] - starts[:-1]).argmin()))

    def _is_worth_measuring(self, width: float) -> bool:
        """Whether a band of about this width could beat an ordering."""
        if self.nnz < _QUICKLY_MEASURED:
            return True
        rival = min(cost.total for cost in self._ordered_costs(width))
        return band_cost(self.n, self.nnz, self.n * width, self.n * width**2).total <= OVERRUN * rival

    def _ordered_costs(self, width: float) -> tuple[Cost, Cost]:
        """The costs of rslab's factorisation and of our own, on a mesh with levels of this width."""
        counts = self.n, self.nnz, *self.mesh_factor(width)[1:]
        return sparse_cost(*counts), simplicial_cost(*counts)

    @cached_property
    def levels(self) -> Levels:
        """The best band that breadth-first searches find, and the width of their levels.

        If a band looks promising, a second search starts where the first has ended (George and Liu 1979).
        """
        search, band = self.first_search, self.natural_band
        for turn in range(2):
            search = self._search_from(search.last) if turn else search
            if not self._is_worth_measuring(search.width):
                break
            if self._is_near_least(band := min(band, Band.of(self.real, search.order), key=_total)):
                break
        return Levels(band, search.width)

    @cached_property
    def least_by_search(self) -> float:
        """The least work that a factorisation could take, if the first search has found levels twice too wide."""
        if self.nnz < _QUICKLY_MEASURED:
            return self.least.factor
        size, width = (self.n, self.nnz), self.first_search.width / 2
        ordered = min(cost.factor for cost in self._ordered_costs(width))
        band = band_cost(*size, self.n * width, self.n * width**2).factor
        return min(self.natural_band.cost.factor, band, ordered / FILL_SPREAD if self.is_mesh else self.least.factor)

    def _is_near_least(self, band: Band) -> bool:
        """Whether a search would cost more than it could save."""
        return band.cost.total - self.least.total < COST_MODELS["search"](self.n, self.nnz)

    @cached_property
    def is_narrow(self) -> bool:
        return self._is_near_least(self.natural_band)

    @cached_property
    def null(self) -> NullSpace | None:
        return evident_null_space(self.matrix)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.real.diagonal()

    @property
    def has_depth(self) -> bool:
        """Whether the depth is known at no further cost."""
        return self.is_narrow or "first_search" in vars(self)

    @property
    def is_searched(self) -> bool:
        """Whether the band is known too."""
        if self.is_narrow or "levels" in vars(self):
            return True
        return self.has_depth and not self._is_worth_measuring(self.first_search.width)

    def search(self) -> Levels:
        return self.levels

    @property
    def depth(self) -> int:
        """About the diameter. A narrow band needs no search."""
        return self.n // max(self.natural_band.width, 1) if self.is_narrow else self.first_search.depth

    def own(self) -> None:
        """Make the matrix safe from later changes to the caller's."""
        self.matrix = self.matrix.owned()
        if not self.matrix.is_complex:
            self.real = self.matrix

    def take_probes(self, other: "Graph") -> bool:
        """Of an earlier matrix, as far as they hold for this one. Returns whether the two patterns are alike."""
        if self.matrix.is_complex != other.matrix.is_complex:
            return False
        is_same = self.matrix.has_pattern_of(other.matrix)
        if is_same:
            vars(self).update({name: vars(other)[name] for name in ("first_search", "levels") if name in vars(other)})
        is_alike = is_same or patterns_are_alike(self.matrix.csr, other.matrix.csr)
        self.ordered = other.ordered if is_alike else None
        return is_alike

    @cached_property
    def least(self) -> Cost:
        """A lower bound that needs no search: no band is narrower than half a row."""
        width = self.nnz / (2 * self.n) + WIDTH
        return band_cost(self.n, self.nnz, self.n * width, self.n * width**2)

    @cached_property
    def natural_band(self) -> Band:
        return Band.of(self.real)

    @cached_property
    def band(self) -> Band:
        return self.natural_band if self.is_narrow else self.levels.band

    @cached_property
    def core(self) -> int:
        """A bound on the unknowns that are left once those have been eliminated whose fill is negligible."""
        # Chains and leaves are eliminated without fill, and leave at most two unknowns for each independent cycle.
        A, core = self.real.csr, min(self.n, max(self.nnz - 3 * self.n, 0) + 1)
        # An unknown whose neighbours are all hubs fills in only among the hubs, as in a design with crossed factors.
        if (is_hub := dominant_hubs(A.indptr[1:] - A.indptr[:-1], self.n, self.nnz)) is None:
            return core
        other_neighbours = np.add.reduceat(~is_hub[A.indices], A.indptr[:-1], dtype=np.int32) - 1
        return min(core, int(np.count_nonzero(is_hub | (other_neighbours > 0))) + 1)

    def mesh_factor(self, level_width: float | None = None) -> tuple[float, float, float]:
        """An ordering's work, and the factor's entries and operations, as on a mesh whose separators are the levels.

        A graph that is more like a tree costs less.
        """
        n, row = self.core, self.nnz / self.n
        width = (level_width or self.levels.width) * n / self.n
        # A band of that width takes n width² operations. A good ordering leaves a twentieth of them in a solid, and
        # in a plane about n width for each entry of a row (George 1973). Either can be off by a factor of five.
        flops = n * width * min(width / 20 + 10 + row / 2, width) + n * row**2
        fill = n * min(math.log2(width + 1) * (3 + row / 5) + width / 20, width) + self.nnz / 2
        # Minimum degree slows down as the cliques that it forms grow.
        return COST_MODELS["analysis"](self.n, self.nnz) + n * width / 2, fill, flops

    @cached_property
    def sparse(self) -> Cost:
        ordering, fill, flops = self.mesh_factor()
        return sparse_cost(self.n, self.nnz, fill, flops)._replace(analysis=ordering)

    @cached_property
    def simplicial(self) -> Cost:
        return simplicial_cost(self.n, self.nnz, *self.mesh_factor()[1:])

    @property
    def is_mesh(self) -> bool:
        """Whether the levels are a fair guide to the fill. On a graph like a tree, they show far too much."""
        return self.depth > 2 * math.log2(self.n)

    @cached_property
    def is_banded(self) -> bool:
        band = self.band.cost.total
        if self.is_narrow or band < simplicial_cost(self.n, self.nnz, self.nnz / 2, 0).total:
            return True
        return band < min(self.sparse.total, self.simplicial.total)

    @property
    def may_be_simplicial(self) -> bool:
        """Whether our own ordering is worth a try."""
        return not self._has_long_columns and (not self.is_mesh or self.simplicial.total < self.sparse.total)

    def rule_out_simplicial(self, supernodal: Cost) -> None:
        """Record that our own ordering has lost to this cost, which is infinite if it was given up."""
        self._has_long_columns, self.ordered = True, supernodal if supernodal.total < math.inf else self.ordered

    def expected(self) -> Cost:
        """The cost of the factorisation that is likely to be chosen."""
        if self.is_banded:
            return self.band.cost
        if self.ordered:
            return self.ordered
        if self._has_long_columns:
            return self.sparse
        return min(self.simplicial, self.sparse, key=lambda cost: cost.total)
