"""`precond info`."""

from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

import precond

from ..errors import InputError, NotSymmetricError
from ..inputs import check_matrix
from .console import Report, count
from .job import Job, explained


def _symmetry(A: sp.csr_array) -> str:
    if A.shape[0] != A.shape[1]:
        return "not square"
    kind = "Hermitian" if A.dtype.kind == "c" else "symmetric"
    if not (A != A.conj().T).nnz:
        return kind
    try:
        check_matrix(A, definite=False)
    except NotSymmetricError:
        if not (A != A.T).nnz:
            return "complex symmetric, not Hermitian"
        if not (A != -A.T).nnz:
            return "skew-symmetric"
        if not sp.triu(A, 1).nnz or not sp.tril(A, -1).nnz:
            return "one triangle only"
        return f"not {kind}"
    return f"{kind} to rounding"


def _diagonal(A: sp.csr_array) -> dict[str, Any]:
    diagonal = A.diagonal().real
    with np.errstate(over="ignore"):
        others = abs(A).sum(axis=1, dtype=float)[: diagonal.size] - abs(diagonal)
    return {
        "positive": int((diagonal > 0).sum()),
        "zero": int((diagonal == 0).sum()),
        "negative": int((diagonal < 0).sum()),
        "smallest": float(diagonal.min()),
        "largest": float(diagonal.max()),
        "dominant": bool((others <= abs(diagonal) * (1 + 1e-14)).all()),
    }


def _size(nbytes: int) -> str:
    power = min((len(str(nbytes)) - 1) // 3, 4)
    return f"{nbytes / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def _sizes_line(smallest: int, mean: float, largest: int) -> str:
    return f"{smallest:,} to {largest:,}, mean {mean:,.1f}"


def info(job: Job) -> Report:
    if not job.leads:
        return Report()
    A = job.read_matrix()
    stored = A.nnz
    A.eliminate_zeros()
    lengths, diagonal = np.bincount(A.indices, minlength=A.shape[1]), _diagonal(A)
    sizes = {"smallest": int(lengths.min()), "mean": float(lengths.mean()), "largest": int(lengths.max())}
    symmetry, estimate, problem = _symmetry(A), None, None
    try:
        check_matrix(A)
    except InputError as error:
        problem = explained(error)
    else:
        with job.about_matrix(), job.console.phase("analysing"):
            estimate = precond.estimate(A, **job.given("pattern", "blocksize", "max_size"))

    signs = ", ".join(f"{diagonal[sign]:,} {sign}" for sign in ("positive", "zero", "negative") if diagonal[sign])
    lines = {
        "matrix": job.matrix_line(A) + (f" and {count(stored - A.nnz, 'stored zero')}" if stored > A.nnz else ""),
        "symmetry": symmetry,
        "diagonal": f"{signs}; from {diagonal['smallest']:.3g} to {diagonal['largest']:.3g}",
        "columns": f"{_sizes_line(lengths.min(), lengths.mean(), lengths.max())} non-zeros",
    }
    if estimate is None:
        lines["usable"] = f"no: {problem}"
    else:
        capped = f"; {count(estimate.capped, 'column')} capped" if estimate.capped else ""
        lines |= {
            "submatrices": f"{estimate.submatrices:,} of size "
            + _sizes_line(estimate.smallest, estimate.mean_size, estimate.largest)
            + capped,
            "set-up cost": f"about {estimate.multiply_adds:.2g} multiply-adds, "
            f"as many as {estimate.multiply_adds / A.nnz:,.0f} products with A",
            "memory": f"{_size(estimate.nbytes)} for K and its transpose",
            "usable": "yes: it is diagonally dominant, so it is positive definite or semidefinite"
            if diagonal["dominant"]
            else "yes, if it is positive definite or semidefinite, which only a solve tests",
        }
    facts = {
        "shape": list(A.shape),
        "stored_zeros": int(stored - A.nnz),
        "dtype": str(A.dtype),
        "symmetry": symmetry,
        "symmetric": symmetry.split()[0] in ("symmetric", "Hermitian"),
        "diagonal": diagonal,
        "column_nnz": sizes,
        "usable": problem is None,
        "problem": problem,
        "estimate": None if estimate is None else asdict(estimate),
    }
    return Report(job.common_fields(A) | facts, lines)
