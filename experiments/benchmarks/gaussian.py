"""Log-determinants and samples beside CHOLMOD."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.benchmarks.page import figure, paragraphs
from experiments.benchmarks.race.attempt import Run, Task
from experiments.benchmarks.race.processes import processes_for
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from precond.comparison.typesetting.tables import to_markdown

_KINDS = {"kriging3d": "3D", "heat3d": "3D", "kriging3d_large": "3D", "kriging": "2D", "whittaker": "band"}
_ALONE = "kriging3d_large"  # a million unknowns: CHOLMOD's factor would take about all the machine's memory
_LEAST_SPEED = {"3D": 5, "2D": 0.7}
_DRAWS, _LIMIT, _LONG_LIMIT = 16, 30, 60  # The limits are in seconds.


def _rows(name: str, settings: Settings) -> Iterator[dict[str, object]]:
    processes, unknowns = processes_for(settings.threads, False), len(cache.load(name).b)
    limit, draws = (_LONG_LIMIT, 1) if name == _ALONE else (_LIMIT, _DRAWS)
    task = Task(str(cache.locate(name)), limit, settings.threads, draws)

    def run(contender: str, limit: float) -> Run:
        return processes.run(contender, task._replace(limit=limit)) if processes.has(contender) else {}

    peer = {} if name == _ALONE else run("CHOLMOD's factor", _LONG_LIMIT)
    for function in "logdet", "sample":
        row = {"system": name, "kind": _KINDS.get(name, ""), "unknowns": unknowns, "function": function}
        for who, whole in ("ours", run(function, task.limit)), ("CHOLMOD", peer):
            own = dict.fromkeys(("seconds", "memory", "value", "error"), math.nan) | whole.get(function, {})
            row |= {who: whole.get("outcome"), f"{who} s": own["seconds"], f"{who} MB": own["memory"] / 1e6}
            row |= {f"{who} value": own["value"], f"{who} error": own["error"]}
        yield row


def _cell(row: pd.Series, who: str) -> str:
    if row[who] == "solved":
        return f"{figure(row[f'{who} s'])} s, {row[f'{who} MB']:,.0f} MB"
    return row[who] if isinstance(row[who], str) else "–"


def against_cholmod(settings: Settings) -> Report:
    """The time and the peak memory of `logdet` and of 16 draws from `sample`, at their defaults, and of CHOLMOD's."""
    names = settings.chosen(settings.applications(_KINDS))
    table = pd.DataFrame([row for name in names for row in _rows(name, settings)])
    table["speed"] = table["CHOLMOD s"] / table["ours s"]
    allowed = 4 * table["ours error"] + 1e-10 * abs(table["CHOLMOD value"])  # CHOLMOD rounds too.
    wrong = ((abs(table["ours value"] - table["CHOLMOD value"]) > allowed) | (table["ours"] == "wrong")).sum()
    findings, shown = [Finding("false claims", wrong, at_most=0)], []
    for _, row in table.iterrows():
        what = f"{row['function']} on {row['system']}"
        if row["system"] == _ALONE:
            findings.append(Finding(f"{what}: seconds", row["ours s"], at_most=_LONG_LIMIT))
        else:
            findings.append(Finding(f"{what}: speed over CHOLMOD's", row["speed"], _LEAST_SPEED.get(row["kind"])))
        if row["kind"] == "3D" and row["system"] != _ALONE:
            findings.append(Finding(f"{what}: memory over CHOLMOD's", row["ours MB"] / row["CHOLMOD MB"], at_most=0.2))
        system = f"{row['system']} ({row['kind']}, {row['unknowns']:,})"
        cells = {"Ours": _cell(row, "ours"), "CHOLMOD": _cell(row, "CHOLMOD"), "Speed": figure(row["speed"])}
        shown.append({"System": system, "Call": row["function"]} | cells)
    text = f"""`logdet` to 1e-4 and {_DRAWS} draws from `sample` (one draw on a million unknowns), with the peak memory
        beyond A. CHOLMOD wins where the speed is under 1, or where ours was stopped after {_LIMIT} s."""
    return Report(table, findings, "" if settings.systems else paragraphs(text, to_markdown(pd.DataFrame(shown))))
