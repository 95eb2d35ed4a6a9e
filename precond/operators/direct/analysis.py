"""What a back end offers: an analysis of the pattern, and then factors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...inputs import CheckedMatrix
from ...kernels.lanes import WIDTH
from ...kernels.layout import aligned_empty
from ...parallel.threads import serially
from .costs import Cost

ORDERINGS = ("band", "amd", "amf", "metis")
OPERATIONS_PER_CALL = 2 * 10**9  # of a kernel, about 0.1 s: then Python gets to see Ctrl-C
_STREAMED = 10  # entries of a factor that a substitution reads in the time of one scattered entry of A

Tally = Callable[[int], None]  # It is told of each run of rows that is finished, from any thread.
EntryReader = Callable[[np.ndarray, np.ndarray], np.ndarray]  # It returns the values at these 32-bit rows and columns.


def no_tally(rows: int) -> None:
    """Ignore a report of finished rows. This is the default `Tally`, for callers that show no progress."""


class Factors(NamedTuple):
    """The factors of a real, definite matrix."""

    solve: Callable[[np.ndarray], np.ndarray]  # a new array, for a real one of shape (n, k)
    least_pivot: float  # over its diagonal entry
    log_det: Callable[[], float]
    half: Callable[[np.ndarray, bool], np.ndarray] | None = None  # W b, or Wᵀ b if true, where W Wᵀ = A⁻¹
    invert: Callable[[Tally], EntryReader] | None = None  # gives A⁻¹ on A's pattern, and destroys the factors


class Analysis(Protocol):
    """An ordering of one pattern."""

    name: str
    ordering: str  # one of ORDERINGS
    cost: Cost
    nbytes: float  # that it holds itself

    @property
    def entries(self) -> int | None:
        """The number of entries that the factor stores, or None if the ordering does not tell."""

    def factorise(self, matrix: CheckedMatrix, shift: float | np.ndarray, tally: Tally = no_tally) -> Factors | None:
        """The factors of a real A with its diagonal times 1 + shift. None if that is not definite."""


class GeneralAnalysis(Protocol):
    """An LU factorisation of one square matrix, ready to be computed."""

    name: str
    is_stable: bool  # It pivots as SciPy's own solvers do, so a small backward error is all that its x has to show.

    def factorise(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """A function that solves for a vector or for columns. None if a pivot is exactly zero."""


def raised_diagonal(matrix: CheckedMatrix, shift: float | np.ndarray) -> np.ndarray:
    return matrix.diagonal() * (1 + shift) if isinstance(shift, np.ndarray) or shift else matrix.diagonal()


class OwnTriangle(NamedTuple):
    """A triangle of our own, with the kernel that solves with it. b may also be one vector."""

    kernel: Callable[..., int]
    L: Any
    order: np.ndarray

    def solve(self, b: np.ndarray, forward: bool = True, backward: bool = True) -> np.ndarray:
        kernel, L, order = self
        b, x, column = np.ascontiguousarray(b, float), np.empty(b.shape), 0
        own = np.empty(len(L.inverses)) if b.size == len(b) else aligned_empty(WIDTH * len(L.inverses))
        sides = (order, b, x, own) if b.ndim == 1 else (order, b.ravel(), x.ravel(), own)
        while column * len(b) < b.size:
            column = serially(len(L.values) // _STREAMED, partial(kernel, L, sides, column, forward, backward))
        return x

    def half(self, b: np.ndarray, is_transposed: bool) -> np.ndarray:
        return self.solve(b, is_transposed, not is_transposed)

    def log_det(self) -> float:
        return -2 * float(np.log(self.L.inverses).sum())

    def factors(self, least_pivot: float) -> Factors:
        return Factors(self.solve, least_pivot, self.log_det, self.half)


def exact_scales(matrix: CheckedMatrix) -> np.ndarray:
    """Powers of two that bring the diagonal near 1. Any other scaling would round A, and lose its least eigenvalues."""
    return np.ldexp(1.0, -(np.frexp(matrix.diagonal())[1] >> 1))
