"""The constructor: against eigh, on threads and ranks, as the matrix grows, and in a new process."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.timing import geometric_mean, median_time, peak_memory, side_by_side
from experiments.matrices.problems import poisson
from experiments.paper import timed
from precond import SubmatrixPreconditioner


def _stacks(A: sp.csr_array) -> list[np.ndarray]:
    """Every column's submatrix, stacked by size."""
    dense, sizes = A.toarray(), np.diff(A.indptr)
    rows = [A.indices[A.indptr[:-1][sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
    return [dense[R[:, :, None], R[:, None, :]] for R in rows]


def _decompose(stacks: list[np.ndarray]) -> None:
    for stack in stacks:
        np.linalg.eigh(stack)


def against_eigh(settings: Settings) -> Report:
    """The whole constructor, uncapped, against numpy.linalg.eigh on the stacked submatrices. One thread each."""
    rows = []
    for name, A in settings.matrices("paper"):
        build = partial(SubmatrixPreconditioner, A, max_size=None, workers=1)
        with threadpool_limits(1):
            eigh, ours = side_by_side(partial(_decompose, _stacks(A)), build, rounds=3, repeats=2)
        rows.append({"matrix": name, "eigh ms": 1e3 * eigh, "ours ms": 1e3 * ours, "ratio": eigh / ours})
    table = pd.DataFrame(rows)
    mean = Finding("eigh over the constructor, geometric mean", geometric_mean(table.ratio), at_least=10)
    return Report(table, [mean, Finding("the least ratio", table.ratio.min())])


def in_parallel(settings: Settings) -> Report:
    """The constructor on the cube of a 3D Poisson matrix, with 63 entries a column. A starts on rank 0."""
    side = settings.size(64, 10)
    A = poisson(side, side, side)
    A = sp.csr_array(A @ A @ A).sorted_indices()
    many = settings.threads
    builds = [partial(SubmatrixPreconditioner, A, workers=workers) for workers in (1, many)]
    rounds = [
        [*side_by_side(*builds, rounds=1), timed.on_ranks(A, many, 1, "preconditioner")["seconds"]]
        for _ in range(settings.size(5, 1))
    ]
    seconds = dict(zip(["1 thread", f"{many} threads", f"{many} ranks"], np.median(rounds, axis=0), strict=True))
    table = pd.DataFrame({"on": seconds.keys(), "seconds": seconds.values()})
    target = 1.7 if many == 2 else None
    speedups = [Finding(f"speed-up on {on}", seconds["1 thread"] / seconds[on], target) for on in list(seconds)[1:]]
    return Report(table, speedups)


def growth(settings: Settings) -> Report:
    """The constructor's time and peak extra memory on Poisson problems of 10⁵ and 10⁶ unknowns."""
    rows: list[list[Any]] = []
    findings = []
    for dimension in 2, 3:
        for n in settings.size(10**5, 10**3), settings.size(10**6, 10**4):
            A = poisson(*[round(n ** (1 / dimension))] * dimension)
            build = partial(SubmatrixPreconditioner, A, workers=settings.threads)
            seconds, peak = median_time(build), peak_memory(build)
            size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
            rows.append([f"{dimension}D", A.shape[0], seconds, 1e9 * seconds / A.shape[0], peak / 2**20, peak / size])
        findings.append(
            Finding(f"{dimension}D: time an unknown, large over small", rows[-1][3] / rows[-2][3], at_most=1.5)
        )
    table = pd.DataFrame(rows, columns=["problem", "n", "seconds", "ns an unknown", "peak MiB", "peak over A"])
    return Report(
        table, [*findings, Finding("peak extra memory over A's, at most", table["peak over A"].max(), at_most=4)]
    )


def updating(settings: Settings) -> Report:
    """M.update against a new adaptive set-up of strength 3, on one thread."""
    rows = []
    for name, A in settings.matrices("paper"):
        build = partial(SubmatrixPreconditioner, A, "cholesky", "adaptive", strength=3, workers=1)
        new, update = side_by_side(build, partial(build().update, 1.5 * A))
        rows.append({"matrix": name, "new ms": 1e3 * new, "update ms": 1e3 * update, "ratio": new / update})
    table = pd.DataFrame(rows)
    return Report(
        table, [Finding("a new set-up over an update, geometric mean", geometric_mean(table.ratio), at_least=1)]
    )


_FIRST_CALL = """
import time
began = time.perf_counter()
import numpy as np, scipy.sparse as sp
from scipy.sparse.linalg import cg
import precond
A, b = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(2000, 2000), format="csr"), np.ones(2000)
{call}
print(time.perf_counter() - began)
"""
_CALLS = {
    "cg with M": "cg(A, b, M=precond.SubmatrixPreconditioner(A), maxiter=5)",
    "solve": "precond.solve(A, b)",
}


def starting(settings: Settings) -> Report:
    """From the first import to the first answer, with no compiled kernels and with them."""
    rows, findings = [], []
    for name, call in list(_CALLS.items())[: settings.size(2, 1)]:
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.check_output,
                [sys.executable, "-c", _FIRST_CALL.format(call=call)],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                cwd=Path(__file__).parents[2],
            )
            first, *later = (float(run()) for _ in range(1 + settings.size(5, 1)))
        rows.append({"call": name, "first ever s": first, "later process s": statistics.median(later)})
        findings.append(Finding(f"{name}, the first time ever, seconds", first, at_most=15))
        findings.append(Finding(f"{name}, in a later process, seconds", statistics.median(later), at_most=1.2))
    return Report(pd.DataFrame(rows), findings)
