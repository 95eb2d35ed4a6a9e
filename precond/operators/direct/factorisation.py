"""A⁻¹ from a factorisation, kept definite and bounded where A is singular."""

import math
import os
from contextlib import suppress
from typing import Any, Self

import numpy as np

from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ...inputs.sparse import patterns_are_alike
from ...parallel.threads import in_slices
from ..budget import Budget
from ..nullspace import DOUBLE, SINGLE, NullSpace, plain_null_space, rayleigh_quotient
from ..program import External
from .analysis import Analysis, Factor
from .band import BandAnalysis
from .costs import Graph
from .superlu import SuperLUAnalysis
from .supernodal import LibraryError, SupernodalAnalysis

_LEAST_SHIFT = 64 * DOUBLE  # above what rounding does to a null vector's eigenvalue, at unit diagonal
_LARGEST_FILTER = 1e-4


def analyse(graph: Graph, workers: int, budget: Budget, ordering: str | None = None) -> Analysis:
    """By the library that suits the graph. The budget pays for the ordering alone."""
    if ordering == "band" or (not ordering and graph.is_banded and budget.fits(graph.band[0].nbytes)):
        return BandAnalysis(graph)
    try:
        return SupernodalAnalysis(graph, workers, budget, ordering)
    except LibraryError:
        return SuperLUAnalysis(graph)


class Factorisation(External):
    """With S = (A + δ I)⁻¹ at unit diagonal, it applies one of three operators.

    - S with δ = 0, if A is definite.
    - Π S Π + (I - Π), if A's null vectors are constants on components. Π projects on the range.
    - S A S + γ I, for any other null space. It turns an eigenvalue λ ≫ δ into 1/λ, and one of rounding's size into γ.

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
        self._real, self._scales = graph.real, 1 / np.sqrt(graph.diagonal)
        self._null: NullSpace | None = None
        self._floor = 0.0
        try:
            self._factor = self._bounded_factor(graph)
        except LibraryError:
            return self._factorise(graph, budget, SuperLUAnalysis(graph))
        self.work = self.analysis.cost.solve * (2 if self._floor else 1)
        self.ordering, self._process = self.analysis.ordering, os.getpid()
        return None

    def _definite_factor(self, shift: float) -> tuple[Factor, float]:
        """With the least shift that serves, from this one to the largest that rounding explains."""
        largest = 10 * SINGLE if self.matrix.is_rounded_to_single else 0
        largest = max(largest, self.matrix.rounding, shift)
        while (factor := self.analysis.factorise(self._real, self._scales, shift)) is None:
            if shift >= largest:
                raise NotPositiveDefiniteError("A is not positive definite: its factorisation has a negative pivot")
            shift = min(300 * shift, largest) if shift else _LEAST_SHIFT
        return factor, shift

    def _bounded_factor(self, graph: Graph) -> Factor:
        precision = SINGLE if self.matrix.is_rounded_to_single else DOUBLE
        real, shift = self._real, 0.0
        null = plain_null_space(real, float(real.csr.data.sum() / graph.diagonal.sum()))
        factor = None if null else self.analysis.factorise(real, self._scales, 0.0)
        # A null vector's pivot is its rounding errors, summed over up to n unknowns.
        if factor is not None and factor.least_pivot > 8 * precision * real.n:
            return factor
        null = NullSpace(real) if null is None else null
        self._null = null if len(null) else None
        if factor is None or len(null):
            factor = None  # Its memory is free before the next is made.
            factor, shift = self._definite_factor(SINGLE if not null.is_exact else _LEAST_SHIFT)
        self._factor, noise = factor, max(precision / 4, 4 * DOUBLE)
        v = np.random.default_rng(0).standard_normal((self._real.n, 1)) / self._scales[:, None]
        for _ in range(2):  # Inverse iteration finds the least eigenvalue that is left.
            v = self._apply(v / abs(v).max())
            v = v / abs(v).max() / self._scales[:, None] ** 2
        least = rayleigh_quotient(self._real, v[:, 0] * self._scales**2)
        if least > noise:
            return factor
        del factor, self._factor
        noise = max(noise, abs(least), shift / 16)
        factor, shift = self._definite_factor(min(30 * math.sqrt(noise), _LARGEST_FILTER))
        self._null, self._floor = None, 4 * noise / shift**2
        return factor

    def _shifted_solve(self, b: np.ndarray) -> np.ndarray:
        x = self._factor.solve(self._scaled(b, np.empty(b.shape)))
        return self._scaled(x, x)

    def _scaled(self, b: np.ndarray, out: np.ndarray) -> np.ndarray:
        in_slices(lambda rows: np.multiply(b[rows], self._scales[rows, None], out=out[rows]), out, self.workers)
        return out

    def _apply(self, b: np.ndarray) -> np.ndarray:
        if self._floor:
            filtered = self._shifted_solve(self._real.csr @ self._shifted_solve(b))
            return filtered + self._floor * self._scales[:, None] ** 2 * b
        if self._null is None:
            return self._shifted_solve(b)
        outside = self._null.part(b)
        x = self._shifted_solve(b - outside)
        return x - self._null.part(x) + self._scales.min() ** 2 * outside

    def solve(self, b: np.ndarray) -> np.ndarray:
        if self._process != os.getpid():
            # Threads that share this object may race here: each builds its own, and they are alike.
            vars(self).update(vars(self.ordered(self.matrix, self.workers, self.ordering)))
        columns = b.reshape(self.n, -1)
        if self.matrix.is_complex:
            x = self._apply(np.stack([columns.real, columns.imag], axis=1).reshape(2 * self.n, -1))
            return (x[::2] + 1j * x[1::2]).reshape(b.shape)
        if b.dtype.kind == "c":
            x = self._apply(np.ascontiguousarray(columns, np.complex128).view(np.float64))
            return np.ascontiguousarray(x).view(np.complex128).reshape(b.shape)
        return self._apply(columns).reshape(b.shape)

    @property
    def is_singular(self) -> bool:
        return self._process is not None and (self._null is not None or self._floor > 0)

    def analysis_for(self, graph: Graph) -> Analysis | None:
        """This one's, as far as it serves another matrix."""
        matrix = graph.matrix
        if matrix.is_complex or self.matrix.is_complex or self._process != os.getpid():
            return None
        if matrix.has_pattern_of(self.matrix):
            return self.analysis
        if isinstance(self.analysis, SupernodalAnalysis) and patterns_are_alike(matrix.csr, self.matrix.csr):
            with suppress(LibraryError):
                return self.analysis.widened(graph)
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("matrix", "n", "workers", "work", "ordering")} | {
            "_process": None
        }
