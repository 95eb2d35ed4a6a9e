"""`solve` against its peers on matrices of the SuiteSparse collection, which come without a right-hand side."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import Results
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import files
from experiments.benchmarks.systems.parts import System
from experiments.matrices.problems import elasticity

_TARGETS = {("paper", "ones"): (0.8, 0.2), ("large", "random"): (1.2, None)}
_THREE_PEERS = "CHOLMOD", "rslab", "ICC"
_SOLVED = 35  # of the paper's 38


def _race(contest: Contest, set_name: str, kind_of_b: str, settings: Settings) -> Results:
    matrices: list[tuple[str, sp.csr_array, np.ndarray | None]]
    if set_name == "elasticity":
        matrices = [("beam", *elasticity(settings.size(16, 3)))]
    else:
        matrices = [(name, A, None) for name, A in settings.matrices(set_name)]
    names = [name + "_random" * (kind_of_b == "random") for name, *_ in matrices]
    with tempfile.TemporaryDirectory() as folder:
        for name, (_, A, B) in zip(names, matrices, strict=True):
            b = np.ones(A.shape[0]) if kind_of_b == "ones" else np.random.default_rng(0).standard_normal(A.shape[0])
            files.save(System(A, b, B), Path(folder, name))
        return Results(contest, contest.run(names, settings, partial(Path, folder)), names)


def _report(races: dict[tuple[str, str], Results]) -> Report:
    table = pd.concat(results.with_every_time().assign(set=case[0]) for case, results in races.items())
    findings = [each for case, results in races.items() for each in results.findings(case[0], *_TARGETS.get(case, ()))]
    return Report(table, findings)


def _with(kind_of_b: str, settings: Settings) -> Report:
    return _report({(name, kind_of_b): _race(Contest(), name, kind_of_b, settings) for name in settings.sets})


def with_ones(settings: Settings) -> Report:
    """Seconds to a true residual of 1e-6 for b = 1, on the matrices of --sets."""
    return _with("ones", settings)


def with_random(settings: Settings) -> Report:
    """The same for a seeded, normally distributed b."""
    return _with("random", settings)


def _against_three(results: Results) -> float:
    return Results(replace(results.contest, peers=_THREE_PEERS), results.log, results.systems).mean


def collection(settings: Settings) -> Report:
    """The paper's matrices with b = 1 and the large ones with a random b, against every peer."""
    races = {case: _race(Contest(), *case, settings) for case in _TARGETS}
    paper, large = races.values()
    iterative = _race(Contest("solve iterative", ()), "paper", "ones", settings)
    table, findings, *_ = _report(races)
    for what, results in ("solve", paper), ('method="iterative"', iterative):
        findings.append(Finding(f"paper: solved by {what}", results.claims(True), None if settings.quick else _SOLVED))
    findings.append(Finding('paper: false claims by method="iterative"', iterative.claims(False), at_most=0))
    text = paragraphs(
        f"""**The paper's matrices**, of 1,000 to 5,000 unknowns, with b = 1. {paper.summary("`solve`")}
        {paper.losses(most=3)} `solve` converges on {paper.claims(True)}, and with `method="iterative"` on
        {iterative.claims(True)}.""",
        f"""**Larger matrices**, of 12,000 to 150,000 unknowns, with a random b. {large.summary("`solve`")}
        {large.losses(most=3)} {paper.conditions(settings)}""",
        f"""Against the best of CHOLMOD, rslab and ICC alone, the means are at least
        {figure(_against_three(paper))} and {figure(_against_three(large))}.""",
    )
    return Report(table, findings, text if all(each.is_publishable(settings) for each in races.values()) else "")
