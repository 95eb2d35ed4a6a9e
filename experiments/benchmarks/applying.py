"""Applying M, against SciPy's two products."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from experiments.benchmarks.page import paragraphs, span
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.timing import BLAS_SPIN, Stopwatch, side_by_side
from experiments.matrices.generators import balanced
from experiments.matrices.problems import poisson
from precond import SubmatrixPreconditioner

_CG_STEPS = 30


def _compare(name: str, A: sp.csr_array, threads: int) -> dict[str, Any]:
    M, r = SubmatrixPreconditioner(A, max_size=None, workers=threads), np.random.default_rng(0).random(A.shape[0])
    K, transposed = M.K, M.K.T
    peer = LinearOperator(A.shape, lambda v: K @ (transposed @ v), dtype=float)
    scipy, ours = side_by_side(partial(peer.matvec, r), partial(M.matvec, r), rounds=7, repeats=15)

    # Between SciPy's steps, BLAS threads spin and the caches hold other vectors.
    watches = [Stopwatch(operator.matvec) for operator in (peer, M)]
    watched = [LinearOperator(A.shape, watch, dtype=float) for watch in watches]
    with np.errstate(all="ignore"):
        scipy_whole, whole = side_by_side(*(partial(cg, A, r, M=each, rtol=0, maxiter=_CG_STEPS) for each in watched))
    time.sleep(BLAS_SPIN)
    return {
        "matrix": name,
        "nnz": A.nnz,
        "SciPy µs": 1e6 * scipy,
        "ours µs": 1e6 * ours,
        "ratio": scipy / ours,
        "inside cg": watches[0].median / watches[1].median,
        "whole cg": scipy_whole / whole,
    }


def applying(settings: Settings) -> Report:
    """M @ r against K @ (K.T @ r) with K.T made beforehand, both as LinearOperators, alone and inside SciPy's cg.

    BLAS has its default threads.
    """
    square, cube = settings.size(1000, 60), settings.size(90, 15)
    large = {"Poisson 2D": poisson(square, square), "Poisson 3D": poisson(cube, cube, cube)}
    large["random"] = balanced(n := settings.size(200_000, 1000), 25 / n, 10)
    small = {"Poisson 10": poisson(10), "Poisson 10 × 10": poisson(10, 10)} | dict(settings.matrices("paper"))
    table = pd.DataFrame(_compare(name, A, settings.threads) for name, A in (large | small).items())
    big, rest = table[: len(large)], table[len(large) :]
    spans = [span(own) for own in (big.ratio, big["inside cg"], rest.ratio)]
    text = f"""At 5 million entries, `M @ r` is {spans[0]} times as fast as SciPy's `K @ (K.T @ r)`, and {spans[1]}
        inside `cg`, where OpenBLAS's threads spin. On {len(rest)} small matrices it is {spans[2]}."""
    return Report(
        table,
        [
            Finding("at 5 million non-zeros, the least ratio", big.ratio.min(), at_least=2),
            Finding("the same inside cg", big["inside cg"].min(), at_least=2),
            Finding("on small matrices, the least ratio", rest.ratio.min(), at_least=1),
            Finding("the same inside cg", rest["inside cg"].min(), at_least=1),
        ],
        paragraphs(text),
    )
