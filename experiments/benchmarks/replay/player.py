"""The solver's own driver and policy, on stages and a batch that only read a record and add up its times."""

import math
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.replay.records import Record
from precond.toolkit import Budget, Forecast, Iteration, OverBudgetError, Plan, Progress, Stage, solve_batch

_DIGITS = -math.log10(RTOL)
_CHECKPOINT = 2e-4, 0.3  # its seconds, and its Jacobi iterations


class Replay(NamedTuple):
    seconds: float
    path: list[str]


class _Playback:
    """It stands for the batch. A new stage goes on from where its own run had gained half the digits so far."""

    def __init__(self, record: Record) -> None:
        self.record, self.seconds, self.path = record, record.preparation, list[str]()
        self.forecasts, self.probed = list(record.forecasts), [0] * len(record.runs)
        self.iteration: Any = None
        self.running, self.fault, self.lacking, self.lacked = True, None, _DIGITS, _DIGITS
        self.taken = self.skipped = 0

    def progress(self, iteration: Any, pending: int) -> Progress:
        if iteration is None or iteration is not self.iteration or iteration.M.log is None:
            return Progress(_DIGITS, self.lacking)
        log = iteration.M.log[: self.skipped + self.taken]
        return Progress(_DIGITS, self.lacking, 1, 0, self.taken, max(self.lacked - self.lacking, 0), log)

    def iterate(self, iteration: Any, steps: float) -> None:
        run = iteration.M
        if iteration is not self.iteration:
            self.iteration, self.taken, self.lacked = iteration, 0, self.lacking
            self.seconds += run.start
            gained = 10 ** (_DIGITS - max(_DIGITS - self.lacking, 0) / 2)
            self.skipped = 0 if run.log is None or not self.path[:-1] else int(np.argmax(run.log[:, 0] < gained))
            self.skipped = min(self.skipped, 3)
        left = 0 if run.log is None else len(run.log) - self.skipped - self.taken
        steps = math.ceil(min(steps, left))
        self.taken, self.seconds, self.running = self.taken + steps, self.seconds + steps * run.step, steps < left
        self.path[-1] = f"{iteration.name} {self.taken}"
        if self.running:
            self.lacking = math.log10(max(run.log[self.skipped + self.taken - 1, 0], 2))
            self.seconds += _CHECKPOINT[0] + _CHECKPOINT[1] * self.record.runs[0].step
        elif run.total == math.inf:
            self.seconds = math.inf

    def verify(self) -> None:
        """The record has its verdicts already."""

    def let_go(self) -> None:
        """It holds no M."""


class _Recorded(Stage):
    def __init__(self, playback: _Playback, stage: int) -> None:
        self.playback, self.stage, self.name = playback, stage, playback.record.names[stage]

    def forecast(self) -> Forecast:
        return self.playback.forecasts[self.stage]

    def probe(self, budget: Budget) -> None:
        playback, record = self.playback, self.playback.record
        if playback.probed[self.stage] >= len(record.probes[self.stage]):
            raise MemoryError
        seconds, forecasts = record.probes[self.stage][playback.probed[self.stage]]
        playback.seconds += seconds
        for stage, forecast in enumerate(forecasts):  # A search of the graph serves several stages.
            if stage == self.stage or (not playback.probed[stage] and forecast != record.forecasts[stage]):
                playback.forecasts[stage] = forecast
                playback.probed[stage] += 1

    def build(self, budget: Budget) -> Iteration:
        playback, run = self.playback, self.playback.record.runs[self.stage]
        # Probes beyond the first are a part of the recorded set-up.
        done = sum(probe.seconds for probe in playback.record.probes[self.stage][1 : playback.probed[self.stage]])
        playback.path.append(f"({self.name})")
        for work, seconds in run.announced:
            if work > budget.work:
                playback.seconds += max(seconds - done, 0)
                raise OverBudgetError
        playback.seconds += max(run.setup - done, 0)
        return Iteration(self.name, run, run.work or 1, None)


def replay(record: Record) -> Replay:
    playback: Any = _Playback(record)
    stages = [_Recorded(playback, stage) for stage in range(len(record.runs))]
    solve_batch(Plan(stages, 1, "auto", None), playback, record.n, 0)
    return Replay(playback.seconds, playback.path)


def best_forced(record: Record) -> tuple[float, str]:
    """With the probe that its set-up needs."""
    return min(
        (record.preparation + run.total + (probes[0].seconds if probes and stage else 0), name)
        for stage, (run, probes, name) in enumerate(zip(record.runs, record.probes, record.names, strict=True))
    )
