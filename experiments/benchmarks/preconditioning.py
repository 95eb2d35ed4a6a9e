"""Our preconditioners in conjugate gradients, set-up included, on the default threads."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.race.contenders import OPTIONS
from experiments.benchmarks.race.contest import Contest
from experiments.benchmarks.race.results import Results, race, report
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.suitesparse import race_on_set, staged
from experiments.benchmarks.systems import cache
from experiments.harness.timing import geometric_mean
from precond.comparison.typesetting.tables import to_markdown
from precond.toolkit import core_count

_CG = Contest(peers=("IC(0)", "Jacobi", "plain CG"), lead=10, patience=8 / Settings.patience, capped=True)
_SETS = "Paper's matrices", "Applications"
_PAPERS_LINE, _FUSED = "K in SciPy's cg", "K in precond.cg"
_GAIN = 1.25  # of the paper's line over commit 91f0862

# Each contender's call, and its targets on the two sets.
_CALLS: dict[str, tuple[str, tuple[float | None, ...]]] = {
    _PAPERS_LINE: ("`cg`, `M=SubmatrixPreconditioner(A)`", (1.5, None)),
    _FUSED: ("`precond.cg`, the same M", (2.5, None)),
    "split_cg": ("`split_cg(A, b)`", (None, None)),
    "make_preconditioner": ("`cg`, `M=make_preconditioner(A)`", (4, 4)),
    "chosen factor": ('`cg`, the same with `method="factor"`', (1.8,)),
}
_WHERE_A_PEER_FINISHES = {_PAPERS_LINE: 0.9, _FUSED: 1.7}  # targets on those of the applications
_OWN_CLASSES = "our direct", "our multilevel", "our Jacobi", "adaptive K 2", "adaptive K 3", _PAPERS_LINE

_ADVICE = {
    _PAPERS_LINE: "you want the paper's K",
    "K, scaled": "the unknowns' units differ widely",
    "K, scaled and thinned": "also, K must be sparser than A",
    "K in single precision": "memory is short",
    "K on the square": "iterations matter, and time not",
    "triangular K": "the set-up must be short",
    "adaptive K 1": "A is well conditioned",
    "adaptive K 2": "in doubt",
    "adaptive K 3": "A is stiff",
    "adaptive K 5": "M serves many solves",
}


def _on_both_sets(contest: Contest, settings: Settings, sets: int = 2) -> list[Results]:
    paper = race_on_set(contest, "paper", "ones", settings)
    return [paper, race(contest, settings.applications(), settings)] if sets == 2 else [paper]


def _apart(settings: Settings, name: str) -> Settings:
    """With a log of its own: times that another section took minutes before would differ by more than is measured."""
    return replace(settings, threads=core_count(), against="", output=settings.output / name)


def _with_code(rows: list[dict[str, Any]]) -> str:
    """A table whose backticks are Markdown's own."""
    return to_markdown(pd.DataFrame(rows).replace("`", "´", regex=True)).replace("´", "`")


def _mean(ratios: pd.Series) -> float:
    return geometric_mean(ratios.dropna()) if ratios.count() else math.nan


def _cell(results: Results) -> str:
    ratios = results.table.ratio.dropna()
    return f"{figure(results.mean)} (loses {sum(ratios < 1)} of {len(ratios)}; worst {figure(ratios.min())})"


