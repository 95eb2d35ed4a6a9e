"""The checks that make a matrix fit for the kernels."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, NotPositiveDefiniteError, NotSymmetricError
from ..kernels import structure
from ..kernels.layout import Pattern, Rows
from .sparse import as_matrix, check_size, compressed, to_csr

# What rounding can explain, beside the diagonal: an asymmetry, or a submatrix's negative eigenvalue.
DOUBLE_ROUNDING = 1e-9
SINGLE_ROUNDING = 1e-5


@dataclass(frozen=True)
class CheckedMatrix:
    """A finite, exactly Hermitian matrix with sorted rows and no stored zeros."""

    csr: sp.csr_array
    given: sp.csr_array  # csr itself, unless the caller's matrix was asymmetric by rounding or has empty rows
    upper: np.ndarray  # where each row's diagonal is
    rounding: float = DOUBLE_ROUNDING
    borrowed: bool = False  # the arrays may be the caller's
    numbering: np.ndarray | None = None  # what messages call each row, if this is part of a larger matrix
    stored: Pattern | None = None  # the caller's structure, if it held zeros

    @property
    def n(self) -> int:
        return len(self.upper)

    @property
    def is_complex(self) -> bool:
        return bool(self.csr.data.dtype.kind == "c")

    @property
    def rows(self) -> Rows:
        A = self.csr
        return Rows(A.indptr, A.indices, A.data.view(np.float64), self.upper, 1 + self.is_complex)

    def diagonal(self) -> np.ndarray:
        return self.csr.data.real.take(self.upper)

    def lower_pattern(self) -> Pattern:
        """The lower triangle by columns, which is the upper one by rows."""
        A, starts = self.csr, np.zeros(self.n + 1, np.int32)
        np.cumsum(A.indptr[1:] - self.upper, out=starts[1:])
        structure.upper_rows(A.indptr, A.indices, self.upper, rows := np.empty(starts[-1], np.int32))
        return Pattern(starts, rows)

    @property
    def empty_rows(self) -> np.ndarray:
        """Isolated unknowns of a semidefinite matrix. csr has a diagonal entry for each, and given has none."""
        starts = self.given.indptr
        return np.empty(0, int) if self.given is self.csr else np.flatnonzero(starts[1:] == starts[:-1])

    @property
    def is_rounded_to_single(self) -> bool:
        """Whether all values fit in single precision, and some fill it. Small whole numbers fit, but are exact."""
        bits = self.csr.data.view(np.uint64)
        beyond_single, last_of_single = np.uint64((1 << 29) - 1), np.uint64(0xFF << 29)
        if np.bitwise_or.reduce(bits[:64]) & beyond_single:
            return False
        used = np.bitwise_or.reduce(bits)
        return bool(used & last_of_single and not used & beyond_single)

    def refuse_empty_rows(self) -> None:
        if len(self.empty_rows):
            _check_diagonal(self.given.diagonal().real, "A")

    def has_pattern_of(self, other: "CheckedMatrix") -> bool:
        return np.array_equal(self.csr.indptr, other.csr.indptr) and np.array_equal(self.csr.indices, other.csr.indices)

    def number(self, index: int) -> int:
        return int(index if self.numbering is None else self.numbering[index])

    def owned(self) -> "CheckedMatrix":
        """The same matrix, safe from later changes to the caller's."""
        if not self.borrowed:
            return self
        A = self.given
        given = compressed(sp.csr_array, A.shape, A.indptr.copy(), A.indices.copy(), A.data.copy())
        return replace(self, csr=given if self.csr is A else self.csr, given=given, borrowed=False)

    def scaled(self, factors: np.ndarray) -> "CheckedMatrix":
        """D A D for D = diag(factors)."""
        A = self.csr
        values = A.data * factors.take(A.indices)
        values *= np.repeat(factors, np.diff(A.indptr))
        csr = compressed(sp.csr_array, A.shape, A.indptr, A.indices, values)
        return replace(self, csr=csr, given=csr)


def _place(A: sp.csr_array, position: int) -> tuple[int, int]:
    return int(np.searchsorted(A.indptr, position, side="right")) - 1, int(A.indices[position])


def _refuse_asymmetry(A: sp.csr_array, i: int, j: int, name: str) -> NoReturn:
    is_complex = A.dtype.kind == "c"
    kind, mirror = ("Hermitian", f"{name}.conj().T") if is_complex else ("symmetric", f"{name}.T")
    below, above = sp.tril(A, -1).nnz, sp.triu(A, 1).nnz
    if i == j:
        raise NotSymmetricError(f"{name} is not Hermitian: the diagonal entry {name}[{i}, {i}] = {A[i, i]} is not real")
    worst = f"{name}[{i}, {j}] = {A[i, j]} but {name}[{j}, {i}] = {A[j, i]}"
    if below == 0 or above == 0:
        raise NotSymmetricError(
            f"{name} is not {kind}: only its {'lower' if below else 'upper'} triangle is stored ({worst}); "
            f"mirror it with {name} + {mirror} - scipy.sparse.diags_array({name}.diagonal())"
        )
    raise NotSymmetricError(
        f"{name} is not {kind}: at worst, {worst}. If boundary rows were zeroed, use symmetric elimination: "
        f"zero their columns too, and move those terms to b. If the difference is noise, pass ({name} + {mirror}) / 2"
    )


