"""What a set-up did, and what one would cost."""

import time
from dataclasses import dataclass
from typing import Any

from ..inputs import check_matrix
from .columns.plan import Plan, make_plan
from .columns.runner import Runner
from .patterns import build_pattern, check_shape


@dataclass(frozen=True)
class Info:
    """The record of a set-up. Times are this rank's seconds; gathering and dense work are means over its threads."""

    n: int
    nnz: int
    submatrices: int  # fewer than n where columns share one
    largest: int
    mean_size: float
    capped: int  # columns cut to max_size
    regularised: int  # columns whose submatrix was singular to rounding
    nbytes: int
    workers: int
    ranks: int
    setup_time: float
    communication_time: float
    gather_time: float
    dense_time: float  # an adaptive set-up counts its gathering here


def record(starts: Any, submatrices: int, capped: int, regularised: int, nbytes: int, runner: Runner) -> Info:
    n, nnz = len(starts) - 1, int(starts[-1])
    return Info(
        n=n,
        nnz=nnz,
        submatrices=submatrices,
        largest=int((starts[1:] - starts[:-1]).max()),
        mean_size=nnz / n,
        capped=capped,
        regularised=regularised,
        nbytes=nbytes,
        workers=runner.workers,
        ranks=runner.ranks,
        setup_time=time.perf_counter() - runner.began,
        communication_time=runner.communication_time,
        gather_time=runner.gather_time,
        dense_time=runner.dense_time,
    )


@dataclass(frozen=True)
class Estimate:
    """The sizes of the submatrices, and what the paper's K would cost on the dense path."""

    n: int
    nnz: int
    submatrices: int
    smallest: int
    mean_size: float
    largest: int
    capped: int
    multiply_adds: float
    nbytes: int  # of K and its transpose


def _multiply_adds(plan: Plan, parts: int) -> float:
    m = float(parts) * plan.sizes(plan.leaders)
    # The reduction; then for each column, the reflections both ways and about 30 shifted solves.
    return float((2 / 3 * m**3 + plan.groups.members[plan.leaders] * (2 * m**2 + 200 * m)).sum())


def estimate(A: Any, pattern: Any = None, blocksize: Any = 1, max_size: int | None = 512) -> Estimate:
    """Describe the set-up of `SubmatrixPreconditioner` with these options, without doing it."""
    matrix = check_matrix(A)
    built, capped = build_pattern(matrix, check_shape(matrix.n, pattern, blocksize, False, max_size))
    plan, nnz = make_plan(built, triangular=False), len(built.rows)
    sizes = plan.sizes(plan.leaders)
    return Estimate(
        n=matrix.n,
        nnz=nnz,
        submatrices=len(sizes),
        smallest=int(sizes.min()),
        mean_size=nnz / matrix.n,
        largest=int(sizes.max()),
        capped=len(capped),
        multiply_adds=_multiply_adds(plan, 1 + matrix.is_complex),
        nbytes=2 * (nnz * (matrix.csr.data.itemsize + 4) + built.starts.nbytes),
    )
