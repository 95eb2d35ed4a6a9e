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
    text = f"On {name}, with columns of up to {lengths.max()} entries, it is {figure(ratio)}, from a sample."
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
        f"""On the paper's matrices and one thread, the constructor is {figure(mean.value)} times as fast as
        `numpy.linalg.eigh` on the stacked submatrices; at least {figure(table.ratio.min())}. {long_text}"""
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
    targets = zip(list(seconds)[1:], (1.7, 1.8) if many == 2 else (None, None), strict=True)
    speedups = [Finding(f"speed-up on {on}", seconds["1 thread"] / seconds[on], target) for on, target in targets]
    text = paragraphs(
        f"""On the cube of the {side}³ Poisson matrix, {many} threads are {figure(speedups[0].value)} times as fast as
        one, and {many} ranks {figure(speedups[1].value)} times, with A starting on rank 0."""
    )
    headline = f"""With `comm=`, {many} ranks of one machine build K {figure(speedups[1].value)} times as fast as one,
        on {A.nnz / 1e6:.0f} million entries."""
    return Report(table, speedups, text, paragraphs(headline))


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
        f"""At 10⁶ unknowns of Poisson's problem it takes {figure(table.seconds[1])} s in 2D and
        {figure(table.seconds[3])} s in 3D, and {figure(findings[2].value)} times A's memory at most. An unknown costs
        up to {figure(max(findings[0].value, findings[1].value))} times as much as at 10⁵."""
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
        f"""On the paper's matrices and one thread, `M.update` is {figure(mean.value)} times as fast as a new adaptive
        set-up of strength 3."""
    )
    return Report(table, [mean], text)
