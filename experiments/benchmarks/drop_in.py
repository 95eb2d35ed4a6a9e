"""What changing one line of a SciPy program gains: the paper's K in `cg`, and `spsolve`."""

import math
from dataclasses import replace
from functools import partial

import pandas as pd

from experiments.benchmarks.page import figure
from experiments.benchmarks.race.contenders import DIRECT_PEERS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import race, report
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.suitesparse import race_on_set
from experiments.harness.tables import to_markdown
from experiments.harness.timing import geometric_mean
from precond.toolkit import core_count

_CG = Contest(peers=("IC(0)", "Jacobi", "plain CG"), lead=10, patience=8 / Settings.patience, capped=True)
# On the paper's matrices, and on the applications that a peer finishes.
_CG_TARGETS = {"K in SciPy's cg": (1.5, 0.9), "K in precond.cg": (2.5, 1.7)}


def _mean(ratios: pd.Series) -> float:
    return geometric_mean(ratios) if len(ratios) else math.nan


def _cell(ratios: pd.Series) -> str:
    return f"{figure(_mean(ratios))} ({sum(ratios < 1)}/{len(ratios)})"


def in_cg(settings: Settings) -> Report:
    """Set-up and CG with the paper's K on the default threads, against the best of IC(0), Jacobi and plain CG."""
    settings = replace(settings, threads=core_count())
    on_paper = partial(race_on_set, set_name="paper", kind_of_b="ones", settings=settings)
    on_applications = partial(race, systems=settings.applications(), settings=settings)
    for run in on_paper, on_applications:  # Where this one is stopped, SciPy's cg need not run.
        run(replace(_CG, ours="K in precond.cg", peers=()))
    races, rows, findings = [], [], []
    for ours, (paper_target, target) in _CG_TARGETS.items():
        paper, applications = on_paper(replace(_CG, ours=ours)), on_applications(replace(_CG, ours=ours))
        finished = applications.table.query("`fastest peer` != ''").ratio
        means = {"Paper": paper.table.ratio.dropna(), "Applications": applications.table.ratio.dropna()}
        means["Those that a peer finishes"] = finished
        rows.append({"Solver": ours} | {name: _cell(ratios) for name, ratios in means.items()})
        for (name, ratios), least in zip(means.items(), (paper_target, None, target), strict=True):
            findings.append(Finding(f"{ours}: {name.lower()}, {len(ratios)} systems", _mean(ratios), least))
        races += [paper, applications]
    text = f"""`cg(A, b, M=SubmatrixPreconditioner(A))` against the best of ilupp's IC(0), Jacobi and no preconditioner,
        on the systems that either side finishes. No answer in {_CG.seconds(settings):g} s counts as that long, and a
        ratio is kept between 0.01 and {settings.lead or _CG.lead:g}. In brackets: how often a peer wins."""
    return report(races, findings, text, to_markdown(pd.DataFrame(rows)))


def spsolve(settings: Settings) -> Report:
    """`precond.spsolve`, to a backward error of 1e-13, against SciPy's and against the best direct peer."""
    direct = race(Contest("spsolve", DIRECT_PEERS, lead=3), settings.applications(), settings)
    scipy = race(Contest("spsolve", ("SuperLU",), lead=8), settings.applications(), settings)
    text = scipy.summary("`precond.spsolve`", "SciPy's", "application systems")
    text += f" It is {direct.speed} as fast as the fastest direct peer. {direct.losses()}"
    return report([scipy, direct], scipy.findings("SciPy's", 5, 1) + direct.findings("direct peers", 1.3), text)
