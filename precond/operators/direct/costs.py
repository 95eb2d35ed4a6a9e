"""What a factorisation would cost, from cheap probes of the matrix's graph."""

import math
from functools import cache, cached_property
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ...inputs import CheckedMatrix, check_matrix
from ...inputs.sparse import patterns_are_alike
from ...kernels import probes
from ...submatrix.columns.adaptive import real_form
from ..rates import RATES

_SUPERLU = 4  # times rslab's cost
_LONGEST_BAND = 3e9  # about 1.5 s: SciPy holds the GIL in LAPACK, and Ctrl-C waits for it
_WIDEST_BAND = 1000  # diagonals: even half as many would lose to a sparse factorisation
_ALWAYS_NARROW = 16  # diagonals: no other factorisation is faster, however long this one takes


class Cost(NamedTuple):
    analysis: float
    factor: float
    solve: float
    nbytes: float

    @property
    def total(self) -> float:
        """For one answer and the estimate of its error."""
        return self.analysis + self.factor + 2 * self.solve


def band_cost(n: int, width: int) -> Cost:
    factor = RATES["band_factor"](n, width)
    factor = math.inf if factor > _LONGEST_BAND and width > _ALWAYS_NARROW else factor
    return Cost(0, factor, RATES["band_solve"](n, width), 8.0 * n * (width + 5))


def sparse_cost(n: int, nnz: int, fill: float, flops: float) -> Cost:
    slower = 1 if has_rslab() else _SUPERLU
    return Cost(
        RATES["analysis"](n, nnz),
        slower * RATES["sparse_factor"](n, fill, flops),
        RATES["sparse_solve"](n, fill),
        250.0 * n + 30 * nnz + 6 * fill * (1 + slower),
    )


@cache
def has_rslab() -> bool:
    return find_spec("rslab") is not None


class Levels(NamedTuple):
    """A breadth-first search from the edge of the graph. Each of its levels is a separator."""

    place: np.ndarray
    bandwidth: int
    depth: int  # about the diameter
    width: float  # of the level that a typical unknown lies in


class Graph:
    """The probes of one pattern, each made when it is first asked for. A complex matrix counts as its real form."""

    def __init__(self, matrix: CheckedMatrix) -> None:
        self.matrix, parts = matrix, 1 + matrix.is_complex
        self.n, self.nnz = parts * matrix.n, parts**2 * len(matrix.csr.indices)
        reach = np.arange(matrix.n, dtype=np.int32) - matrix.csr.indices.take(matrix.csr.indptr[:-1])
        self.bandwidth = parts * (int(reach.max()) + 1) - 1
        self.ordered: Cost | None = None  # as an ordering has shown it, of this pattern or one much like it

    @cached_property
    def real(self) -> CheckedMatrix:
        return check_matrix(real_form(self.matrix.csr)) if self.matrix.is_complex else self.matrix

    @cached_property
    def levels(self) -> Levels:
        # Minimum degree orders dense rows last, from about this length on.
        longest, first = int(10 * math.sqrt(self.n)), int(np.diff(self.real.csr.indptr).argmin())
        place, order, widths = np.empty((3, self.n), np.int32)
        # A short row tends to lie on the boundary. A band is worth a second search, from where the first has ended
        # (George and Liu 1979).
        for _ in range(2):
            place.fill(-1)
            count, depth, first, bandwidth = probes.breadth_first(self.real.rows, longest, first, place, order, widths)
            if bandwidth > _WIDEST_BAND:
                break
        sizes = widths[:count].astype(float)
        return Levels(place, bandwidth, depth, float((sizes * sizes).sum()) / self.n)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.real.diagonal()

    @property
    def depth(self) -> int:
        """About the diameter. A narrow band needs no search."""
        return self.n // max(self.bandwidth, 1) if self.bandwidth <= _ALWAYS_NARROW else self.levels.depth

    def own(self) -> None:
        """Make the matrix safe from later changes to the caller's."""
        self.matrix = self.matrix.owned()
        if not self.matrix.is_complex:
            self.real = self.matrix

    def take_probes(self, other: "Graph") -> None:
        """Of an earlier matrix, as far as they hold for this one."""
        if self.matrix.is_complex or other.matrix.is_complex:
            return
        is_same = self.matrix.has_pattern_of(other.matrix)
        if is_same and "levels" in vars(other):
            self.levels = other.levels
        if other.ordered is not None and (is_same or patterns_are_alike(self.matrix.csr, other.matrix.csr)):
            self.ordered = other.ordered

    @cached_property
    def least(self) -> Cost:
        """A lower bound that needs no search: no band is narrower than half a row."""
        return band_cost(self.n, self.nnz // (2 * self.n))

    @cached_property
    def band(self) -> tuple[Cost, bool]:
        """The cost of a banded factorisation, and whether the unknowns are reordered for it."""
        natural = band_cost(self.n, self.bandwidth)
        if natural.total < 2 * self.least.total or self.bandwidth <= self.levels.bandwidth:
            return natural, False
        return band_cost(self.n, self.levels.bandwidth), True

    def mesh_factor(self) -> tuple[float, float, float]:
        """An ordering's work, and the factor's entries and operations, as on a mesh whose separators are the levels.

        A graph that is more like a tree costs less.
        """
        # Chains and leaves are eliminated without fill, and leave at most two unknowns for each independent cycle.
        n, row = min(self.n, max(self.nnz - 3 * self.n, 0) + 1), self.nnz / self.n
        width = self.levels.width * n / self.n
        # A band of that width takes n width² operations. A good ordering leaves a twentieth of them in a solid, and
        # in a plane about n width for each entry of a row (George 1973). Either can be off by a factor of five.
        flops = n * width * min(width / 20 + 10 + row / 2, width) + n * row**2
        fill = n * min(math.log2(width + 1) * (3 + row / 5) + width / 20, width) + self.nnz / 2
        # Minimum degree slows down as the cliques that it forms grow.
        return RATES["analysis"](self.n, self.nnz) + n * width / 2, fill, flops

    @cached_property
    def sparse(self) -> Cost:
        ordering, fill, flops = self.mesh_factor()
        return sparse_cost(self.n, self.nnz, fill, flops)._replace(analysis=ordering)

    @cached_property
    def is_banded(self) -> bool:
        band = self.band[0].total
        return band < sparse_cost(self.n, self.nnz, self.nnz / 2, 0).total or band < self.sparse.total

    def expected(self) -> Cost:
        return self.band[0] if self.is_banded else self.ordered or self.sparse
