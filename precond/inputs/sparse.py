"""Any matrix as CSR with 32-bit indices, without trusting its index arrays."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, TooLargeError
from ..kernels import structure
from ..kernels.layout import Rows
from ..parallel.threads import serially

MAX_INDEX = 2**31 - 1
_BAND = 1 << 24  # entries counted between two chances for Ctrl-C
_SAMPLED_ROWS, _ALIKE = 32, 0.75


def working_type(dtype: np.dtype) -> type:
    return np.complex128 if dtype.kind == "c" else np.float64


def numeric_array(values: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind not in "biufc":
        found = f"an array of {array.dtype}" if array.ndim else type(values).__name__
        raise TypeError(f"{name} must be an array of real or complex numbers, not {found}")
    return array


def band_edges(starts: np.ndarray, count: int) -> list[int]:
    """The rows that bound `count` bands with about equal numbers of entries, from 0 to n. A band may be empty."""
    entries = (int(starts[-1]) * np.arange(1, count) // count).astype(starts.dtype)
    return [0, *starts.searchsorted(entries).tolist(), len(starts) - 1]


def compressed(kind: type, shape: tuple[int, int], starts: np.ndarray, indices: np.ndarray, values: np.ndarray) -> Any:
    """A csr_array or csc_array on arrays that are known to be right, without SciPy's checks and casts."""
    matrix = kind.__new__(kind)  # type: ignore[call-overload]
    matrix.__dict__.update(_TEMPLATE, _shape=shape, indptr=starts, indices=indices, data=values)
    return matrix


_TEMPLATE = dict(vars(sp.csr_array((1, 1))))


def diagonal_positions(A: sp.csr_array, row_numbers: np.ndarray) -> np.ndarray:
    """Return the index in `A.data` of each row's diagonal entry, which must be stored.

    A may hold only some rows of a square matrix. `row_numbers` says which, and so in which columns their diagonal lies.
    """
    rows = np.repeat(row_numbers.astype(np.int32), np.diff(A.indptr))
    return np.flatnonzero(A.indices == rows).astype(np.int32)


def _check_range(indices: np.ndarray, size: int, name: str) -> None:
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise InputError(f"{name}'s index arrays must be vectors of integers; build it anew")
    if indices.size and (indices.min() < 0 or indices.max() >= size):
        place = np.flatnonzero((indices < 0) | (indices >= size))[0]
        raise InputError(
            f"{name} has index {indices[place]} at stored entry {place}, out of range 0 to {size - 1}; "
            "check that its indices count from zero"
        )


def check_structure(A: Any, name: str) -> None:
    """SciPy's own conversions crash on index arrays that were changed after construction."""
    if A.format == "coo":
        for indices, size in zip(A.coords, A.shape, strict=True):
            _check_range(indices, size, name)
            if indices.shape != A.data.shape:
                raise InputError(f"{name} has {indices.size} indices for {A.data.size} values; build it anew")
    elif A.format in ("csr", "csc", "bsr"):
        major, minor = A.shape[::-1] if A.format == "csc" else A.shape
        if A.format == "bsr":
            major, minor = major // A.blocksize[0], minor // A.blocksize[1]
        starts = A.indptr
        with suppress(TypeError):  # Unusual arrays take the slow way, as do faults, which it can name.
            if len(starts) == major + 1 and structure.is_compressed(starts, A.indices[: len(A.data)], minor):
                return
        if (
            starts.dtype.kind not in "iu"
            or starts.shape != (major + 1,)
            or starts[0] != 0
            or starts[-1] > min(len(A.indices), len(A.data))
            or (starts[1:] < starts[:-1]).any()
        ):
            raise InputError(
                f"{name}'s index pointer (indptr) is out of range: it must have {major + 1} entries "
                f"that rise from 0 to the number of values, {len(A.data)}"
            )
        _check_range(A.indices[: starts[-1]], minor, name)
    elif A.format == "lil" and list(map(len, A.rows)) != list(map(len, A.data)):
        raise InputError(f"{name} has rows with more or fewer indices than values; build it anew")
    elif A.format == "dia" and len(A.offsets) != len(A.data):
        raise InputError(f"{name} has {len(A.offsets)} offsets for {len(A.data)} diagonals; build it anew")


def as_matrix(A: Any, name: str) -> Any:
    """A as a two-dimensional sparse or dense array of numbers."""
    if not sp.issparse(A):
        if hasattr(A, "matvec"):
            raise OperatorError(
                f"{name} is a LinearOperator, but its entries are needed; pass a sparse or dense matrix"
            )
        A = numeric_array(A, name)
    if A.ndim != 2:
        raise InputError(f"{name} must be a square, two-dimensional matrix, but has shape {A.shape}")
    return A


