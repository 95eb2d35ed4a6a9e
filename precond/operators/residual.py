"""b - A x free of the product's rounding, with the sizes by which it is judged. Vectors are columns."""

import numpy as np
import scipy.sparse as sp

from ..inputs import CheckedMatrix
from ..inputs.real_form import from_interleaved, interleaved, real_form
from ..kernels import residual as kernels
from ..kernels.lanes import WIDTH
from ..kernels.layout import Rows
from ..parallel.threads import run_tasks
from .partition import partition_of

_CHUNK = 1 << 18  # entries for one task. It does not depend on the threads, so neither do the sums.


def accurate_residual(
    A: sp.csr_array, diagonal: np.ndarray, b: np.ndarray, x: np.ndarray, workers: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """r, and for each column the sizes that `kernels.residual` lists. b and x are C-ordered, and of one type.

    A may be a block of rows, with the unknowns that they reach in x. The length is then of x's first rows.
    """
    n, columns = b.shape
    if b.dtype.kind == "c":
        return _complex_residual(A, diagonal, b, x)
    if columns not in (1, WIDTH):
        each = [accurate_residual(A, diagonal, b[:, [k]].copy(), x[:, [k]].copy(), workers) for k in range(columns)]
        return np.hstack([r for r, _ in each]), np.hstack([sizes for _, sizes in each])
    kernel, chunks = kernels.residual if columns == 1 else kernels.block_residual, len(A.data) // _CHUNK + 1
    r, sizes = np.empty((n, columns)), np.zeros((chunks, kernels.SIZE_ROWS, columns))
    operands = Rows(A.indptr, A.indices, A.data), diagonal, b.ravel(), x.ravel()

    def run(chunk: int) -> None:
        kernel(*operands, n * chunk // chunks, n * (chunk + 1) // chunks, r.ravel(), sizes[chunk].ravel())

    if chunks == 1:
        run(0)
        return r, sizes[0]
    run_tasks(lambda: run, range(chunks), workers)
    total = sizes.sum(axis=0)
    total[kernels.BACKWARD] = sizes[:, kernels.BACKWARD].max(axis=0)
    return r, total


def _complex_residual(
    A: sp.csr_array, diagonal: np.ndarray, b: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    parts, sizes = accurate_residual(real_form(A), diagonal.repeat(2), interleaved(b), interleaved(x))
    r = from_interleaved(parts)
    underflow = kernels.TINY * np.maximum(diagonal, kernels.LARGE)[:, None]
    sizes[kernels.BACKWARD] = (abs(r) / (abs(A) @ abs(x) + abs(b) + underflow)).max(axis=0, initial=0)
    return r, sizes


def accurate_product(matrix: CheckedMatrix, W: np.ndarray) -> np.ndarray:
    """A W, right even where its terms cancel."""
    W = np.ascontiguousarray(W, np.result_type(W, matrix.csr.dtype))
    return -accurate_residual(matrix.given, matrix.diagonal(), np.zeros_like(W), partition_of(matrix).with_ghosts(W))[0]


def accurate_row_sums(matrix: CheckedMatrix) -> np.ndarray:
    """A times the vector of ones, summed with compensation so that cancellation loses no digits."""
    A = matrix.given
    sums = np.empty(matrix.n, A.dtype)
    rows = Rows(A.indptr, A.indices, A.data.view(np.float64), parts=1 + matrix.is_complex)
    kernels.row_sums(rows, sums.view(np.float64))
    return sums


def column_norms(diagonal: np.ndarray, X: np.ndarray) -> np.ndarray:
    """For each column x: ‖x‖², ‖D⁻¹x‖², and about the largest entry of |D^(-1/2) x|."""
    doubles = np.ascontiguousarray(X).view(np.float64)
    kernels.column_norms(diagonal, doubles, norms := np.zeros((3, doubles.shape[1])))
    return norms[:, ::2] + norms[:, 1::2] if X.dtype.kind == "c" else norms
