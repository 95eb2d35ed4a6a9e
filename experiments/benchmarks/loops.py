"""Time loops, and choices that are easy to get wrong, beside what the caller would otherwise write."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse import linalg

import precond
from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.timing import side_by_side
from experiments.matrices.problems import poisson, two_way_layout
from precond.comparison.typesetting.tables import to_markdown

_STEPS = 100
_MOST = 2  # times the peer's time

Job = Callable[[], Any]
Race = tuple[str, str, Job, Job, float]  # what it is, the peer's name, ours, the peer, and how far their x may differ


def _stepped(factorized: Callable[[Any], Any], A: Any, u: np.ndarray, steps: int = _STEPS) -> np.ndarray:
    step = factorized(A)
    for _ in range(steps):
        u = step(u)
    return u


def _warm_started(cg: Callable[..., Any], A: Any, u: np.ndarray) -> np.ndarray:
    for _ in range(_STEPS):
        u, info = cg(A, u, x0=u)
        if info:
            raise ArithmeticError("cg has not converged")
    return u


def _heat_step(side: int, length: float) -> sp.csr_array:
    return sp.csr_array(sp.eye_array(side**2) + length * poisson(side, side))


def _direct_solves(A: sp.csr_array, count: int, workers: int) -> np.ndarray:
    """Solve so many times for an x of ones. Returns x's mean, which can be compared between sizes."""
    for _ in range(count):
        x = precond.solve(A, A.sum(axis=1), method="direct", workers=workers).x
    return x.mean(keepdims=True)


def _races(settings: Settings) -> Iterator[Race]:
    factorisers = partial(precond.factorized, workers=settings.threads), linalg.factorized
    side = settings.size(120, 20)
    squares = (np.arange(side) - side / 2) ** 2
    A, disc = _heat_step(side, 0.05).tocsc(), 1.0 * (np.add.outer(squares, squares).ravel() < (side / 12) ** 2)
    ours, theirs = (partial(_stepped, each, A, disc) for each in factorisers)
    yield f"factorized: heat from a hot spot, {side}×{side}", "SciPy", ours, theirs, 1e-10

    A, steps = sp.csc_array(sp.eye_array(200) + 1e-3 * poisson(200)), settings.size(10_000, 100)
    ours, theirs = (partial(_stepped, each, A, np.ones(200), steps) for each in factorisers)
    yield "factorized: heat on a line of 200", "SciPy", ours, theirs, 1e-10

    for side in (20,) if settings.quick else (30, 150, 300):
        A, u = _heat_step(side, 0.3), np.random.default_rng(0).random(side**2)
        ours, theirs = (partial(_warm_started, each, A, u) for each in (precond.cg, linalg.cg))
        yield f"cg from the last step's x, {side}×{side}", "SciPy", ours, theirs, 1e-2

    n = settings.size(8000, 400)
    order = np.random.default_rng(0).permutation(n)
    A = sp.diags_array([-1.0, 4.0, -1.5], offsets=[-1, 0, 1], shape=(n, n), format="csr")[order][:, order]
    ours, theirs = partial(precond.spsolve, A.tobsr((4, 4)), np.ones(n)), partial(linalg.spsolve, A, np.ones(n))
    yield "spsolve: BSR that is mostly stored zeros", "SciPy, without the zeros", ours, theirs, 1e-10

    draw = partial(precond.sample, two_way_layout(settings.size(150_000, 2000), 96), 2, rng=0, workers=settings.threads)
    yield "sample: a graph with 96 hubs", 'method="direct"', draw, partial(draw, method="direct"), np.inf

    # At both sizes, each hub's row is just too short to be set aside as dense.
    n = settings.size(60_000, 2000)
    small, large = (two_way_layout(size, math.isqrt(size) // 4) for size in (n, 10 * n))
    ours, theirs = (partial(_direct_solves, A, count, settings.threads) for A, count in ((large, 1), (small, 10)))
    yield f"direct solve: a graph with hubs, n = {10 * n:,}", "ten of a tenth the size", ours, theirs, 1e-6


def against_scipy(settings: Settings) -> Report:
    """Our time over the peer's, for `factorized` and `cg` in time loops, and where a wrong choice would cost much."""
    rows = []
    for name, peer, ours, theirs, rtol in _races(settings):
        if not np.linalg.norm(ours() - (x := theirs())) <= rtol * np.linalg.norm(x):
            raise ArithmeticError(f"{name}: our x differs from the peer's")
        mine, other = side_by_side(ours, theirs, rounds=1 if settings.quick else 9)
        rows.append({"case": name, "peer": peer, "ours s": mine, "peer s": other, "ratio": mine / other})
    table = pd.DataFrame(rows)
    findings = [
        Finding(f"{row.case}: our time over the peer's", row.ratio, at_most=_MOST) for row in table.itertuples()
    ]
    shown = pd.DataFrame({"Case": table.case, "Peer": table.peer, "Our time over the peer's": table.ratio.map(figure)})
    text = f"""Time loops of {_STEPS} steps (10,000 on the line), set-up included, and three inputs on which a wrong
        choice would cost much. The peer wins where the ratio is over 1: SciPy checks neither A nor its answer."""
    return Report(table, findings, paragraphs(text, to_markdown(shown)))
