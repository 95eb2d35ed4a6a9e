"""What a preconditioner stores."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..operators.direct import DirectPreconditioner
from ..operators.multilevel import MultilevelPreconditioner
from .ilu import IncompleteLU


def factor(M: Any) -> tuple[str, sp.sparray] | None:
    """The name and the entries of the one sparse matrix that M keeps, if it has such a one."""
    if isinstance(M, IncompleteLU):
        return "L + U", sp.csr_array(sum(M.factors()))
    found: dict[str, Any] = {name: getattr(M, name, None) for name in ("K", "L", "U")}
    parts = {name: part for name, part in found.items() if sp.issparse(part)}
    if parts:
        return " + ".join(parts), sp.csr_array(sum(abs(part) for part in parts.values()))
    return ("M", M) if sp.issparse(M) else None


def entries(M: Any) -> int | None:
    """The numbers that M stores beside A, a matrix and its transpose counting once. None if M does not tell."""
    if isinstance(M, DirectPreconditioner):
        return M.factorisation.analysis.entries
    if isinstance(getattr(M, "levels", None), list):
        parts: list[Any] = [getattr(level, name, None) for level in M.levels for name in ("A", "K", "P")]
        inverted = M.info.sizes[len(M.levels) :] if isinstance(M, MultilevelPreconditioner) else ()  # dense
        return sum(part.nnz for part in parts[1:] if sp.issparse(part)) + sum(size**2 for size in inverted)
    if found := factor(M):
        return int(found[1].nnz)
    if isinstance(array := getattr(M, "inverse_diagonal", M), np.ndarray):
        return array.size
    count = getattr(M, "factor_nnz", getattr(M, "nnz", None))
    return int(count) if isinstance(count, int | np.integer) else None
