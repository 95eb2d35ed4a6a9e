"""Several columns in one pass over the matrix, against one after another."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.race.answers import RTOL, right_hand_sides
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.harness.timing import geometric_mean, side_by_side
from precond import MultilevelPreconditioner, PrecondWarning, SubmatrixPreconditioner, solve

_COLUMNS = 16
_SOLVED = "heat_flow", "smoothing", "heat3d"  # To solve all in turn would take as long as a race.


def _gain(function: Callable[[np.ndarray], Any], block: np.ndarray) -> float:
    """Each way gets the layout that suits it."""
    columns = list(block.T.copy())
    function(columns[0])
    function(block)
    in_turn, together = side_by_side(lambda: list(map(function, columns)), partial(function, block), rounds=3)
    return in_turn / together


def together(settings: Settings) -> Report:
    """The time for 16 columns in turn over that for all together, with the same M."""
    rows = []
    for name in settings.chosen(settings.applications()):
        A, _, B = system = cache.load(name)
        block, workers = right_hand_sides(system, _COLUMNS), settings.threads
        with warnings.catch_warnings(action="ignore", category=PrecondWarning):  # A hub's column is capped.
            operators = {
                "K": SubmatrixPreconditioner(A, workers=workers),
                "an adaptive K": SubmatrixPreconditioner(A, "cholesky", "adaptive", workers=workers),
                "the multilevel M": (multilevel := MultilevelPreconditioner(A, B, workers=workers)),
            }
        rows.append({"system": name} | {kind: _gain(M.dot, block) for kind, M in operators.items()})
        if name in _SOLVED or settings.quick or settings.systems:
            rows[-1]["solve"] = _gain(partial(solve, A, M=multilevel, rtol=RTOL, workers=workers), block)
    table = pd.DataFrame(rows)
    gains = {kind: table[kind].dropna() for kind in table.columns[1:]}
    findings = [Finding(f"{kind}: in turn over together", geometric_mean(own), 2.5) for kind, own in gains.items()]
    products = [f"{figure(geometric_mean(own))} for {kind}" for kind, own in gains.items() if kind != "solve"]
    text = f"""With one M, {_COLUMNS} columns together are {figure(geometric_mean(gains["solve"]))} times as fast in
        `solve` as in turn, on {len(gains["solve"])} systems. In `M @ block` the gain is {listed(products)}; it is least
        on regular grids."""
    return Report(table, findings, "" if settings.systems else paragraphs(text))
