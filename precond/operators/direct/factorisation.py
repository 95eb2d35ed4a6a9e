"""A⁻¹ from the factorisation that suits A."""

import math
import os
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...inputs import CheckedMatrix
from ...inputs.sparse import patterns_are_alike
from ...submatrix.columns.adaptive import from_interleaved, interleaved
from ..budget import Budget
from ..program import External
from . import singular
from .analysis import Analysis, Factors
from .band import BandAnalysis
from .costs import Graph, sparse_cost
from .rslab_calls import LibraryError
from .simplicial import SimplicialAnalysis
from .superlu import SuperLUAnalysis
from .supernodal import SupernodalAnalysis


def analyse(graph: Graph, workers: int, budget: Budget, ordering: str | None = None) -> Analysis:
    """In the way that suits the graph. The budget pays for the ordering alone."""
    if ordering == "band" or (not ordering and graph.is_banded and budget.fits(graph.band.cost.nbytes)):
        return BandAnalysis(graph.band)
    if ordering == "amd" or (not ordering and graph.may_be_simplicial):
        own = SimplicialAnalysis(graph.real, budget, math.inf if ordering else graph.sparse.total)
        rival = math.inf if ordering else sparse_cost(graph.n, graph.nnz, own.fill, own.flops).total
        if own.cost.factor + 2 * own.cost.solve < rival:
            return own
        ordering = None
    try:
        return SupernodalAnalysis(graph, workers, budget, ordering)
    except LibraryError:
        return SuperLUAnalysis(graph, budget)


class Factorisation(External):
    """A⁻¹, on the range if A is singular.

    A library's factor neither pickles nor survives a fork. It is computed again when needed: to the same bits, unless
    its ordering was that of a wider pattern.
    """

    def __init__(
        self, graph: Graph, workers: int, budget: Budget | None = None, analysis: Analysis | None = None
    ) -> None:
        """The graph's matrix must be owned. An analysis must hold its pattern."""
        self.matrix, self.n, self.workers = graph.matrix, graph.matrix.n, workers
        self._factorise(graph, budget or Budget(), analysis)

    @classmethod
    def ordered(cls, matrix: CheckedMatrix, workers: int, ordering: str) -> Self:
        graph = Graph(matrix)
        return cls(graph, workers, analysis=analyse(graph, workers, Budget(), ordering))

    def _factorise(self, graph: Graph, budget: Budget, analysis: Analysis | None) -> None:
        self.analysis = analysis or analyse(graph, self.workers, budget)
        graph.ordered = self.analysis.cost if self.analysis.cost.analysis else graph.ordered
        budget.hold(self.analysis.cost.nbytes)
        budget.spend(self.analysis.cost.factor)
        try:
            self._inverse = singular.inverse(self.matrix, partial(self._factors, graph), graph.null)
        except LibraryError:
            return self._factorise(graph, budget, SuperLUAnalysis(graph, budget))
        self.work, self.ordering, self._process = self.analysis.cost.solve, self.analysis.ordering, os.getpid()
        return None

    def _factors(self, graph: Graph, shift: float | np.ndarray) -> Factors | None:
        """A complex matrix is factorised in its real form."""
        if not self.matrix.is_complex:
            return self.analysis.factorise(self.matrix, shift)
        factors = self.analysis.factorise(graph.real, np.repeat(shift, 2) if np.ndim(shift) else shift)

        def solve(b: np.ndarray) -> np.ndarray:
            return from_interleaved(factors.solve(interleaved(b)))  # type: ignore[union-attr]

        return factors and factors._replace(solve=solve)

    @property
    def inverse(self) -> singular.Inverse:
        if self._process != os.getpid():
            # Threads that share this object may race here: each builds its own, and they are alike.
            vars(self).update(vars(self.ordered(self.matrix, self.workers, self.ordering)))
        return self._inverse

    def solve(self, b: np.ndarray) -> np.ndarray:
        """For a singular A, b must be in the range, and x is one of the solutions."""
        if len(b) != self.n:
            raise InputError(f"b has shape {b.shape}, but the factors have {self.n} rows")
        columns = b.reshape(self.n, -1)
        if b.dtype.kind == "c" and not self.matrix.is_complex:
            x = self.inverse.apply(np.ascontiguousarray(columns, np.complex128).view(np.float64))
            return np.ascontiguousarray(x).view(np.complex128).reshape(b.shape)
        return self.inverse.apply(columns).reshape(b.shape)

    @property
    def nbytes(self) -> float:
        return self.analysis.cost.nbytes if self._process is not None else 0

    def is_of(self, matrix: CheckedMatrix) -> bool:
        own = self.matrix
        return own is matrix or (np.array_equal(own.csr.data, matrix.csr.data) and own.has_pattern_of(matrix))

    def analysis_for(self, graph: Graph, budget: Budget) -> Analysis | None:
        """This one's, as far as it serves another matrix."""
        matrix = graph.matrix
        if matrix.is_complex or self.matrix.is_complex or self._process != os.getpid():
            return None
        if matrix.has_pattern_of(self.matrix):
            return self.analysis
        if isinstance(self.analysis, SupernodalAnalysis) and patterns_are_alike(matrix.csr, self.matrix.csr):
            with suppress(LibraryError):
                return self.analysis.widened(graph, budget)
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("matrix", "n", "workers", "work", "ordering")} | {
            "_process": None
        }
