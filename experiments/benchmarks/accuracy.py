"""`result.error` against the true error."""

import sys

import numpy as np
import pandas as pd
import scipy.sparse as sp

import precond
from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.race import peers
from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.race.contest import envelope_width
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache

_FACTOR = 30
_WIDEST = 3000  # the envelope up to which a factorisation takes seconds
_MAXITER = 2000  # An unfinished run has an estimate too, and is judged like the others.
_METHODS = "auto", "iterative"


def true_solution(A: sp.csr_array, b: np.ndarray, threads: int) -> np.ndarray:
    """A direct solve, refined with residuals in extended precision, so that it can judge another direct solve."""
    solve, wide = peers.rslab(A, None, threads)(), A.astype(np.longdouble)
    x = np.zeros(len(b), np.longdouble)
    for _ in range(4):
        x += solve((b - wide @ x).astype(float)).x
    return x


def _truth(system: str, settings: Settings) -> np.ndarray | None:
    """It is kept beside the other results, since it does not depend on precond."""
    if (path := settings.output / "solutions" / f"{system}.npy").exists():
        return np.load(path)
    A, b, _ = cache.load(system)
    if envelope_width(A) > _WIDEST:
        return None
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, x := true_solution(A, b, settings.threads))
    return x


def error_estimate(settings: Settings) -> Report:
    """The estimate of x's relative error at rtol 1e-6 over the true error, where a direct solver gives the truth."""
    rows = []
    for system in settings.chosen(settings.applications()):
        if (truth := _truth(system, settings)) is None:
            continue
        A, b, B = cache.load(system)
        for method in _METHODS:
            result = precond.solve(A, b, rtol=RTOL, maxiter=_MAXITER, B=B, method=method, workers=settings.threads)
            true = float(np.sqrt(((result.x - truth) ** 2).sum() / (result.x**2).sum()))
            rows.append({"system": system, "method": method, "estimate": result.error, "true": true})
            print(f"{system}, {method}: {result.error:.1e} for {true:.1e}", file=sys.stderr, flush=True)
    if not rows:
        raise precond.InputError("--systems names no system whose true solution is known")
    table = pd.DataFrame(rows)
    table["ratio"] = table.estimate / table.true
    table["near"] = table.ratio.between(1 / _FACTOR, _FACTOR)
    findings = [
        Finding(f"{method}: the share within a factor of {_FACTOR}", own.near.mean(), at_least=0.8)
        for method, own in table.groupby("method")
    ]
    lowest = table.loc[table.ratio[table.ratio > 0].idxmin()]
    text = f"""`result.error` is within a factor of {_FACTOR} of the true error in {table.near.sum()} of {len(table)}
        solves, with `method` "auto" and "iterative". At worst it is {figure(1 / lowest.ratio)} times too low, on
        {lowest.system}. The truth is a direct solve refined in extended precision."""
    return Report(table, findings, "" if settings.systems else paragraphs(text))
