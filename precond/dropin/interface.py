"""`spsolve` and `factorized`, with SciPy's arguments, shapes and types."""

import copy
import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

from ..errors import InputError, warn
from ..inputs import check_choice, check_max_memory, check_near_null, check_workers
from ..inputs.sparse import as_matrix, check_structure, numeric_array
from ..inputs.square import Square, with_pinned_unknowns
from ..kernels.lanes import WIDTH
from ..parallel.threads import Kept
from ..system.scipy_solvers import splu
from .general import FEW_ENTRIES, IN_DOUBLE, IN_SINGLE, GeneralSolver, Options, SingularError, triangular_factors

_DOUBLES = np.dtype(float)
_ORDERINGS = "NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD"
_BLOCK = 1 << 18  # entries of b that are refined together, unless that is under WIDTH columns
_EXPECTED_SOLVES = 10  # by a caller of `factorized`, at the least


def _from_pydata(array: Any) -> Any:
    return array.to_scipy_sparse() if hasattr(array, "to_scipy_sparse") else array


def _matrix(A: Any) -> Any:
    return A if sp.issparse(A) and A.ndim == 2 else as_matrix(_from_pydata(A), "A")


def _result_type(A: np.dtype, b: np.dtype) -> np.dtype:
    dtype = A if A is b and A.char in "fdFD" else np.promote_types(np.promote_types(A, np.float32), b)
    if dtype.char not in "fdFD":
        raise TypeError(f"A and b would give x in {dtype}; cast them to double precision at most")
    return dtype


def _options(A: Any, permc_spec: Any, B: Any, max_memory: Any, workers: Any) -> Options:
    if permc_spec is not None:
        permc_spec = check_choice(str(permc_spec).upper(), "permc_spec", _ORDERINGS)
    max_memory = check_max_memory(max_memory)
    workers = 1 if workers is None and A.size <= FEW_ENTRIES else check_workers(workers)  # To count cores takes long.
    return Options(permc_spec, check_near_null(B, A.shape[0]), max_memory, workers)


