"""A⁻¹ from the factorisation that suits A."""

import os
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...inputs import CheckedMatrix
from ...inputs.real_form import from_interleaved, interleaved
from ...inputs.sparse import patterns_are_alike
from ..budget import Budget
from ..program import External
from . import singular
from .analysis import Analysis, Factors
from .backends import DEFINITE, Job, analyse, first_analysis
from .costs import Graph
from .rslab_calls import LibraryError
from .supernodal import SupernodalAnalysis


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
    def of(cls, matrix: CheckedMatrix, workers: int, analysis: Analysis, factors: Factors) -> Self:
        """The factorisation with factors of a real, definite matrix that have been computed already."""
        own = cls.__new__(cls)
        own.matrix, own.n, own.workers, own.analysis = matrix, matrix.n, workers, analysis
        own._inverse = singular.Inverse(factors.solve, None, True)
        own._mark_ready()
        return own

    @classmethod
    def ordered(cls, matrix: CheckedMatrix, workers: int, ordering: str) -> Self:
        """The factorisation with one of the ORDERINGS."""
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
            job = Job(graph, DEFINITE, self.workers, budget)
            return self._factorise(graph, budget, first_analysis(job, after=self.analysis.name))
        return self._mark_ready()

    def _mark_ready(self) -> None:
        self.work, self.ordering, self._process = self.analysis.cost.solve, self.analysis.ordering, os.getpid()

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
        """This factorisation's analysis, widened if need be, if it can serve another matrix."""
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