class OperatorError(InputError, TypeError):
    """Both the wrong type and unusable input, so either handler catches it."""


def check_size(count: int, name: str, remedy: str = "divide it by rows with precond.distributed") -> None:
    """Kernels index with 32 bits, and a cast of larger indices would wrap around in silence."""
    if count > MAX_INDEX:
        raise TooLargeError(f"{name} has 2³¹ or more rows or entries; {remedy}")


def index_arrays(A: Any, name: str, remedy: str) -> tuple[np.ndarray, np.ndarray]:
    """The 32-bit pointers and indices of a CSR or CSC matrix that was computed, such as a product."""
    check_size(int(A.indptr[-1]), name, remedy)
    return A.indptr.astype(np.int32, copy=False), A.indices.astype(np.int32, copy=False)


def _entries(A: Any) -> int:
    """At least what CSR would hold, or enough to be past the limit, found without converting."""
    if sp.issparse(A):
        return int(A.data.size if A.format in ("csr", "csc", "coo", "bsr") else A.nnz)
    if A.size <= MAX_INDEX:
        return int(A.size)
    count, step = 0, max(_BAND // A.shape[1], 1)
    for first in range(0, len(A), step):
        if (count := count + int(np.count_nonzero(A[first : first + step]))) > MAX_INDEX:
            break
    return count


def to_csr(A: Any, name: str = "A") -> sp.csr_array:
    """CSR in float64 or complex128 with indices in range. It may be unsorted, and share the caller's memory."""
    A = as_matrix(A, name)
    check_size(max(A.shape), name)
    check_size(_entries(A), name)
    kind = working_type(A.dtype)
    if not sp.issparse(A):
        A = sp.csr_array(A.astype(kind, copy=False))
    check_structure(A, name)
    if A.format == "coo":  # Duplicates are summed in the conversion, which must not be in a narrow type.
        A = sp.coo_array((A.data.astype(kind, copy=False), A.coords), shape=A.shape)
    if A.format != "csr":
        checked = A.format != "lil"
        A = A.tocsr()
        if not checked:
            check_structure(A, name)
    return plain_rows(A, kind)


def plain_rows(A: Any, kind: type) -> sp.csr_array:
    """The checked arrays of a CSR matrix as the kernels take them. Those of a CSC matrix give its transpose."""
    starts, indices, values = A.indptr, A.indices, A.data
    if not len(indices) == len(values) == (count := starts[-1]):
        indices, values = indices[:count], values[:count]
    arrays = _plain(starts, np.int32), _plain(indices, np.int32), _plain(values, kind)
    return compressed(sp.csr_array, A.shape if A.format == "csr" else A.shape[::-1], *arrays)


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    return array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")


def hermitian_part(A: sp.csr_array, sizes: np.ndarray, name: str = "A") -> tuple[sp.csr_array, float, int, int]:
    """(A + Aᴴ) / 2 for sorted rows, the largest |A - Aᴴ| at (i, j) over sizes[i] sizes[j], and that i and j."""
    mirrored, n = to_csr(A.conj(copy=False).T), A.shape[0]
    mean: Rows = Rows(np.empty(n + 1, np.int32), np.empty(2 * A.nnz, np.int32), np.empty(2 * A.nnz, A.dtype))
    both = (Rows(X.indptr, X.indices, X.data) for X in (A, mirrored))
    count, worst, i, j = serially(A.nnz, lambda: structure.mean_of_rows(*both, sizes, mean))
    check_size(count, name)
    for array in mean.indices, mean.values:
        array.resize(count, refcheck=False)
    return compressed(sp.csr_array, A.shape, *mean[:3]), worst, i, j


def patterns_are_alike(A: sp.csr_array, B: sp.csr_array) -> bool:
    """Whether a sample of rows has most of its entries in both, as when a few have cancelled or been added."""
    rows = golden_sample(A.shape[0], _SAMPLED_ROWS).tolist()
    a, b = ({(i, j) for i in rows for j in X.indices[X.indptr[i] : X.indptr[i + 1]].tolist()} for X in (A, B))
    return len(a & b) >= _ALIKE * len(a | b)


def golden_sample(n: int, count: int) -> np.ndarray:
    """Rows in steps of the golden ratio, which no grid's period can match."""
    return (np.arange(1, min(count, n) + 1) * 0.6180339887498949 % 1 * n).astype(np.int32)
