"""The checks that make a matrix fit for the kernels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, NotPositiveDefiniteError, NotSymmetricError
from ..kernels import structure
from ..kernels.layout import Pattern, Rows
from .inspection import Survey, inspect, tidied
from .sparse import as_matrix, check_size, check_structure, compressed, hermitian_part, plain_rows, to_csr, working_type

# What rounding can explain, beside the diagonal: an asymmetry, or a submatrix's negative eigenvalue.
DOUBLE_ROUNDING = 1e-9
SINGLE_ROUNDING = 1e-5

_NO_ROWS = np.empty(0, int)
_ANY_MATRIX = "precond.spsolve solves any square system"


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
        """A's diagonal, as real numbers. The array may be shared, and must not be changed."""
        known: np.ndarray | None = vars(self).get("_diagonal")
        return self.csr.data.real.take(self.upper) if known is None else known

    def knowing(self, survey: Survey | None) -> Self:
        """Keep what the check has found on its way, which spares later passes over the matrix. Returns self."""
        if survey is not None:
            survey.diagonal.flags.writeable = False
            vars(self).update(_diagonal=survey.diagonal, constant_energy=float(survey.total / survey.diagonal.sum()))
        return self

    @cached_property
    def constant_energy(self) -> float:
        """A constant's Rayleigh quotient, the sum of all entries over the trace: D⁻¹A has an eigenvalue this small."""
        return float(self.csr.data.real.sum() / self.diagonal().sum())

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
        return _NO_ROWS if self.given is self.csr else np.flatnonzero(starts[1:] == starts[:-1])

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
            _check_diagonal(self.given, self.rounding, "A")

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
        csr = given if self.csr is A else self.csr
        own = CheckedMatrix(csr, given, self.upper, self.rounding, False, self.numbering, self.stored)
        vars(own).update({name: vars(self)[name] for name in ("_diagonal", "constant_energy") if name in vars(self)})
        return own

    def scaled(self, factors: np.ndarray) -> "CheckedMatrix":
        """D A D for D = diag(factors)."""
        A = self.csr
        values = A.data * factors.take(A.indices)
        values *= np.repeat(factors, np.diff(A.indptr))
        csr = compressed(sp.csr_array, A.shape, A.indptr, A.indices, values)
        return replace(self, csr=csr, given=csr)


def rounding_of(dtype: np.dtype) -> float:
    return SINGLE_ROUNDING if dtype.char in "efF" else DOUBLE_ROUNDING


def refuse_non_finite(A: sp.csr_array, name: str) -> None:
    if not (is_finite := np.isfinite(A.data)).all():
        position = int(np.argmin(is_finite))
        place = [int(np.searchsorted(A.indptr, position, side="right")) - 1, int(A.indices[position])]
        raise InputError(f"{name}{place} is {A.data[position]}; every entry must be finite, not NaN or infinite")


def _disguised(A: sp.csr_array, rounding: float, name: str) -> str | None:
    """The end of a message, if A only hides a Hermitian matrix with a positive diagonal."""
    from .disguise import see_through

    disguise = see_through(A, rounding)
    if disguise is None or not (causes := disguise.causes(name)):
        return None
    return f"The cause: {'; and '.join(causes)}. precond.spsolve takes {name} as it is"


def _refuse_asymmetry(A: sp.csr_array, i: int, j: int, rounding: float, name: str) -> NoReturn:
    is_complex = A.dtype.kind == "c"
    kind, mirror = ("Hermitian", f"{name}.conj().T") if is_complex else ("symmetric", f"{name}.T")
    below, above = sp.tril(A, -1).nnz, sp.triu(A, 1).nnz
    if i == j:
        raise NotSymmetricError(
            f"{name} is not Hermitian: the diagonal entry {name}[{i}, {i}] = {A[i, i]} is not real. {_ANY_MATRIX}"
        )
    worst = f"{name}[{i}, {j}] = {A[i, j]} but {name}[{j}, {i}] = {A[j, i]}"
    if below == 0 or above == 0:
        raise NotSymmetricError(
            f"{name} is not {kind}: only its {'lower' if below else 'upper'} triangle is stored ({worst}); "
            f"mirror it with {name} + {mirror} - scipy.sparse.diags_array({name}.diagonal())"
        )
    cause = _disguised(A, rounding, name) or (
        f"If boundary rows were replaced, use symmetric elimination. If the difference is noise, "
        f"pass ({name} + {mirror}) / 2. {_ANY_MATRIX}"
    )
    raise NotSymmetricError(f"{name} is not {kind}: at worst, {worst}. {cause}")


