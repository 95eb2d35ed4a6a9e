"""`solve` against its peers: the time to a true residual of 1e-6 in at most 2n iterations, set-up included."""

import math
import time
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from experiments.benchmarks.peers import PYTHON_PEERS, Run, petsc_peers
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.timing import BLAS_SPIN, geometric_mean, median_time, peak_memory
from experiments.matrices.problems import elasticity, poisson
from precond import InputError, solve

_RTOL = 1e-6
_PEER_RTOLS = (_RTOL, _RTOL / 3, _RTOL / 10, _RTOL / 100)
_BLAS_THREADS_FROM = 10_000  # OpenBLAS keeps shorter dot products on one thread

Case = tuple[str, str, sp.csr_array, np.ndarray | None]


class _GaveUpError(Exception):
    """A peer ran into NaN, or out of time."""


def _is_solution(A: sp.csr_array, x: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.sum((b - A @ x) ** 2) <= _RTOL**2 * np.sum(b**2))


def _time_peer(run: Run, A: sp.csr_array, b: np.ndarray, best: float, settings: Settings) -> float:
    """Seconds at the loosest tolerance that gives a true answer, with the better number of BLAS threads; or NaN."""
    for rtol in _PEER_RTOLS:
        began, steps = time.perf_counter(), iter(range(2 * len(b), 0, -1))

        def watch(x: np.ndarray, began: float = began, steps: Iterator[int] = steps) -> None:
            if next(steps, 1) == 1 or not math.isfinite(x[0]) or time.perf_counter() - began > settings.patience:
                raise _GaveUpError

        try:
            with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
                x = run(rtol, watch)
        except Exception:  # A peer's failure is a result.
            return math.nan
        once = time.perf_counter() - began
        if _is_solution(A, x, b):
            break
    else:
        return math.nan
    if once > max(2 * best, 0.5):  # It cannot be the best, so one run is enough.
        return once
    times = []
    for count in {1, settings.threads} if len(b) > _BLAS_THREADS_FROM else {1}:
        with threadpool_limits(count), warnings.catch_warnings(action="ignore"):
            times.append(median_time(partial(run, rtol, None), budget=1))
    return min(times)


def _cases(settings: Settings) -> Iterator[Case]:
    for set_name in "paper", "large":
        if set_name in settings.sets:
            yield from ((set_name, name, A, None) for name, A in settings.matrices(set_name))
    if "large" in settings.sets:
        square, cube = settings.size(700, 30), settings.size(80, 8)
        yield "large", f"Poisson {square}²", poisson(square, square), None
        yield "large", f"Poisson {cube}³", poisson(cube, cube, cube), None
    if "elasticity" in settings.sets:
        A, modes = elasticity(settings.size(16, 3))
        yield "elasticity", "beam", A, None
        yield "elasticity with modes", "beam", A, modes


def _measure(case: Case, b: np.ndarray, settings: Settings) -> dict[str, Any]:
    set_name, name, A, B = case
    ours = partial(solve, A, b, rtol=_RTOL, maxiter=2 * len(b), B=B)
    result = ours(workers=settings.threads)
    solved = _is_solution(A, result.x, b)
    row: dict[str, Any] = {
        "set": set_name,
        "matrix": name,
        "choice": result.method.split("then ")[-1],
        "iterations": result.iterations,
    }
    row["false claim"] = result.converged and not solved
    time.sleep(BLAS_SPIN * (len(b) > _BLAS_THREADS_FROM))
    for column, workers in ("ours", settings.threads), ("one thread", 1):
        row[column] = 1e3 * median_time(partial(ours, workers=workers), repeats=9, budget=1) if solved else math.nan
    for peers in PYTHON_PEERS, petsc_peers():
        best = math.inf
        for peer_name, peer in peers.items():
            seconds = _time_peer(peer(A, b, B), A, b, best, settings)
            row[peer_name], best = 1e3 * seconds, min(best, seconds)
    row["best peer"] = float(np.fmin.reduce([row[peer] for peer in PYTHON_PEERS]))
    return row | {"ratio": row["best peer"] / row["ours"]}


def _findings(table: pd.DataFrame, targets: dict[str, float]) -> Iterator[Finding]:
    others = list(petsc_peers())
    for set_name, rows in table.groupby("set", sort=False):
        for column in "ours", "one thread":
            if len(ratios := (rows["best peer"] / rows[column]).dropna()):
                what = f"{set_name}: the best Python peer over {column}, geometric mean of {len(ratios)}"
                yield Finding(what, geometric_mean(ratios), targets.get(str(set_name)) if column == "ours" else None)
        for peer in others:
            if len(ratios := (rows[peer] / rows.ours).dropna()):
                what = f"{set_name}: {peer} over ours, geometric mean of {len(ratios)} (it wins {(ratios < 1).sum()})"
                yield Finding(what, geometric_mean(ratios))
    paper = table[table.set == "paper"]
    for column in "ours", *PYTHON_PEERS, *others:
        target = targets.get("solved") if column == "ours" and len(paper) > 1 else None
        yield Finding(f"of the paper's {len(paper)}, solved by {column}", paper[column].count(), target)
    slow = table[table["best peer"] > 20]
    worst = (slow.ours.fillna(math.inf) / slow["best peer"]).max() if len(slow) else 0
    yield Finding("ours over the best Python peer at worst, where that takes over 20 ms", worst, at_most=2)
    yield Finding("false claims of convergence", table["false claim"].sum(), at_most=0)


def _compare(settings: Settings, right_hand_side: Any, targets: dict[str, float]) -> Report:
    if missing := [name for name in ("ilupp", "skfem") if find_spec(name) is None]:
        raise InputError(
            f"{' and '.join(missing)} must be installed, or a peer is missing; install the extra `benchmark`"
        )
    table = pd.DataFrame(_measure(case, right_hand_side(case[2].shape[0]), settings) for case in _cases(settings))
    return Report(table.drop(columns="false claim"), list(_findings(table, targets)))


def with_ones(settings: Settings) -> Report:
    """Milliseconds to a true residual of 1e-6 for b = 1. A blank means no such answer in 2n iterations or in time.

    PETSc, hypre and CHOLMOD take part where petsc4py is installed: `make benchmark-peers`.
    """
    return _compare(settings, np.ones, {"paper": 2, "large": 1.5, "solved": 34})


def with_random(settings: Settings) -> Report:
    """The same for a seeded, normally distributed b."""
    return _compare(settings, lambda n: np.random.default_rng(0).standard_normal(n), {})


def growth(settings: Settings) -> Report:
    """Iterations, time and peak extra memory of `solve` on Poisson problems from 10⁵ to 10⁶ unknowns, b = 1."""
    rows: list[list[Any]] = []
    findings = []
    for dimension in 2, 3:
        for n in np.array([1, 3, 10]) * settings.size(10**5, 10**3):
            A = poisson(*[round(n ** (1 / dimension))] * dimension)
            run, size = partial(solve, A, np.ones(A.shape[0]), rtol=_RTOL, workers=settings.threads), A.shape[0]
            seconds = median_time(run)
            rows.append(
                [f"{dimension}D", size, run().iterations, seconds, 1e6 * seconds / size, peak_memory(run) / size]
            )
        for k, what in (2, "iterations"), (4, "time an unknown"), (5, "memory an unknown"):
            findings.append(
                Finding(f"{dimension}D: {what}, largest over smallest", rows[-1][k] / rows[-3][k], at_most=1.5)
            )
    columns = ["problem", "n", "iterations", "seconds", "µs an unknown", "bytes an unknown"]
    return Report(pd.DataFrame(rows, columns=columns), findings)
