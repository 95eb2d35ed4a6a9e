"""Which rows each column of the result gets.

A pattern is built as a CSR matrix of strengths whose row j describes column j.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, TooLargeError
from ..inputs import CheckedMatrix, check_integer, to_csr
from ..inputs.sparse import MAX_INDEX, index_arrays
from ..kernels.layout import Pattern
from ..parallel.resources import fits, require_memory

_BYTES_PER_ENTRY = 48  # at the peak: strengths, their copies, K and its transpose
_SAMPLE = 64
_REMEDY = "choose a sparser pattern or smaller blocks"
_FAINT = 1e-300  # the strength of an entry that the pattern has and A has not


@dataclass(frozen=True)
class Shape:
    """The checked options that decide a pattern."""

    power: int = 1
    given: sp.csr_array | None = None
    labels: np.ndarray | None = None  # 0, 1, 2, ... for each unknown
    lower: bool = False
    max_size: int | None = None


def check_shape(n: int, pattern: Any, blocksize: Any, lower: bool, max_size: Any) -> Shape:
    power, given = 1, None
    if isinstance(pattern, str):
        raise InputError(
            f"pattern must be None, a power of A or a sparse matrix, not {pattern!r}; "
            "'adaptive' is for SubmatrixPreconditioner with method='fsai'"
        )
    if np.isscalar(pattern):
        power = check_integer(pattern, "pattern", 1)
    elif pattern is not None:
        given = _check_given(n, pattern, lower)
    limit = None if max_size is None else check_integer(max_size, "max_size", 1)
    return Shape(power, given, _check_labels(n, blocksize), lower, limit)


def _check_given(n: int, pattern: Any, lower: bool) -> sp.csr_array:
    given = to_csr(pattern, "pattern")
    if given.shape != (n, n):
        raise InputError(f"pattern has shape {given.shape}, but A has shape {(n, n)}")
    given = given.T.tocsr().astype(bool)
    given.eliminate_zeros()
    if lower and sp.triu(given, 1).nnz == 0 < sp.tril(given, -1).nnz:
        raise InputError("method='fsai' uses the lower triangle of pattern, which is empty; pass pattern.T")
    return given


def _check_labels(n: int, blocksize: Any) -> np.ndarray | None:
    if isinstance(blocksize, Integral) or np.ndim(blocksize) == 0:
        size = check_integer(blocksize, "blocksize", 1)
        return None if size == 1 else np.arange(n) // min(size, n)
    labels = np.asarray(blocksize)
    if labels.shape != (n,):
        raise InputError(f"blocksize must be a size or {n} labels, one for each unknown, but has shape {labels.shape}")
    if labels.dtype.kind in "fc" and not np.isfinite(labels).all():
        raise InputError(f"blocksize[{np.argmin(np.isfinite(labels))}] is not finite; give every unknown a label")
    return np.unique(labels, return_inverse=True)[1]


def require_entries(entries: float, what: str) -> None:
    require_memory(entries * _BYTES_PER_ENTRY, f"{what}, with about {entries:.2g} entries,", _REMEDY)
    if entries > MAX_INDEX:
        raise TooLargeError(f"{what} has about {entries:.2g} entries, and the limit is 2³¹ - 1; {_REMEDY}")


def _strengths(matrix: CheckedMatrix) -> sp.csr_array:
    """|A[i, j]| / √(A[i, i] A[j, j]), which no choice of units changes."""
    A = matrix.csr
    diagonal = np.sqrt(abs(A.diagonal()))
    diagonal[diagonal == 0] = 1
    values = abs(A.data) / diagonal[A.indices] / np.repeat(diagonal, np.diff(A.indptr))
    S = sp.csr_array((values.clip(1e-100, 1e100), A.indices, A.indptr), shape=A.shape)
    return S + sp.eye_array(matrix.n, format="csr")


def _power(S: sp.csr_array, power: int) -> sp.csr_array:
    n = S.shape[0]
    most = min(float(np.diff(S.indptr).max()) ** min(power, 30), n) * n
    if power > 1 and (most > MAX_INDEX or not fits(_BYTES_PER_ENTRY * most)):
        # A few columns tell the size before the whole is formed.
        sample, reach = np.random.default_rng(0).choice(n, min(_SAMPLE, n), replace=False), S.astype(bool)
        columns, before = reach[sample], 0
        for _ in range(power - 1):
            before, columns = columns.nnz, columns @ reach
            require_entries(columns.nnz / len(sample) * n, f"the pattern of A^{power}")
            if columns.nnz == before:
                break
    grown = S
    for _ in range(power - 1):
        before, grown = grown.nnz, grown @ S
        require_entries(grown.nnz, f"the pattern of A^{power}")
        grown.data.clip(1e-100, 1e100, out=grown.data)
        if grown.nnz == before:
            break
    return grown


def _weakest(strengths: np.ndarray, starts: np.ndarray, limit: int) -> np.ndarray:
    """The positions that rows lose when cut to the limit. Ties go to the earlier, and infinite entries all stay."""
    lengths, lost = np.diff(starts), []
    long = np.flatnonzero(lengths > limit)
    long = long[lengths[long].argsort(kind="stable")]
    for rows in np.split(long, np.flatnonzero(np.diff(lengths[long])) + 1):
        positions = starts[rows, None] + np.arange(lengths[rows[0]], dtype=starts.dtype)
        S = strengths[positions]
        cut = np.partition(S, -limit, axis=1)[:, -limit, None]
        tied, room = cut == S, limit - (cut < S).sum(axis=1, keepdims=True)
        lost.append(positions[(cut > S) | (tied & (tied.cumsum(axis=1, dtype=np.int32) > room) & (cut < np.inf))])
    return np.concatenate(lost)


def _keep_strongest(S: sp.csr_array, own: sp.csr_array, limit: int | None) -> tuple[sp.csr_array, np.ndarray]:
    """Cut each row to the limit, but never an entry of own. Returns the rows that were cut too."""
    long = np.diff(S.indptr) > (limit or S.shape[1])
    if limit and long.any():
        S = S + np.inf * own
        S.sort_indices()
        S.data[_weakest(S.data, S.indptr, limit)] = 0
        S.eliminate_zeros()
        S.data[np.isinf(S.data)] = 1
    return S, long


def _capped_own_pattern(matrix: CheckedMatrix, lower: bool, limit: int | None) -> tuple[Pattern, np.ndarray]:
    """A's pattern and its capped columns. Only their strengths are worked out."""
    A, pattern = matrix.csr, _own_pattern(matrix, lower)
    lengths = pattern.starts[1:] - pattern.starts[:-1]
    if limit is None or lengths.max() <= limit:
        return pattern, np.empty(0, np.int64)
    long = np.flatnonzero(lengths > limit)
    sizes, ends, roots = lengths[long], A.indptr[1:][long], np.sqrt(matrix.diagonal())
    positions, starts = spans(ends - sizes, ends), np.concatenate([[0], sizes.cumsum()])
    strengths = (abs(A.data[positions]) / roots[A.indices[positions]] / roots[long].repeat(sizes)).clip(1e-100, 1e100)
    strengths[starts[1:] - (ends - matrix.upper[long])] = np.inf
    keep = np.ones(len(pattern.rows), bool)
    keep[(positions + (pattern.starts[1:][long] - ends).repeat(sizes))[_weakest(strengths, starts, limit)]] = False
    starts = np.zeros(matrix.n + 1, np.int32)
    np.minimum(lengths, limit).cumsum(out=starts[1:])
    return Pattern(starts, pattern.rows[keep]), long