def _hermitian_part(A: sp.csr_array, rounding: float, definite: bool, name: str) -> sp.csr_array:
    sizes = np.sqrt(abs(A.diagonal()) if definite else (abs(A) + abs(A.T)).max(axis=1).toarray().ravel())
    mean, worst, i, j = hermitian_part(A, sizes, name)
    if worst > rounding:
        _refuse_asymmetry(A, i, j, rounding, name)
    return mean


def _check_diagonal(A: sp.csr_array, rounding: float, name: str) -> None:
    diagonal = A.diagonal().real
    if diagonal.min() > 0:
        return
    i, cause = int(np.argmax(diagonal <= 0)), _disguised(A, rounding, name)
    if diagonal.max() < 0:
        cause = cause or f"If it is negative definite, pass -{name} and -b. {_ANY_MATRIX}"
        raise NotPositiveDefiniteError(
            f"every diagonal entry of {name} is negative, so it is not positive definite. {cause}"
        )
    fault = "zero or missing" if diagonal[i] == 0 else f"negative ({diagonal[i]})"
    cause = cause or f"Either remove or constrain unknown {i}, or use a solver for indefinite systems. {_ANY_MATRIX}"
    raise NotPositiveDefiniteError(
        f"the diagonal entry {name}[{i}, {i}] is {fault}, so {name} is not positive definite. {cause}"
    )


def _with_diagonal(pattern: Pattern | None) -> Pattern | None:
    if pattern is None:
        return None
    n = len(pattern.starts) - 1
    union = to_csr(sp.csr_array((np.ones(len(pattern.rows)), pattern.rows, pattern.starts), (n, n)) + sp.eye_array(n))
    return Pattern(union.indptr, union.indices)


def check_matrix(
    A: Any, *, definite: bool = True, name: str = "A", rounding: float | None = None, workers: int | None = 1
) -> CheckedMatrix:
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
    rounding = rounding or rounding_of(A.dtype)
    # The arrays of a Hermitian CSC matrix are those of its conjugate in CSR, so it needs no conversion.
    layout, kind = getattr(A, "format", None), working_type(A.dtype)
    flipped, borrowed = layout == "csc" and kind is np.float64, layout in ("csr", "csc")
    if flipped or layout == "csr":
        check_size(max(n, len(A.data)), name)
        check_structure(A, name)
        csr = plain_rows(A, kind)
    else:
        csr = to_csr(A, name)
    upper = np.empty(n, np.int32)
    (finding, survey), stored = inspect(csr, upper, workers), None
    if finding == structure.UNTIDY:
        csr, borrowed = tidied(csr, workers), False
        if not csr.data.all():
            stored = Pattern(csr.indptr.copy(), csr.indices.copy())
            csr.eliminate_zeros()
        finding, survey = inspect(csr, upper, workers)
    if finding not in (structure.CLEAN, structure.NOT_POSITIVE) and flipped:
        csr, borrowed = to_csr(csr.T), False
    if finding == structure.NOT_FINITE:
        refuse_non_finite(csr, name)
    given = csr
    if definite and finding != structure.CLEAN:
        diagonal = csr.diagonal().real
        if diagonal.max() > 0 and (empty := csr.indptr[1:] == csr.indptr[:-1]).any():
            filler = sp.diags_array(diagonal.max() * empty)
            csr, stored = to_csr(csr + filler), _with_diagonal(stored)
            finding = structure.inspect(csr.indptr, csr.indices, csr.data, upper)
        _check_diagonal(csr, rounding, name)
    if finding == structure.NOT_HERMITIAN:
        csr = _hermitian_part(csr, rounding, definite, name)
        structure.inspect(csr.indptr, csr.indices, csr.data, upper)
    return CheckedMatrix(csr, given, upper, rounding, borrowed, stored=stored).knowing(survey)
