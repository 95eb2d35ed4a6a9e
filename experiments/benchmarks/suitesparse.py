"""`solve` against its peers on matrices of the SuiteSparse collection, which come without a right-hand side."""

import atexit
import tempfile
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import Results, race, report
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import files
from experiments.benchmarks.systems.parts import System
from experiments.matrices.problems import elasticity

_TARGETS = {("paper", "ones"): (1.2, 0.5), ("large", "random"): (1.2, 0.6)}
_CONTESTS = {"paper": Contest(patience=0.1)}  # Even that is some hundred times what a solve of these takes.
_SOLVED = 35  # of the paper's 38


@cache
def staged(set_name: str, kind_of_b: str, settings: Settings) -> tuple[list[str], str]:
    """The names of a set's systems, and the folder in which the contenders find them."""
    matrices: Iterable[tuple[str, sp.csr_array, np.ndarray | None]]
    if set_name == "elasticity":
        matrices = [("beam", *elasticity(settings.size(16, 3)))]
    else:
        matrices = ((name, A, None) for name, A in settings.matrices(set_name))
    names, folder = [], tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    for name, A, B in matrices:
        b = np.ones(A.shape[0]) if kind_of_b == "ones" else np.random.default_rng(0).standard_normal(A.shape[0])
        names.append(name + "_random" * (kind_of_b == "random"))
        files.save(System(A, b, B), Path(folder.name, names[-1]))
    return names, folder.name


def race_on_set(contest: Contest, set_name: str, kind_of_b: str, settings: Settings) -> Results:
    names, folder = staged(set_name, kind_of_b, settings)
    return race(contest, names, settings, partial(Path, folder))


def _races(cases: Iterable[tuple[str, str]], settings: Settings) -> tuple[list[Results], list[Finding]]:
    races = {case: race_on_set(_CONTESTS.get(case[0], Contest()), *case, settings) for case in cases}
    findings = [each for case, results in races.items() for each in results.findings(case[0], *_TARGETS.get(case, ()))]
    return list(races.values()), findings


def with_ones(settings: Settings) -> Report:
    """Seconds to a true residual of 1e-6 for b = 1, on the matrices of --sets."""
    return report(*_races([(name, "ones") for name in settings.sets], settings))


def with_random(settings: Settings) -> Report:
    """The same for a seeded, normally distributed b."""
    return report(*_races([(name, "random") for name in settings.sets], settings))


def collection(settings: Settings) -> Report:
    """The paper's matrices with b = 1 and the large ones with a random b, against every peer."""
    (paper, large), findings = _races(_TARGETS, settings)
    iterative = race_on_set(Contest("solve iterative", ()), "paper", "ones", settings)
    for what, results in ("solve", paper), ('method="iterative"', iterative):
        findings.append(Finding(f"paper: solved by {what}", results.claims(True), None if settings.quick else _SOLVED))
    findings.append(Finding('paper: false claims by method="iterative"', iterative.claims(False), at_most=0))
    return report(
        [paper, large],
        findings,
        paper.summary("`solve`", noun="matrices of the paper (1,000 to 5,000 unknowns, b = 1)"),
        large.summary("it", noun="larger ones (up to 150,000, a random b)"),
    )
