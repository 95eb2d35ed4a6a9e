"""From the entries that a file stores to the matrix that it means."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..errors import FileFormatError
from .limits import Reading

Array = NDArray[Any]
Stored: TypeAlias = Array | sp.sparray

NO_VALUES = "it holds only a pattern and no values; export the matrix with its values"


def mirrored(values: Any, symmetry: str) -> Any:
    """The values across the diagonal."""
    if symmetry == "skew-symmetric":
        return -values
    return values.conj() if symmetry == "hermitian" else values


def floating(values: Array) -> Array:
    """The values in a native floating type that SciPy's sparse arrays take. Single precision stays."""
    if values.dtype.kind == "b":
        raise FileFormatError(NO_VALUES)
    if values.dtype.kind not in "iufc":
        raise FileFormatError(f"its values are of type {values.dtype}, not numbers; save a numeric array")
    kept = values.dtype.char in "fdFD"
    wide = np.complex128 if values.dtype.kind == "c" else np.float64
    with np.errstate(all="ignore"):  # what overflows is reported later, with its place
        return values.astype(values.dtype.newbyteorder("=") if kept else wide, copy=False)


def check_indices(indices: Array, count: int, what: str, first: int = 0) -> None:
    """SciPy trusts its index arrays, and crashes on a bad one."""
    if indices.ndim != 1 or (indices.dtype.kind not in "iu" and indices.size):
        raise FileFormatError(f"its {what} indices are not a list of integers; export it again")
    outside = np.flatnonzero((indices < first) | (indices >= count + first))
    if outside.size:
        raise FileFormatError(
            f"stored entry {outside[0] + 1} has the {what} index {indices[outside[0]]}, outside {first} to "
            f"{count + first - 1}; export it again"
        )


def expand_pointers(pointers: Array, count: int, entries: int, what: str) -> Array:
    """The row or column of each entry, from checked pointers that start at 0."""
    if pointers.shape == (count + 1,) and pointers.dtype.kind in "iu":
        pointers = pointers.astype(np.int64)
        lengths = np.diff(pointers)
        if pointers[0] == pointers.min() == 0 and pointers[-1] == entries and lengths.min() >= 0:
            return np.repeat(np.arange(count, dtype=np.int32 if count < 2**31 else np.int64), lengths)
    raise FileFormatError(
        f"its {what} pointers do not share {entries} entries among {count} {what}s in order; export it again"
    )


def _summed(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sp.csr_array:
    index = np.int32 if max(shape) < 2**31 else np.int64
    places = rows.astype(index, copy=False), columns.astype(index, copy=False)
    return sp.coo_array((values, places), shape=shape).tocsr()


def _places(A: sp.csr_array) -> sp.csr_array:
    """Where A stores an entry, even a zero."""
    return sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)


def _triangles(stored: sp.csr_array, symmetry: str) -> tuple[sp.csr_array, sp.csr_array]:
    """The lower triangle, and what the upper one says of it."""
    return sp.tril(stored, -1, format="csr"), mirrored(sp.triu(stored, 1).T.tocsr(), symmetry)


def mirror_if_half(stored: sp.csr_array, symmetry: str = "symmetric") -> sp.csr_array:
    """The whole matrix if each pair of entries is stored once, on either side. Otherwise `stored` itself."""
    lower, upper = _triangles(stored, symmetry)
    if _places(lower).multiply(_places(upper)).nnz:
        return stored
    off_diagonal = lower + upper
    return sp.csr_array(off_diagonal + mirrored(off_diagonal.T, symmetry) + sp.triu(sp.tril(stored)))


def lone_triangle(stored: Stored) -> str | None:
    """The side, "lower" or "upper", if a square matrix has values on only one side of its diagonal."""
    rows, columns = stored.nonzero()
    below, above = (rows > columns).any(), (rows < columns).any()
    return None if below == above or stored.shape[0] != stored.shape[1] else "lower" if below else "upper"


def from_both_triangles(stored: sp.csr_array, symmetry: str, claim: str, remedy: str) -> sp.csr_array:
    """The whole matrix from pairs that are stored once, or twice in agreement."""
    if (whole := mirror_if_half(stored, symmetry)) is not stored:
        return whole
    lower, upper = _triangles(stored, symmetry)
    excess = (abs(lower - upper) - 1e-12 * abs(lower)).tocoo()
    if excess.nnz:
        # An entry that cancelled to rounding is small beside its diagonal, not beside itself.
        scale = np.sqrt(abs(stored.diagonal()))
        beyond = excess.data - 1e-14 * scale[excess.row] * scale[excess.col]
        worst = np.argmax(beyond)
        if beyond[worst] > 0:
            i, j = int(excess.row[worst]), int(excess.col[worst])
            raise FileFormatError(
                f"{claim}, but both triangles are stored and they disagree: entry "
                f"({i + 1}, {j + 1}) is {stored[i, j]} and ({j + 1}, {i + 1}) is {stored[j, i]}; {remedy}"
            )
    return stored


def assemble(
    values: Array, rows: Array, columns: Array, shape: tuple[int, int], symmetry: str, reading: Reading
) -> sp.csr_array:
    """The matrix from entries whose indices are in range. Repeats are summed, and a triangle is mirrored."""
    if symmetry != "general" and shape[0] != shape[1]:
        raise FileFormatError(f"a {symmetry} matrix cannot be {shape[0]} x {shape[1]}; correct the header")
    if symmetry == "skew-symmetric" and values[rows == columns].any():
        raise FileFormatError("a skew-symmetric matrix cannot have a non-zero diagonal; correct the header")

    both_triangles, count = False, values.size
    if symmetry != "general":
        below, above = rows > columns, rows < columns
        both_triangles = bool(below.any() and above.any())
        if not both_triangles:
            off = below | above
            values = np.concatenate((values, mirrored(values[off], symmetry)))
            rows, columns = np.concatenate((rows, columns[off])), np.concatenate((columns, rows[off]))
    A = _summed(values, rows, columns, shape)
    if A.nnz < values.size:
        places = np.stack((rows[:count], columns[:count]), axis=1)
        order = np.lexsort(places.T)
        repeats = order[1:][(places[order[1:]] == places[order[:-1]]).all(axis=1)]
        i, j = places[repeats.min()] + 1
        reading.warn(f"repeated entries were summed ({repeats.size:,} of them, the first at ({i}, {j}))")
    if not both_triangles:
        return A
    remedy = "store one triangle, or declare the matrix general"
    return from_both_triangles(A, symmetry, f"the header says {symmetry}", remedy)


def from_indices(values: Array, rows: Array, columns: Array, shape: Any, reading: Reading, first: int = 0) -> Stored:
    """A general matrix, from indices that are not yet checked."""
    if not values.shape == rows.shape == columns.shape:
        raise FileFormatError("its values and indices differ in number; it is damaged or truncated")
    reading.check_memory(48 * values.size)
    check_indices(rows, shape[0], "row", first)
    check_indices(columns, shape[1], "column", first)
    rows, columns = (rows - first, columns - first) if first else (rows, columns)
    return assemble(floating(values), rows, columns, shape, "general", reading)
