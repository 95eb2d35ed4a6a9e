"""Incomplete Cholesky without fill, IC(0): the factor, and the preconditioner that `solve` may take."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..constants import SINGLE, incomplete_step_work
from ..errors import NotPositiveDefiniteError
from ..inputs import CheckedMatrix, check_matrix, check_real, check_workers
from ..kernels import incomplete as kernels
from ..kernels.lanes import WIDTH
from ..kernels.layout import Rows
from ..parallel.threads import serially
from .archive import Archive, Contents
from .base import BLOCKS_FROM, Preconditioner
from .program import External, Step

FIRST_SHIFT = 1e-3
_WORK_PER_CALL = 5 * 10**7  # multiply-adds, about 0.1 s: then Python gets to see Ctrl-C
_LEAST_PIVOT = SINGLE  # of its diagonal entry: a smaller one may stand for a null vector, which M must not amplify


class Triangle(NamedTuple):
    """A lower triangle by sorted rows, each of which ends in its diagonal entry."""

    starts: np.ndarray  # uint64
    columns: np.ndarray  # uint32
    values: np.ndarray

    @classmethod
    def of(cls, matrix: CheckedMatrix, rows: int | None = None) -> "Triangle":
        """Copy the lower triangle of a matrix, or of its first `rows` rows."""
        A, starts = matrix.csr, np.zeros((rows or matrix.n) + 1, np.int64)
        np.cumsum(matrix.upper[:rows] + 1 - A.indptr[: len(starts) - 1], out=starts[1:])
        lower = cls(starts.view(np.uint64), np.empty(starts[-1], np.uint32), np.empty(starts[-1], A.dtype))
        kernels.lower_rows(Rows(A.indptr, A.indices, A.data), *lower)
        return lower


class IncompleteFactor(External):
    """L keeps to A's lower triangle, and L Lᴴ = A + shift · diag(A) on it. It holds the inverses of its diagonal."""

    def __init__(self, L: Triangle, shift: float) -> None:
        self.L, self.shift, self.n = L, shift, len(L.starts) - 1
        self.work = incomplete_step_work(self.n, 2 * len(L.values) - self.n, L.values.dtype.kind == "c")

    @classmethod
    def of(cls, new_triangle: Callable[[], Triangle], least_pivot: float = _LEAST_PIVOT) -> Self:
        """Factorise A, raising its diagonal by the least of 0, 0.1%, 0.2%, 0.4%, ... that avoids a breakdown.

        A pivot under `least_pivot` times its diagonal entry is a breakdown. For a semidefinite A some shift succeeds,
        because a large one makes it diagonally dominant (Manteuffel 1980). Each trial overwrites a new copy of A's
        triangle.
        """
        shift = 0.0
        while not (factor := cls.attempt(lower := new_triangle(), shift, least_pivot)):
            if (shift := max(2 * shift, FIRST_SHIFT)) > 2 * (len(lower.starts) - 1):
                raise NotPositiveDefiniteError("IC(0) finds that A is not positive definite")
        return factor

    @classmethod
    def attempt(cls, lower: Triangle, shift: float, least_pivot: float = _LEAST_PIVOT) -> Self | None:
        """Overwrite the triangle with the factor for one shift. None if that breaks down."""
        row, done = np.zeros(len(lower.starts) - 1, lower.values.dtype), 0
        while 0 <= done < len(row):
            done = kernels.factorise(*lower, shift, least_pivot, row, done, _WORK_PER_CALL)
        return cls(lower, shift) if done >= 0 else None

    def dropped_fill(self, lower: Triangle) -> float:
        """Estimate ‖L Lᴴ - A‖ / ‖A - diag(A)‖: this factor's error over Jacobi's. `lower` is A's lower triangle."""
        return float(kernels.dropped_fill(*lower, self.L.values, np.zeros((3, self.n), lower.values.dtype)))

    def solve(self, b: np.ndarray) -> np.ndarray:
        dtype = np.result_type(b, self.L.values)
        if b.size == self.n:
            z = np.array(b, dtype, order="C")
            serially(len(self.L.values), partial(kernels.substitute, *self.L, z.reshape(self.n)))
            return z
        Z = np.empty(b.shape, dtype)
        width = WIDTH if dtype.kind != "c" and b.shape[1] >= BLOCKS_FROM else 1
        for first in range(0, b.shape[1], width):
            own, block = Z[:, first : first + width], np.zeros((self.n, width), dtype)
            block[:, : own.shape[1]] = b[:, first : first + width]
            kernel, operand = (kernels.substitute_block, block) if width > 1 else (kernels.substitute, block.ravel())
            serially(len(self.L.values), partial(kernel, *self.L, operand))
            own[:] = block[:, : own.shape[1]]
        return Z


class IncompleteCholeskyPreconditioner(Preconditioner):
    """M = (L Lᴴ)⁻¹ for the incomplete Cholesky factor IC(0): what `solve` takes where that is nearly exact.

    Where the factorisation breaks down, A's diagonal is raised until it does not. It is applied on one thread.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite or semidefinite.
    workers : int, optional
        Threads for the products with A, when `precond.cg` is given this M.

    Attributes
    ----------
    shift : float
        The share by which the diagonal was raised.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> M = IncompleteCholeskyPreconditioner(diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(3, 3)))
    >>> (M @ [1.0, 1.0, 1.0]).round(12).tolist(), M.shift
    ([1.5, 2.0, 1.5], 0.0)
    """

    kind, version = "ic0", 3

    def __init__(self, A: Any, *, workers: int | None = None) -> None:
        matrix = check_matrix(A, workers=workers)
        self._install(IncompleteFactor.of(partial(Triangle.of, matrix)), check_workers(workers))

    @classmethod
    def of(cls, factor: IncompleteFactor, workers: int) -> Self:
        M = cls.__new__(cls)
        M._install(factor, workers)
        return M

    def _install(self, factor: IncompleteFactor, workers: int) -> None:
        super().__init__([Step("out", factor, "in")], factor.n, factor.L.values.dtype, workers)
        self.factor, self.shift = factor, factor.shift

    def _apply(self, x: np.ndarray) -> np.ndarray:
        return self.factor.solve(x.astype(complex if x.dtype.kind == "c" else float, copy=False))

    def _apply_to_columns(self, X: np.ndarray) -> np.ndarray:
        return self._apply(X)

    def update(self, A: Any) -> Self:
        """Factorise another matrix of the same size. If it fails, M is unchanged."""
        matrix = check_matrix(A, workers=self.workers)
        self._check_shape(matrix.csr.shape)
        self._install(IncompleteFactor.of(partial(Triangle.of, matrix)), self.workers)
        return self

    def contents(self) -> Contents:
        starts, columns, values = self.factor.L
        arrays = {"L_indptr": starts.astype(np.int32), "L_indices": columns.astype(np.int32), "L_data": values}
        return {"shift": self.shift}, arrays

    @classmethod
    def restore(cls, file: Archive, n: int, workers: int) -> Self:
        L = file.rows("L", (n, n))
        if not (L.has_canonical_format and np.diff(L.indptr).all() and (L.indices[L.indptr[1:] - 1] == range(n)).all()):
            raise ValueError("its L is not a lower triangle with a full diagonal")
        values = L.data.astype(np.result_type(L.data, float))
        rows = Triangle(L.indptr.astype(np.uint64), L.indices.astype(np.uint32), values)
        return cls.of(IncompleteFactor(rows, check_real(file.header["shift"], "shift", 0)), workers)
