"""SuperLU's LU with partial pivoting: the surest factorisation of any matrix, but one whose fill depends on its values.

A dense row that is taken as an early pivot fills the whole factor, so no forecast from the pattern is safe. Under a
limit on memory, the usual routine runs only if even the worst choice of pivots would fit. Otherwise SuperLU's
incomplete factorisation runs with a cap on its fill, and its result counts only if it had to drop nothing that matters.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...inputs import check_matrix
from ...parallel.threads import Kept
from ...system.scipy_solvers import spilu, splu
from ..budget import Budget, OverMemoryError
from ..nullspace import Apply
from .superlu import MOST_FILL, column_counts, column_places

_LONG = 100_000  # entries: with fewer, SuperLU takes milliseconds as a rule, and a thread for Ctrl-C would slow it
_ALWAYS_ALLOWED = 10**6  # entries of L and U, so that small systems are solved under any limit
_GROWTH = 2  # SuperLU enlarges its arrays by copying them, and then holds both copies.
_EXACT = 1e-10  # backward error of a row, under which a capped factorisation has dropped nothing that matters
# Factors that have lost entries can give a huge x, beside which any residual is small. So the residual of the trial
# system, whose true x is at most 1, is measured against an x of at most this size.
_LARGEST_TRIAL = 1e3


def worst_fill(columns: sp.csc_array, keywords: Mapping[str, Any], most: int) -> float:
    """A bound on the entries of L and U for any choice of pivots. It is counted only until it passes `most`.

    Each of them fits in the Cholesky factor of AᵀA (George and Ng 1985). That factor stays the same if each row of A
    joins only its first column to its others, which spares forming AᵀA (Gilbert, Ng and Peyton 1994).
    """
    identity = sp.eye_array(n := columns.shape[0], format="csc")
    pattern = sp.csc_array((np.ones(columns.nnz), columns.indices, columns.indptr), columns.shape) + identity
    place = column_places(pattern, permc_spec=keywords.get("permc_spec"), options=keywords.get("options"))
    rows = pattern.tocsr()
    places = place[rows.indices]
    firsts = np.minimum.reduceat(places, rows.indptr[:-1]).repeat(np.diff(rows.indptr))
    stars = sp.csr_array((np.ones(len(places)), (places, firsts)), (n, n))
    counts = column_counts(check_matrix(stars + stars.T + identity), np.arange(n, dtype=np.int32), most // 2)
    return 2 * float(counts.sum(dtype=float))


def _is_exact(columns: sp.csc_array, factors: Any) -> bool:
    """Whether the factors solve one trial system to rounding in every row."""
    b = columns @ np.cos(np.arange(columns.shape[0]), dtype=columns.dtype)
    tolerance = max(_EXACT, 1000 * np.finfo(columns.dtype).eps)
    with np.errstate(all="ignore"):
        x = factors.solve(b)
        size = min(abs(x).max(), _LARGEST_TRIAL)
        return bool((abs(b - columns @ x) <= tolerance * size * abs(columns).sum(axis=1)).all())


class SuperLUGeneral:
    """An LU factorisation by SciPy's `splu`, within the caller's limit on memory.

    The matrix is in CSC form. It is A, or a matrix from whose factors A x = b can be solved, such as Aᵀ.
    """

    def __init__(
        self,
        name: str,
        columns: sp.csc_array,
        budget: Budget,
        keywords: Mapping[str, Any],
        is_transposed: bool = False,
        row_scales: np.ndarray | None = None,
    ) -> None:
        """`columns` is Aᵀ if `is_transposed`, and diag(row_scales) A if those are given. The keywords are `splu`'s."""
        self.name, self.columns, self.keywords = name, columns, keywords
        self.is_transposed, self.row_scales = is_transposed, row_scales
        self.is_stable = row_scales is None and keywords.keys() <= {"permc_spec"}
        # SciPy's `spsolve` takes what memory there is. So only a limit that the caller has set counts here.
        memory = budget.memory if budget.is_prescribed and budget.memory is not None else math.inf
        self._most_fill = max(memory / (columns.dtype.itemsize + 4), _ALWAYS_ALLOWED)

    def factors(self) -> Kept[Any] | None:
        """Factorise the matrix, and return SciPy's `SuperLU` object in a `Kept`.

        Returns None if a pivot is exactly zero. Raises OverMemoryError if the factors would exceed the limit.
        """
        try:
            return Kept(self._within_memory, is_long=self.columns.nnz > _LONG)
        except RuntimeError as error:
            if _is_zero_pivot(error):
                return None
            raise MemoryError(str(error)) from error  # Its other failures are those of its allocations.

    def _within_memory(self) -> Any:
        A, room = self.columns, self._most_fill / _GROWTH
        if min(A.shape[0] ** 2, MOST_FILL) <= room or worst_fill(A, self.keywords, int(room)) <= room:
            return splu(A, **self.keywords)
        # It allocates for the whole cap at once, and counts in 32 bits.
        cap, self.is_stable = max(min(self._most_fill, MOST_FILL / 2) / A.nnz, 1), False
        try:
            factors = spilu(A, 0.0, cap, "area", **{"diag_pivot_thresh": 1.0, **self.keywords})
            if _is_exact(A, factors):
                return factors
        except RuntimeError as error:
            if not _is_zero_pivot(error):  # Dropped entries can cause one, so it does not show that A is singular.
                raise
        raise OverMemoryError("its pivots fill the factors with more entries than max_memory can hold")

    def factorise(self) -> Apply | None:
        if (factors := self.factors()) is None:
            return None
        scales, trans = self.row_scales, "T" if self.is_transposed else "N"
        return lambda b: factors.value.solve(b if scales is None else (scales * b.T).T, trans)


def _is_zero_pivot(error: RuntimeError) -> bool:
    return "singular" in str(error) or "failed to factorize" in str(error)
