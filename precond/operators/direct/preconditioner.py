"""The direct stage's M."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...errors import TooLargeError
from ...inputs import CheckedMatrix, check_choice, check_matrix, check_real, check_workers
from ..archive import Archive, Contents, matrix_arrays
from ..base import Preconditioner
from ..budget import Budget, OverBudgetError
from ..nullspace import Projection
from ..program import Step
from .analysis import ORDERINGS
from .costs import Graph
from .factorisation import Factorisation


class DirectPreconditioner(Preconditioner):
    """M = A⁻¹ from a factorisation: our own if A is small or thin, and otherwise rslab's or, without it, SuperLU's.

    For a singular A, M stays positive definite and bounded. A saved or pickled M holds A, and factorises it again.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite or semidefinite. It is copied, never changed.
    workers : int, optional
        Threads. The default is the cores that this process may use.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> M = DirectPreconditioner(diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(3, 3)))
    >>> (M @ [1.0, 1.0, 1.0]).round(12).tolist()
    [1.5, 2.0, 1.5]
    """

    kind, version, is_local = "direct", 2, False

    def __init__(self, A: Any, *, workers: int | None = None) -> None:
        self._set_up(Graph(check_matrix(A).owned()), check_workers(workers))

    @classmethod
    def of(cls, factorisation: Factorisation) -> Self:
        M = cls.__new__(cls)
        M._install(factorisation)
        return M

    @classmethod
    def from_checked(cls, matrix: CheckedMatrix, workers: int, budget: Budget | None = None) -> Self:
        return cls.of(Factorisation(Graph(matrix.owned()), workers, budget))

    def _set_up(self, graph: Graph, workers: int, analysis: Any = None) -> None:
        try:
            self._install(Factorisation(graph, workers, Budget(memory=None), analysis))
        except OverBudgetError as error:
            raise TooLargeError(f"A cannot be factorised, since {error}; use an iterative method") from None

    def _install(self, factorisation: Factorisation) -> None:
        matrix = factorisation.matrix
        super().__init__([Step("out", factorisation, "in")], matrix.n, matrix.csr.dtype, factorisation.workers)
        self.factorisation = factorisation
        self.__dict__.pop("_projection", None)

    @cached_property
    def _projection(self) -> Projection | None:
        """`solve` keeps to the range itself, so this waits for another user."""
        null = self.factorisation.inverse.null
        return None if null is None else Projection.matching(null.Z, self.factorisation.solve)

    def _apply(self, x: np.ndarray) -> np.ndarray:
        x, solve = x.astype(complex if x.dtype.kind == "c" else float, copy=False), self.factorisation.solve
        with np.errstate(under="ignore"):
            return solve(x) if self._projection is None else self._projection.around(solve, x)

    def _apply_to_columns(self, X: np.ndarray) -> np.ndarray:
        return self._apply(X)

    def update(self, A: Any) -> Self:
        """Factorise new values of A, with the old ordering if it fits the pattern. If it fails, M is unchanged."""
        matrix = check_matrix(A)
        self._check_shape(matrix.csr.shape)
        graph = Graph(matrix.owned())
        self._set_up(graph, self.workers, self.factorisation.analysis_for(graph, Budget()))
        return self

    def contents(self) -> Contents:
        matrix = self.factorisation.matrix
        return {"rounding": matrix.rounding, "ordering": self.factorisation.ordering}, matrix_arrays("A", matrix.given)

    @classmethod
    def restore(cls, file: Archive, n: int, workers: int) -> Self:
        matrix = check_matrix(file.rows("A", (n, n)), rounding=check_real(file.header["rounding"], "rounding", 0))
        ordering = check_choice(file.header["ordering"], "ordering", ORDERINGS)
        return cls.of(Factorisation.ordered(replace(matrix, borrowed=False), workers, ordering))