def spans(begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Every position from each begin up to its end."""
    lengths = (ends - begins).astype(np.int64)
    return np.arange(lengths.sum()) + np.repeat(ends - lengths.cumsum(), lengths)


def select(pattern: Pattern, keep: np.ndarray) -> Pattern:
    """The entries that are marked."""
    kept = np.zeros(len(keep) + 1, np.int32)
    np.cumsum(keep, out=kept[1:])
    return Pattern(kept[pattern.starts], pattern.rows[keep])


def _own_pattern(matrix: CheckedMatrix, lower: bool) -> Pattern:
    return matrix.lower_pattern() if lower else Pattern(matrix.csr.indptr, matrix.csr.indices)


def build_pattern(matrix: CheckedMatrix, shape: Shape, full_diagonal: bool = True) -> tuple[Pattern, np.ndarray]:
    """The pattern, diagonal included, and the columns that max_size cut."""
    if shape.power == 1 and shape.given is None and shape.labels is None and full_diagonal:
        return _capped_own_pattern(matrix, shape.lower, shape.max_size)
    n = matrix.n
    S, identity = _power(_strengths(matrix), shape.power), sp.eye_array(n, format="csr")
    if shape.given is not None:
        require_entries(shape.given.nnz, "the given pattern")
        S = S.multiply(shape.given) + _FAINT * shape.given + identity
    capped = np.zeros(n, bool)
    if shape.labels is not None:
        blocks = sp.csr_array((np.ones(n), (shape.labels, np.arange(n))))
        S = blocks @ S
        if shape.lower:  # Rows above a block's first column must not take up its room.
            S.data[S.indices < np.repeat(blocks.indices[blocks.indptr[:-1]], np.diff(S.indptr))] = 0
            S.eliminate_zeros()
        S, capped = _keep_strongest(S, blocks, shape.max_size)
        require_entries(float(np.diff(S.indptr)[shape.labels].sum(dtype=float)), "the pattern of these blocks")
        S, capped = S[shape.labels], capped[shape.labels]
    if shape.lower:
        S = sp.triu(S, format="csr")
    S, cut = _keep_strongest(S, identity, shape.max_size)
    S.sort_indices()
    return Pattern(*index_arrays(S, "the pattern", _REMEDY)), np.flatnonzero(capped | cut)
