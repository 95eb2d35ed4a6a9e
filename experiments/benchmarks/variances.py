"""Marginal variances: exact ones beside CHOLMOD's factorisation, and estimated ones beside draws alone."""

import math
import statistics
from typing import Any

import numpy as np
import pandas as pd

import precond
from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.race.attempt import Run, Task
from experiments.benchmarks.race.processes import processes_for
from experiments.benchmarks.race.variances import CHECKED, NEEDED_DRAWS, RTOL, TIMED_DRAWS, checked_unknowns
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from precond.comparison.typesetting.tables import to_markdown

_CHOLMOD, _DRAWS, _NOBODY = "CHOLMOD's factor", "draws alone", ""
_SYSTEMS = {  # what each is, and its rival
    "kriging2d": ("2D Matérn, range 30", _CHOLMOD),
    "heat3d": ("3D finite elements", _CHOLMOD),
    "membrane3d": ("3D first order", _DRAWS),
    "kriging3d_observed": ("3D Matérn, range 12, a tenth observed", _DRAWS),
    "kriging3d": ("3D Matérn, range 10", _DRAWS),
    "kriging3d_far": ("3D Matérn, range 30", _DRAWS),
    "kriging3d_large": ("3D Matérn, range 10", _NOBODY),
}
_LIMIT, _REPEATS = 300, 3  # seconds for a run, and runs for a median


def _median_run(contender: str, task: Task, repeats: int) -> Run:
    """Run a contender several times. Returns the first run with the median time, or nothing if any run fails."""
    processes = processes_for(task.threads, False)
    if not contender or not processes.has(contender):
        return {}
    runs = [processes.run(contender, task) for _ in range(repeats)]
    if any(run["outcome"] != "solved" for run in runs):
        return {}
    return runs[0] | {"seconds": statistics.median(run.get("factorisation", run)["seconds"] for run in runs)}


def _true_variances(A: Any) -> np.ndarray:
    """Solve for a few columns of A⁻¹."""
    solver, n = precond.Solver(A, rtol=1e-8), A.shape[0]
    return np.array([(solver @ np.eye(1, n, j)[0])[j] for j in checked_unknowns(n)])


def _row(name: str, settings: Settings) -> dict[str, Any]:
    (what, rival), A = _SYSTEMS.get(name, (name, _DRAWS)), cache.load(name).A
    task, repeats = Task(str(cache.locate(name)), _LIMIT, settings.threads), settings.size(_REPEATS, 1)
    ours, theirs = (_median_run(who, task, repeats) for who in ("selected_inverse", rival))
    truth = _true_variances(A)
    errors = np.array(ours.get("variances", math.nan)) - truth
    return {
        "system": name,
        "what": what,
        "unknowns": A.shape[0],
        "method": ours.get("method", "failed"),
        "seconds": ours.get("seconds", math.nan),
        "MB": ours.get("memory", math.nan) / 1e6,
        "error": math.sqrt(np.square(errors / truth).mean()),
        "covered": (abs(errors) <= 2 * np.array(ours.get("errors", 0)) + 1e-7 * truth).mean(),  # The solves err too.
        "rival": rival,
        "rival s": theirs.get("seconds", math.nan),
    }


def _findings(table: pd.DataFrame) -> list[Finding]:
    findings = [
        Finding("largest RMS error of the checked variances", table["error"].max(skipna=False), at_most=1.25 * RTOL),
        Finding("their share within two standard errors", table["covered"].mean(), at_least=0.9),
    ]
    for _, row in table.iterrows():
        if row["rival"] == _CHOLMOD:
            bound = 4 if row["what"].startswith("2D") else None
            findings.append(Finding(f"{row['system']}: time over CHOLMOD's", 1 / row["speed"], at_most=bound))
        elif row["rival"] == _DRAWS:
            findings.append(Finding(f"{row['system']}: speed over draws alone", row["speed"], at_least=10))
    per_unknown = dict(zip(table["system"], table["MB"] / table["unknowns"], strict=True))
    if {"kriging3d", "kriging3d_large"} <= set(per_unknown):
        growth = per_unknown["kriging3d_large"] / per_unknown["kriging3d"]
        findings.append(Finding("memory for each unknown at a million, over that at 125,000", growth, at_most=1.25))
    return findings


def _shown(row: pd.Series) -> dict[str, str]:
    is_exact, has_rival = row["method"].startswith("direct"), row["rival s"] > 0
    return {
        "Precision matrix": f"{row['what']} ({row['unknowns']:,})",
        "Route": "exact" if is_exact else row["method"].removeprefix("iterative (submatrices of ").removesuffix(")"),
        "Error": "–" if is_exact else f"{row['error']:.1%}",
        "Ours": f"{figure(row['seconds'])} s, {row['MB']:,.0f} MB",
        "Beside": f"{row['rival']}, {figure(row['rival s'])} s" if has_rival else "–",
        "Speed": figure(row["speed"]) if has_rival else "–",
    }


def marginal_variances(settings: Settings) -> Report:
    """The time and the peak memory of `selected_inverse` at its defaults, beside CHOLMOD or beside draws alone."""
    table = pd.DataFrame([_row(name, settings) for name in settings.chosen(settings.applications(_SYSTEMS))])
    table["speed"] = table["rival s"] / table["seconds"]
    text = f"""`selected_inverse` to {RTOL:.0%}, with the peak memory beyond A, as the median of {_REPEATS} runs. The
        fields are posteriors with one point in a hundred observed, unless stated. The error is the RMS over {CHECKED}
        variances, against solves. CHOLMOD only orders and factorises, and gives no variances. Draws alone are the
        {NEEDED_DRAWS:,} that the same error takes, scaled from the time of {TIMED_DRAWS} by `sample` at a tolerance of
        {RTOL / 5:g}."""
    shown = to_markdown(pd.DataFrame([_shown(row) for _, row in table.iterrows()]))
    return Report(table, _findings(table), "" if settings.systems else paragraphs(text, shown))