def _tuning(**keywords: Any) -> tuple[tuple[str, Any], ...]:
    """Validate the `splu` keywords that are not None, and return them as pairs of a name and a value.

    They are tried on a 1 × 1 matrix, so that a bad one raises now, even if SuperLU is never called on A.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    if given:
        splu(sp.eye_array(1, format="csc"), **given)
    return tuple(given.items())


def _solve(solver: GeneralSolver, b: Any, dtype: np.dtype, later: float = 0) -> Any:
    """x for b of shape (n,) or (n, k), with `later` more columns expected. A sparse b gives a sparse x."""
    A, is_dense = solver.A, isinstance(b, np.ndarray)
    count, width = b.shape[1] if b.ndim == 2 else 1, max(_BLOCK // A.n, WIDTH)
    if count > width:
        b, firsts = b if is_dense else sp.csc_array(b), range(0, count, width)
        parts = [_solve(solver, b[:, k : k + width], dtype, later + max(count - k - width, 0)) for k in firsts]
        return np.hstack(parts) if is_dense else sp.hstack(parts, format="csc")
    if not is_dense:
        return sp.csc_array(_solve(solver, b.toarray(), dtype, later))
    is_split, is_single = b.dtype.kind == "c" and A.dtype is np.float64, dtype.char in "fF"
    block = np.column_stack([b.real, b.imag]) if is_split else b.reshape(A.n, count)
    x = solver.solve(block.astype(A.dtype), IN_SINGLE if is_single else IN_DOUBLE, later)
    x = x[:, :count] + 1j * x[:, count:] if is_split else x
    if is_single:
        with np.errstate(all="ignore"):
            x = x.astype(dtype)
        if not np.isfinite(x).all():
            warn(f"x is outside the range of {dtype}; pass b in double precision")
    return x.reshape(b.shape)


def _dense_or_sparse(b: Any) -> Any:
    """The checked b. It stays sparse only if it has several columns."""
    if not sp.issparse(b):
        return numeric_array(b, "b")
    check_structure(b, "b")
    return b.toarray() if b.ndim == 1 or b.shape[1] == 1 else b


def spsolve(
    A: Any,
    b: Any,
    permc_spec: str | None = None,
    use_umfpack: bool = True,
    *,
    B: Any = None,
    max_memory: float | None = None,
    workers: int | None = None,
) -> Any:
    """Solve A x = b as accurately as a direct solver does, in place of `scipy.sparse.linalg.spsolve`.

    A small or narrowly banded matrix goes straight to an LU factorisation. Otherwise a definite one is solved as by
    `solve`, even if its sign is negative, its boundary rows were replaced or its rows scaled, and any other by LU.
    x is refined until its componentwise backward error is under 1e-13, or 1e-6 in single precision, and a warning says
    so if it is not. A and b are never changed.

    Parameters
    ----------
    A : sparse or dense matrix
        Any square matrix.
    b : array_like or sparse matrix, shape (n,), (n, 1) or (n, k)
    permc_spec : {"COLAMD", "NATURAL", "MMD_ATA", "MMD_AT_PLUS_A"}, optional
        SuperLU's ordering, if that is used.
    use_umfpack : bool
        Has no effect.
    B, max_memory, workers
        As in `solve`.

    Returns
    -------
    x : ndarray or sparse matrix
        Of shape (n,) for one column. For several, it is sparse if b is.

    Warns
    -----
    scipy.sparse.linalg.MatrixRankWarning
        If A is singular to working precision, unless a bounded solution was found. x then has the huge part that an LU
        gives it, or is NaN after a zero pivot.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> A = diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(3, 3))
    >>> spsolve(A, [1.0, 1.0, 1.0]).round(12).tolist()
    [-1.5, -2.0, -1.5]
    """
    given, A = b, _matrix(A)
    b = b if type(b) is np.ndarray and b.dtype.kind == "f" else _dense_or_sparse(_from_pydata(b))
    if A.shape[0] != A.shape[1]:
        raise InputError(f"matrix must be square (has shape {A.shape}); for least squares, see scipy's lsqr")
    if b.ndim not in (1, 2) or b.shape[0] != A.shape[0]:
        raise InputError(f"matrix - rhs dimension mismatch: A has shape {A.shape}, and b {b.shape}")
    dtype, options = _result_type(A.dtype, b.dtype), _options(A, permc_spec, B, max_memory, workers)
    is_dense = isinstance(b, np.ndarray)
    b = b[:, 0] if b.shape[1:] == (1,) else b
    try:
        x = (
            np.empty(b.shape, dtype)
            if 0 in b.shape
            else _solve(GeneralSolver(Square(A, options.workers), options), b, dtype)
        )
    except SingularError:
        if not is_dense:
            raise RuntimeError("Factor is exactly singular") from None
        warn("Matrix is exactly singular", MatrixRankWarning)
        return np.full(b.shape, np.nan, dtype)
    if is_dense:
        return x
    x = (type(A) if getattr(A, "format", "") in ("csr", "csc") else sp.csc_array)(x)
    return type(given).from_scipy_sparse(x) if hasattr(given, "from_scipy_sparse") else x


class Factorized:
    """What `factorized` returns: `f(b)` and `f.solve(b)` give x. It pickles, and threads that share it take turns.

    It also has the attributes of SciPy's `SuperLU`. The solves may not use an LU at all, so the first request for one
    of those attributes runs `splu`.
    """

    def __init__(self, A: Any, options: Options) -> None:
        self.shape, self.dtype = A.shape, _result_type(A.dtype, A.dtype)
        self._A, self._options, self._solves = A, options, 0
        # For each process, since neither a library's factors nor a lock survives a fork.
        self._locks: dict[int, Any] = {}
        self._solvers: dict[tuple[int, bool], GeneralSolver] = {}
        self._factors: Kept[Any] | None = None
        self._pinned: np.ndarray | None = None  # the unknowns with an infinite diagonal entry, if there are any

    def _square(self, is_transposed: bool) -> Square:
        """Check A, or Aᵀ, and return it as a `Square`. Unknowns with an infinite diagonal entry are pinned to zero.

        Such entries make the check fail, so they are looked for only then, and cost other matrices nothing.
        """
        A = self._A.T if is_transposed else self._A
        try:
            return Square(A, self._options.workers)
        except InputError:
            finite, pinned = with_pinned_unknowns(A)
            if not len(pinned):
                raise
        self._pinned = pinned
        return Square(finite.astype(self.dtype), self._options.workers)

    def _solved(self, solver: GeneralSolver, b: np.ndarray, dtype: np.dtype, later: float) -> np.ndarray:
        if self._pinned is not None:
            b = b.copy()
            b[self._pinned] = 0
        return _solve(solver, b, dtype, later)

    def _with_solver(self, is_transposed: bool, job: Callable[[GeneralSolver], Any]) -> Any:
        """Run the job on the solver for A or for Aᵀ, which is made at its first use."""
        key = os.getpid(), is_transposed
        with self._locks.setdefault(key[0], threading.Lock()):
            try:
                if key not in self._solvers:
                    self._solvers[key] = GeneralSolver(self._square(is_transposed), self._options, True)
                return job(self._solvers[key])
            except SingularError:
                raise RuntimeError("Factor is exactly singular") from None
            except KeyboardInterrupt:  # It may have stopped between two stages.
                self._solvers.pop(key, None)
                raise

    def solve(self, rhs: Any, trans: str = "N") -> np.ndarray:
        """x of the shape of rhs, for A, or with trans "T" or "H" for its transpose or its conjugate transpose."""
        if trans == "N" and (x := self._shortcut(rhs)) is not None:
            return x
        trans = check_choice(str(trans).upper(), "trans", ("N", "T", "H"))
        b = numeric_array(rhs.toarray() if sp.issparse(rhs) else rhs, "b")
        if b.dtype.kind == "c" != self.dtype.kind:
            raise TypeError(f"Cannot cast array data from {b.dtype} to A's {self.dtype}; factorise a complex A")
        if b.ndim > 2:
            raise InputError(f"object too deep for desired array: b has shape {b.shape}, but must be (n,) or (n, k)")
        if b.shape[:1] != self.shape[:1]:
            raise InputError(f"b is of incompatible size: it has shape {b.shape}, and A {self.shape}")
        dtype = _result_type(self.dtype, b.dtype)
        if not b.size:
            return np.empty(b.shape, dtype)
        self._solves += b.size // len(b)
        later = max(self._solves, _EXPECTED_SOLVES)
        job = partial(self._solved, b=b.conj() if trans == "H" else b, dtype=dtype, later=later)
        x = self._with_solver(trans != "N", job)
        return x.conj() if trans == "H" else x

    __call__ = solve

    def _shortcut(self, b: Any) -> np.ndarray | None:
        """x for the usual b of a time loop, without the checks that would take as long as a small substitution."""
        is_usual = type(b) is np.ndarray and b.dtype is _DOUBLES is self.dtype and b.shape == self.shape[1:]
        if (
            not is_usual
            or (solver := self._solvers.get(key := (os.getpid(), False))) is None
            or self._pinned is not None
        ):
            return None
        with self._locks[key[0]]:
            return solver.shortcut(b, IN_DOUBLE)

    def _lu(self) -> Any:
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if self._factors is None:
                columns = sp.csc_array(self._A, dtype=self.dtype, copy=True)
                try:
                    self._factors = triangular_factors(columns, self._options)
                except SingularError:
                    raise RuntimeError("Factor is exactly singular") from None
            return self._factors.value

    @property
    def L(self) -> Any:
        """The unit lower triangular factor as a CSC matrix. L U is A with its rows and columns permuted."""
        return self._lu().L

    @property
    def U(self) -> Any:
        """The upper triangular factor as a CSC matrix."""
        return self._lu().U

    @property
    def perm_r(self) -> np.ndarray:
        """The row permutation: row i of A is row `perm_r[i]` of L U."""
        return np.array(self._lu().perm_r)

    @property
    def perm_c(self) -> np.ndarray:
        """The column permutation: column j of A is column `perm_c[j]` of L U."""
        return np.array(self._lu().perm_c)

    @property
    def nnz(self) -> int:
        """The number of entries that SuperLU stores for L and U."""
        return int(self._lu().nnz)

    def __reduce__(self) -> tuple[Any, ...]:
        return Factorized, (self._A, self._options)


def factorized(
    A: Any,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
    *,
    B: Any = None,
    max_memory: float | None = None,
    workers: int | None = None,
) -> Factorized:
    """A function that solves A x = b for any b, in place of `scipy.sparse.linalg.factorized` or `splu`.

    Each x is as accurate as `spsolve`'s. For a definite A it builds only what the solves pay for: perhaps a
    multilevel preconditioner at first, and a factorisation later.

    Parameters
    ----------
    A : sparse or dense matrix
        Any square matrix. It is copied. As in `splu`, an infinite diagonal entry makes its unknown zero.
    permc_spec, diag_pivot_thresh, relax, panel_size, options
        As in `splu`. They apply to `f.L` and `f.U`, and to the solves if those use SuperLU. x is as accurate with any.
    B, max_memory, workers
        As in `solve`.

    Returns
    -------
    f : callable
        `f(b)` is x, and so is `f.solve(b, trans="N")`. `f.L`, `f.U`, `f.perm_r`, `f.perm_c` and `f.nnz` are those of
        `splu`, which runs when one of them is first read.

    Raises
    ------
    RuntimeError
        If LU meets a zero pivot.

    Examples
    --------
    >>> f = factorized([[2.0, 1.0], [0.0, 4.0]])
    >>> f([3.0, 4.0]).tolist(), f.solve([2.0, 5.0], "T").tolist()
    ([1.0, 1.0], [1.0, 1.0])
    """
    A = _matrix(A)
    if A.shape[0] != A.shape[1]:
        raise InputError(f"can only factor square matrices, but A has shape {A.shape}")
    tuning = _tuning(diag_pivot_thresh=diag_pivot_thresh, relax=relax, panel_size=panel_size, options=options)
    f = Factorized(*copy.deepcopy((A, _options(A, permc_spec, B, max_memory, workers)._replace(tuning=tuning))))
    if A.shape[0]:
        f._with_solver(False, lambda solver: None)
    return f
