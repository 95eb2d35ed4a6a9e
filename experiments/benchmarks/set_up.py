"""The constructor: against eigh, on threads and ranks, as the matrix grows, and with new values."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.harness.timing import geometric_mean, median_time, peak_memory, side_by_side
from experiments.matrices.problems import poisson
from experiments.paper import timed
from precond import PrecondWarning, SubmatrixPreconditioner

_SAMPLE = 400


def _stacks(A: sp.csr_array) -> list[np.ndarray]:
    """Every column's submatrix, stacked by size."""
    dense, sizes = A.toarray(), np.diff(A.indptr)
    rows = [A.indices[A.indptr[:-1][sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
    return [dense[R[:, :, None], R[:, None, :]] for R in rows]


def _decompose(stacks: list[np.ndarray]) -> None:
    for stack in stacks:
        np.linalg.eigh(stack)


def _long_columns(settings: Settings) -> tuple[str, list[Finding]]:
    """The constructor on quartic elements, against eigh on a sample of the submatrices, spread over their sizes."""
    (name,) = settings.applications(["heat3d_quartic"])[:1]
    A = cache.load(name).A
    lengths = np.diff(A.indptr)
    sample = np.argsort(lengths, kind="stable")[(2 * np.arange(_SAMPLE) + 1) * len(lengths) // (2 * _SAMPLE)]
    blocks = [A[rows][:, rows].toarray() for rows in (A[[j]].indices for j in sample)]
    builds = [partial(SubmatrixPreconditioner, A, workers=workers) for workers in (1, settings.threads)]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=PrecondWarning):
        eigh, one, many = side_by_side(partial(_decompose, blocks), *builds, rounds=settings.size(3, 1))
    ratio = eigh * len(lengths) / _SAMPLE / one
    text = (
        f"On {name}, whose columns have up to {lengths.max()} entries, the constructor takes {figure(one)} s on one "
        f"thread and {figure(many)} s on {settings.threads}. `eigh`, timed on {_SAMPLE} submatrices and scaled to all, "
        f"takes {figure(ratio)} times as long on one."
    )
    return text, [Finding(f"{name}: eigh over the constructor", ratio), Finding(f"{name}: seconds on threads", many)]


def against_eigh(settings: Settings) -> Report:
    """The whole constructor, uncapped, against numpy.linalg.eigh on the stacked submatrices. One thread each."""
    rows = []
    for name, A in settings.matrices("paper"):
        build = partial(SubmatrixPreconditioner, A, max_size=None, workers=1)
        with threadpool_limits(1):
            eigh, ours = side_by_side(partial(_decompose, _stacks(A)), build, rounds=3, repeats=2)
        rows.append({"matrix": name, "eigh ms": 1e3 * eigh, "ours ms": 1e3 * ours, "ratio": eigh / ours})
    table = pd.DataFrame(rows)
    mean = Finding("eigh over the constructor, geometric mean", geometric_mean(table.ratio), at_least=25)
    long_text, long_findings = _long_columns(settings)
    text = paragraphs(
        f"On the paper's {len(table)} matrices, `numpy.linalg.eigh` on the stacked submatrices, gathering excluded, "
        f"takes {figure(mean.value)} times as long as the whole constructor: a geometric mean of medians, on one "
        f"thread each. The ratio runs from {figure(table.ratio.min())} ({table.matrix[table.ratio.idxmin()]}) to "
        f"{figure(table.ratio.max())}.",
        long_text,
    )
    return Report(table, [mean, Finding("the least ratio", table.ratio.min()), *long_findings], text)


def in_parallel(settings: Settings) -> Report:
    """The constructor on the cube of a 3D Poisson matrix, with 63 entries a column. A starts on rank 0."""
    side = settings.size(64, 10)
    A = poisson(side, side, side)
    A = sp.csr_array(A @ A @ A).sorted_indices()
    many, repeats = settings.threads, settings.size(3, 1)
    builds = [partial(SubmatrixPreconditioner, A, workers=workers) for workers in (1, many)]
    on_ranks = partial(timed.on_ranks, A, many, repeats, "preconditioner")
    rounds = [[*side_by_side(*builds, rounds=1, repeats=repeats), on_ranks()["seconds"]] for _ in range(repeats)]
    seconds = dict(zip(["1 thread", f"{many} threads", f"{many} ranks"], np.median(rounds, axis=0), strict=True))
    table = pd.DataFrame({"on": seconds.keys(), "seconds": seconds.values()})
    target = 1.7 if many == 2 else None
    speedups = [Finding(f"speed-up on {on}", seconds["1 thread"] / seconds[on], target) for on in list(seconds)[1:]]
    text = paragraphs(
        f"On the cube of the {side}³ Poisson matrix ({A.nnz / 1e6:.0f} million entries), the set-up is "
        f"{figure(speedups[0].value)} times as fast on {many} threads as on one, and {figure(speedups[1].value)} times "
        f"on {many} ranks, in the median. A starts on rank 0. Every rank receives all of A and of K, and transposes K, "
        "so on one machine threads need less memory."
    )
    return Report(table, speedups, text)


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
    findings.append(Finding("peak extra memory over A's, at most", table["peak over A"].max(), at_most=4))
    text = paragraphs(
        f"""On Poisson problems of 10⁶ unknowns, the constructor takes {figure(table.seconds[1])} s in 2D and
        {figure(table.seconds[3])} s in 3D, on {settings.threads} threads. An unknown costs {figure(findings[0].value)}
        and {figure(findings[1].value)} times as much as at 10⁵. The peak extra memory is at most
        {figure(findings[2].value)} times A's."""
    )
    return Report(table, findings, text)


def updating(settings: Settings) -> Report:
    """M.update against a new adaptive set-up of strength 3, on one thread."""
    rows = []
    for name, A in settings.matrices("paper"):
        build = partial(SubmatrixPreconditioner, A, "cholesky", "adaptive", strength=3, workers=1)
        new, update = side_by_side(build, partial(build().update, 1.5 * A))
        rows.append({"matrix": name, "new ms": 1e3 * new, "update ms": 1e3 * update, "ratio": new / update})
    table = pd.DataFrame(rows)
    mean = Finding("a new set-up over an update, geometric mean", geometric_mean(table.ratio), at_least=1)
    text = paragraphs(
        f"A new adaptive set-up of strength 3 takes {figure(mean.value)} times as long as `M.update`: a geometric mean "
        f"of medians on the paper's {len(table)} matrices, on one thread."
    )
    return Report(table, [mean], text)
