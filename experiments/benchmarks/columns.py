"""Several columns in one pass over the matrix, against one after another."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.race.attempt import right_hand_sides
from experiments.benchmarks.race.peers import RTOL
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.harness.tables import to_markdown
from experiments.harness.timing import geometric_mean, side_by_side
from precond import MultilevelPreconditioner, SubmatrixPreconditioner, solve

_COLUMNS = 16
_SYSTEMS = "heat_flow", "smoothing", "heat3d"


def _gain(function: Callable[[np.ndarray], Any], block: np.ndarray, rounds: int) -> float:
    """Each way gets the layout that suits it."""
    columns = list(block.T.copy())
    function(columns[0])
    function(block)
    in_turn, together = side_by_side(lambda: list(map(function, columns)), partial(function, block), rounds=rounds)
    return in_turn / together


def together(settings: Settings) -> Report:
    """The time for 16 columns in turn over that for all together, with the same M."""
    rows = []
    for name in settings.applications(settings.systems or _SYSTEMS):
        A, _, B = system = cache.load(name)
        block, workers = right_hand_sides(system, _COLUMNS), settings.threads
        multilevel = MultilevelPreconditioner(A, B, workers=workers)
        operators = {
            "K": SubmatrixPreconditioner(A, workers=workers),
            "adaptive": SubmatrixPreconditioner(A, "cholesky", "adaptive", workers=workers),
            "multilevel": multilevel,
        }
        row = {"system": name, "solve": _gain(partial(solve, A, M=multilevel, rtol=RTOL, workers=workers), block, 3)}
        rows.append(row | {kind: _gain(M.dot, block, 7) for kind, M in operators.items()})
    table = pd.DataFrame(rows)
    means = table.drop(columns="system").apply(geometric_mean)
    labels = {kind: "solve, multilevel" if kind == "solve" else f"M @ block, {kind}" for kind in means.index}
    text = paragraphs(
        f"""The time for {_COLUMNS} columns in turn over that for all of them in one call, with the same M, on
        {settings.threads} threads. Geometric means of medians, on {listed(list(table.system))}.""",
        to_markdown(means.map(figure).rename(labels).to_frame().T),
    )
    findings = [Finding(f"{labels[kind]}: in turn over together", mean, at_least=2.5) for kind, mean in means.items()]
    return Report(table, findings, text)