def _hermitian_part(A: sp.csr_array, rounding: float, definite: bool, name: str) -> sp.csr_array:
    mirrored, n = to_csr(A.conj(copy=False).T), A.shape[0]
    sizes = np.sqrt(abs(A.diagonal()) if definite else (abs(A) + abs(mirrored)).max(axis=1).toarray().ravel())
    mean, values = Pattern(np.empty(n + 1, np.int32), np.empty(2 * A.nnz, np.int32)), np.empty(2 * A.nnz, A.dtype)
    both = Pattern(A.indptr, A.indices), A.data, Pattern(mirrored.indptr, mirrored.indices), mirrored.data
    count, worst, i, j = structure.mean_of_rows(*both, sizes, mean, values)
    if worst > rounding:
        _refuse_asymmetry(A, i, j, name)
    check_size(count, name)
    for array in mean.rows, values:
        array.resize(count, refcheck=False)
    return compressed(sp.csr_array, A.shape, *mean, values)


def _check_diagonal(diagonal: np.ndarray, name: str) -> None:
    if diagonal.min() > 0:
        return
    if diagonal.max() < 0:
        raise NotPositiveDefiniteError(
            f"every diagonal entry of {name} is negative, so it is not positive definite; "
            f"if it is negative definite, pass -{name} (and -b)"
        )
    i = int(np.argmax(diagonal <= 0))
    fault = "zero or missing" if diagonal[i] == 0 else f"negative ({diagonal[i]})"
    raise NotPositiveDefiniteError(
        f"the diagonal entry {name}[{i}, {i}] is {fault}, so {name} is not positive definite; "
        f"remove or constrain unknown {i}, or use a solver for indefinite systems"
    )


def _with_diagonal(pattern: Pattern | None) -> Pattern | None:
    if pattern is None:
        return None
    n = len(pattern.starts) - 1
    union = to_csr(sp.csr_array((np.ones(len(pattern.rows)), pattern.rows, pattern.starts), (n, n)) + sp.eye_array(n))
    return Pattern(union.indptr, union.indices)


def check_matrix(A: Any, *, definite: bool = True, name: str = "A", rounding: float | None = None) -> CheckedMatrix:
    """Check and normalise a matrix, leaving the caller's unchanged.

    If definite, the diagonal must be positive, except in empty rows.
    """
    if isinstance(A, CheckedMatrix):
        return A
    A = as_matrix(A, name)
    n = A.shape[0]
    if A.shape[1] != n:
        raise InputError(f"{name} must be square, but has shape {A.shape}; for least squares, pass {name}.T @ {name}")
    if n == 0:
        raise InputError(f"{name} is empty (0 × 0); it needs at least one row")
    rounding = rounding or (SINGLE_ROUNDING if A.dtype.char in "efF" else DOUBLE_ROUNDING)
    # The arrays of a Hermitian CSC matrix are those of its conjugate in CSR, so it needs no conversion.
    flipped = sp.issparse(A) and A.format == "csc" and A.dtype.kind != "c"
    csr = to_csr(compressed(sp.csr_array, A.shape, A.indptr, A.indices, A.data) if flipped else A, name)
    borrowed = sp.issparse(A) and A.format in ("csr", "csc")
    upper = np.empty(n, np.int32)
    finding = structure.inspect(csr.indptr, csr.indices, csr.data, upper)
    stored = None
    if finding == structure.UNTIDY:
        csr, borrowed = csr.copy() if borrowed else csr, False
        csr.sum_duplicates()
        if not csr.data.all():
            stored = Pattern(csr.indptr.copy(), csr.indices.copy())
            csr.eliminate_zeros()
        finding = structure.inspect(csr.indptr, csr.indices, csr.data, upper)
    if finding not in (structure.CLEAN, structure.NOT_POSITIVE) and flipped:
        csr, borrowed = to_csr(csr.T), False
    if finding == structure.NOT_FINITE:
        position = int(np.argmin(np.isfinite(csr.data)))
        raise InputError(
            f"{name}{list(_place(csr, position))} is {csr.data[position]}; "
            "every entry must be finite, not NaN or infinite"
        )
    given = csr
    if definite and finding != structure.CLEAN:
        diagonal = csr.diagonal().real
        if diagonal.max() > 0 and (empty := csr.indptr[1:] == csr.indptr[:-1]).any():
            filler = sp.diags_array(diagonal.max() * empty)
            csr, diagonal, stored = to_csr(csr + filler), diagonal + filler.diagonal(), _with_diagonal(stored)
            finding = structure.inspect(csr.indptr, csr.indices, csr.data, upper)
        _check_diagonal(diagonal, name)
    if finding == structure.NOT_HERMITIAN:
        csr = _hermitian_part(csr, rounding, definite, name)
        structure.inspect(csr.indptr, csr.indices, csr.data, upper)
    return CheckedMatrix(csr, given, upper, rounding, borrowed, stored=stored)
