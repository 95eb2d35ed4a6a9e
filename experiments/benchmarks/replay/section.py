"""The policy's regret. With `--resume` the stored records are replayed, and with `--only-ours` forecast again first."""

import pickle
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks.page import figure, listed, paragraphs
from experiments.benchmarks.replay.player import best_forced, replay
from experiments.benchmarks.replay.records import Bench, Record, record
from experiments.benchmarks.report import Finding, Report, Settings
from experiments.benchmarks.systems import cache
from experiments.benchmarks.systems.catalogue import FURTHER
from experiments.benchmarks.systems.parts import System
from experiments.harness.timing import geometric_mean


def _systems(settings: Settings) -> Iterator[tuple[str, str, Callable[[], System]]]:
    for group, names in ("applications", settings.applications()), ("further kinds", settings.applications(FURTHER)):
        yield from ((group, name, partial(cache.load, name)) for name in names)
    for group in {"paper", "large"}.intersection(settings.sets):
        for name, A in settings.matrices(group):
            b = np.ones(A.shape[0]) if group == "paper" else np.random.default_rng(0).standard_normal(A.shape[0])
            yield "collection's matrices", name, partial(System, A, b, None)


def _record_of(name: str, load: Callable[[], System], settings: Settings) -> Record:
    path = settings.output / "records" / f"{name}.pickle"
    stored = pickle.loads(path.read_bytes()) if path.exists() and (settings.resume or settings.only_ours) else None
    if stored is None or settings.only_ours:
        stored = record(Bench(load(), settings.threads), stored and stored.runs)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(stored))
    return stored


def regret(settings: Settings) -> Report:
    """The time of the policy's moves, replayed on each stage's forced run, over that of the best stage."""
    rows: list[tuple[Any, ...]] = []
    for group, name, load in _systems(settings):
        if settings.chosen([name]):
            rows += regret_rows(group, name, _record_of(name, load, settings))
    return regret_report(rows)


def regret_rows(group: str, name: str, recorded: Record) -> list[tuple[Any, ...]]:
    """One row of the table, or none if no stage has finished."""
    (best, stage), (seconds, path) = best_forced(recorded), replay(recorded)
    return [(group, name, stage, best, ", ".join(path), seconds / best)] * bool(best < np.inf)


def regret_report(rows: list[tuple[Any, ...]]) -> Report:
    table = pd.DataFrame(rows, columns=["group", "system", "best stage", "its seconds", "path", "regret"])
    findings, parts = [], []
    for group, own in table.groupby("group", sort=False):
        mean, worst, targets = geometric_mean(own.regret), own.regret.max(), group == "applications"
        findings.append(Finding(f"{group}: mean regret", mean, at_most=1.1 if targets else None))
        findings.append(Finding(f"{group}: worst regret", worst, at_most=1.5 if targets else None))
        parts.append(f"{figure(mean)} on the {group} (at worst {figure(worst)})")
    text = f"Replayed on forced runs of every stage, the choice's time over the best stage's is {listed(parts)}."
    return Report(table, findings, paragraphs(text))
