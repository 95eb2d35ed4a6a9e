"""The cost of a call beside SciPy's, where there is little to gain: on small systems, and on those for an LU."""

from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu, spsolve

import precond
from experiments.benchmarks.page import figure, listed, paragraphs, span
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.harness.timing import side_by_side
from experiments.matrices.problems import poisson

_ALLOWANCE = 50e-6  # seconds that `spsolve` may take beyond its factor


def _compare(ours: Callable[[], np.ndarray], theirs: Callable[[], np.ndarray], rtol: float) -> dict[str, float]:
    """Median seconds of a call, in batches of some milliseconds."""
    if not np.linalg.norm(ours() - (x := theirs())) <= rtol * np.linalg.norm(x):
        raise ArithmeticError("our x differs from SciPy's")
    number = 1 + int(0.003 / (seconds := timeit(theirs, number=1)))
    batches = (partial(timeit, call, number=number) for call in (ours, theirs))
    mine, scipy = np.divide(side_by_side(*batches, rounds=21 if seconds < 0.01 else 3), number)
    return {"ours s": mine, "SciPy s": scipy, "ratio": mine / scipy}


def _chain(n: int) -> sp.csc_array:
    return sp.diags_array([-50.0, 101.0, -50.0], offsets=[-1, 0, 1], shape=(n, n), format="csc")


def _convection(side: int) -> sp.csc_array:
    """Diffusion with an upwind difference for a flow along the diagonal."""
    line = sp.diags_array([-3.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line, format="csc")


def _for_spsolve(settings: Settings) -> dict[str, sp.csc_array]:
    side = settings.size(200, 20)
    systems = {f"chain {n}": _chain(n) for n in (10, 100, 1000)}
    systems |= {f"Poisson {k}×{k}": poisson(k, k).tocsc() for k in (10, 30)}
    systems |= {f"convection {k}×{k}": _convection(k) for k in (10, 30, side)}
    return systems | {f"Helmholtz {side}×{side}": sp.csc_array(poisson(side, side) - 0.1 * sp.eye_array(side**2))}


def small(settings: Settings) -> Report:
    """Our time over SciPy's: `solve` and `S @ b` on 100 unknowns, and `spsolve` on small and on general systems."""
    rows, random = [], np.random.default_rng(0).random
    for name, A in {"chain 100": _chain(100), "Poisson 10×10": poisson(10, 10).tocsc()}.items():
        b, S = random(100), precond.Solver(A)
        calls: dict[str, tuple[Any, Any]] = {
            "solve": (lambda A=A, b=b: precond.solve(A, b).x, partial(spsolve, A, b)),
            "S @ b": (partial(S.__matmul__, b), partial(splu(A).solve, b)),
        }
        rows += [{"call": call, "system": name} | _compare(*pair, 1e-3) for call, pair in calls.items()]
    for name, A in _for_spsolve(settings).items():
        b = random(A.shape[0])
        rows.append(
            {"call": "spsolve", "system": name} | _compare(partial(precond.spsolve, A, b), partial(spsolve, A, b), 1e-8)
        )
    table = pd.DataFrame(rows)
    solves, products, drop_ins = (table[table.call == call] for call in ("solve", "S @ b", "spsolve"))
    beyond = (drop_ins["ours s"] - _ALLOWANCE) / drop_ins["SciPy s"]
    findings = [
        Finding("solve over spsolve on 100 unknowns, at worst", solves.ratio.max(), at_most=1.5),
        Finding("S @ b over splu's solve on 100 unknowns, at worst", products.ratio.max(), at_most=6),
        Finding("our spsolve, less 50 µs, over SciPy's, at worst", beyond.max(), at_most=1.3),
    ]
    worst = drop_ins.loc[drop_ins.ratio.idxmax()]
    text = f"""On a chain and a grid of 100 unknowns, `solve` takes {listed(list(solves.ratio.map(figure)))} times as
        long as SciPy's `spsolve`, and `S @ b` {listed(list(products.ratio.map(figure)))} times as long as `splu`'s
        solve. On {len(drop_ins)} small, nonsymmetric or indefinite systems, our `spsolve` takes
        {span(drop_ins.ratio)} times as long as SciPy's, at worst on {worst.system}
        ({figure(1e3 * worst["ours s"])} ms)."""
    return Report(table, findings, paragraphs(text))