def in_cg(settings: Settings) -> Report:
    """The README's calls, against SciPy's `cg` with the best of IC(0), Jacobi and no preconditioner."""
    settings = replace(settings, threads=core_count())
    today = replace(settings, against="")
    contests = {ours: (replace(_CG, ours=ours), settings if ours == _PAPERS_LINE else today) for ours in _CALLS}
    paper, folder = staged("paper", "ones", settings)
    # All calls run on one system before the next, so that a machine whose speed drifts favours none.
    for system in settings.chosen([*paper, *settings.applications()]):
        locate = partial(Path, folder) if system in paper else cache.locate
        replace(_CG, ours=_FUSED, peers=()).run([system], today, locate)  # If it is stopped, the slower need not run.
        for ours, (contest, its_settings) in contests.items():
            if system in paper or len(_CALLS[ours][1]) == len(_SETS):
                contest.run([system], its_settings, locate)
    races, rows, findings = [], [], []
    for ours, (call, targets) in _CALLS.items():
        own = _on_both_sets(*contests[ours], len(targets))
        rows.append({"Call": call} | dict.fromkeys(_SETS, "–") | dict(zip(_SETS, map(_cell, own), strict=False)))
        for name, results, target in zip(_SETS, own, targets, strict=False):
            findings += [Finding(f"{ours}: {name}", results.mean, target), *results.gains(f"{ours}: {name}", _GAIN)]
        if ours in _WHERE_A_PEER_FINISHES:
            finished = own[1].table.query("`fastest peer` != ''").ratio
            findings.append(Finding(f"{ours}: where a peer finishes", _mean(finished), _WHERE_A_PEER_FINISHES[ours]))
        races += own
    table = _with_code(rows)
    method = f"""Speed beside SciPy's `cg` with the best of ilupp's IC(0), Jacobi and no preconditioner, set-up
        included, on the systems that either side finishes. No answer in {_CG.seconds(settings):g} s counts as that
        long, and a ratio is kept between 0.01 and {settings.lead or _CG.lead:g}."""
    headline = f"""Speed beside SciPy's `cg` with the best of IC(0), Jacobi and no preconditioner: geometric means,
        set-up included, on {core_count()} threads ([method](docs/performance.md#in-conjugate-gradients))."""
    result = report(races, findings, method, table)
    return result._replace(headline=result.text and paragraphs(headline, table))


def against_every_class(settings: Settings) -> Report:
    """SciPy's `cg` with `make_preconditioner`, against each of our classes and against pyamg's two hierarchies."""
    settings, chosen = _apart(settings, "choice"), replace(_CG, ours="make_preconditioner")
    classes = _on_both_sets(replace(chosen, peers=_OWN_CLASSES, lead=1.5, capped=False), settings)
    pyamg = _on_both_sets(replace(chosen, peers=("pyamg aggregation", "pyamg classical")), settings)
    findings, blocks = [], []
    for name, own, theirs in zip(_SETS, classes, pyamg, strict=True):
        regret = 1 / own.table.set_index("system").ratio.dropna()
        findings += [
            Finding(f"{name}: over the best of our classes", _mean(regret), at_most=1.25),
            Finding(f"{name}: the same at worst", regret.max(), at_most=2),
            Finding(f"{name}: solved by a class, but not with the chosen one", len(own.forfeits), at_most=0),
            Finding(f"{name}: pyamg's better hierarchy over ours", theirs.mean),
        ]
        blocks.append(
            f"""On the {name.lower()}, `cg` with `make_preconditioner` takes {figure(_mean(regret))} times as long as
            with the best of our classes, and at worst {figure(regret.max())} times, on {regret.idxmax()}.
            It is {theirs.speed} as fast as with pyamg's better hierarchy. {theirs.losses()}"""
        )
    return report([*classes, *pyamg], findings, *blocks)


def by_options(settings: Settings) -> Report:
    """SciPy's `cg` with each option of `SubmatrixPreconditioner`, beside the paper's K, on the paper's matrices."""
    contest = Contest(_PAPERS_LINE, tuple(OPTIONS)[1:], horizon=math.inf, patience=0.1, capped=True)
    (results,) = _on_both_sets(contest, _apart(settings, "options"), 1)
    iterations, set_up, seconds = (
        pd.DataFrame([{name: each[name].median(field) for name in OPTIONS} for each in results.standings.values()])
        for field in ("iterations", "set_up", "seconds")
    )
    common, rows = seconds.dropna().index, []
    for name, options in OPTIONS.items():
        arguments = ", ".join(f"{key}={value!r}" for key, value in options.items()).replace("'", '"')
        arguments = arguments.replace("cholesky", "fsai")
        row = {"Options": f"`{arguments}`" if options else "none", "Take it if": _ADVICE[name]}
        for column, table in ("Iterations", iterations), ("Set-up", set_up), ("Whole", seconds):
            row[column] = figure(_mean((table[name] / table[_PAPERS_LINE])[common]))
        wins = (seconds[name] < seconds[_PAPERS_LINE])[common].sum()
        rows.append(row | {"Faster on": str(wins) if options else "–", "Solves": str(seconds[name].count())})
    method = f"""`SubmatrixPreconditioner`'s options in SciPy's `cg`. Iterations and times are over those of the paper's
        K, so less is better, on the {len(common)} of the paper's matrices that all solve. The last column counts those
        solved within {contest.seconds(settings):g} s. `make_preconditioner(A, method="factor")` picks a strength."""
    return report([results], [], method, _with_code(rows))
